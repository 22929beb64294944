"""Stage 3: turn answers and entailment into uncertainty scores."""

from pathlib import Path
from typing import Any

from llm_uq.entailment.relations import READ_FROM_PAIRS, Relations
from llm_uq.generation.draws import probability_true
from llm_uq.methods.compute import ScoreSet
from llm_uq.methods.evidence import Evidence
from llm_uq.pipeline.outcome import Outcome
from llm_uq.pipeline.run import Run
from llm_uq.terminal import progress

# Counted in pairs of samples, which is what a batch's memory grows with.
_BATCH = 25_000


def score_set(run: Run) -> ScoreSet:
    return ScoreSet(run.config.scores, run.config.kle_t, Path(run.manifest.config_folder))


def score(run: Run) -> bool:
    outcome, scorer = Outcome("score"), score_set(run)
    from_pairs = run.reads & READ_FROM_PAIRS
    batch: dict[str, tuple[Evidence, dict[str, Any]]] = {}
    size = 0

    def flush() -> None:
        results = scorer.compute([evidence for evidence, _ in batch.values()])
        for (key, (evidence, notes)), result in zip(batch.items(), results, strict=True):
            record = {"values": result.values, "empty": result.empty, "clusters": evidence.clusters, **notes}
            if not notes["partial"] or run.scores(key) != {"key": key, **record}:
                run.store.scores.add(key, record)
        batch.clear()

    with progress(
        outcome.label, sum(cell.snapshot.questions for cell in run.cells) // run.shard.count
    ) as advance:
        for cell in run.cells:
            for question, answers in run.items(cell):
                advance(1)
                if answers is None:
                    outcome.waiting += 1
                    continue
                key = run.score_key(question.text, answers)
                if (saved := run.scores(key)) and not saved["partial"]:
                    outcome.kept += 1
                    continue
                relations = run.relations(question.text) if from_pairs else Relations()
                evidence = relations.evidence(question.text, answers, run.reads, probability_true(answers))
                partial = any(getattr(evidence, name) is None for name in from_pairs)
                texts = {*evidence.samples, evidence.answer}
                shortened = sum(texts.issuperset(pair) for pair in relations.shortened)
                batch[key] = evidence, {"partial": partial, "shortened": shortened}
                outcome.waiting += partial
                outcome.done += not partial
                size += max(len(answers.samples), 5) ** 2
                if size >= _BATCH:
                    flush()
                    size = 0
        flush()
    return outcome.report()
