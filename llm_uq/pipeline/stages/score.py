"""Stage 3: turn answers and entailment into uncertainty scores."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from llm_uq.entailment.relations import READ_FROM_PAIRS, Relations
from llm_uq.errors import UsageError
from llm_uq.guard.findings import with_findings
from llm_uq.guard.observation import Observation, observe_answer
from llm_uq.guard.policy import decide
from llm_uq.methods.calculator import Calculator
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.own import load_own_score
from llm_uq.methods.scores import dissents
from llm_uq.methods.table import is_own
from llm_uq.pipeline.stages.stage_counts import StageCounts
from llm_uq.pipeline.storage.run_folder import PROVISIONAL, Run
from llm_uq.recipe.own_code import find_modules
from llm_uq.records import Answers
from llm_uq.terminal import progress, warn_once

# Counted in pairs of samples, which is what a batch's memory grows with.
_BATCH = 25_000


@dataclass(frozen=True)
class _Unscored:
    """A question that awaits its scores.

    `fields` are the record's other fields, and `kept` the values of own scores that cannot be loaded.
    """

    evidence: Evidence
    fields: dict[str, Any]
    kept: dict[str, float | None]
    observation: Observation
    answers: Answers


def calculator(run: Run, must_load: bool = True) -> Calculator:
    """Load the run's scores.

    A function of the user's is left out if its module is gone, as in a shared folder. Without `must_load`, so
    is one that fails to load.
    """
    folder = Path(run.manifest.config_folder)
    keys = []
    for key in run.scores:
        try:
            if is_own(key):
                load_own_score(key, folder)
            keys.append(key)
        except UsageError as error:
            is_gone = (
                is_own(key) and key in run.manifest.file_digests and not find_modules(str(key.use), folder)
            )
            if must_load and not is_gone:
                raise
            warn_once(f"{error} Meanwhile your own scores keep the values that they had.")
    return Calculator(keys, run.config.kle_t, folder)


def score(run: Run, scores: Calculator) -> StageCounts:
    """Compute and store the scores that are missing."""
    counts = StageCounts("score")
    batch: dict[str, _Unscored] = {}
    size = 0
    with progress(counts.label, sum(map(run.count_questions, run.cells))) as advance:
        for key, item in _find_unscored(
            run, [k for k in run.scores if k not in scores.keys], counts, advance
        ):
            batch[key] = item
            size += max(len(item.evidence.samples), 5) ** 2
            if size >= _BATCH:
                _save(run, scores, batch)
                batch, size = {}, 0
        _save(run, scores, batch)
    return counts


def _find_unscored(
    run: Run, unloaded: list[str], counts: StageCounts, advance: Callable[[int], None]
) -> Iterator[tuple[str, _Unscored]]:
    """Return each question without a whole record.

    One that lacks pairs is scored in part, and again next time. If it has provisional scores, from other
    rules, those stand until then.
    """
    from_pairs = run.reads & READ_FROM_PAIRS
    for _, question, found in run.by_question():
        relations = None if from_pairs else Relations()
        for cell, answers in found:
            if answers is None:
                counts.waiting += 1
                continue
            key = cell.recipe.score_key(question, answers)
            saved = run.score_record(key)
            if saved and not (saved["partial"] or saved.get(PROVISIONAL)):
                counts.kept += 1
                continue
            relations = relations or run.relations(cell.recipe, question)
            evidence = cell.recipe.evidence(question, answers, relations)
            lacks_pairs = any(getattr(evidence, name) is None for name in from_pairs & cell.recipe.reads)
            provisional = saved if saved and saved.get(PROVISIONAL) else None
            if lacks_pairs and provisional:
                counts.kept += 1
                continue
            partial = lacks_pairs or (bool(unloaded) and provisional is None)
            texts = {
                *evidence.samples,
                evidence.answer,
                *(evidence.final_answers or ()),
                evidence.final_answer,
            }
            fields = {"partial": partial, "shortened": sum(map(texts.issuperset, relations.shortened))}
            checks = cell.recipe.checks(question, answers).every
            fields["shortened"] += sum(s.shortened for c in checks for s in relations.checked.get(c.key, ()))
            if evidence.final_answers is not None:
                judged_apart = [] if answers.judges_a_sample else [evidence.final_answer]
                fields["without_final"] = [*evidence.final_answers, *judged_apart].count(None)
            kept = {name: provisional["values"].get(name) if provisional else None for name in unloaded}
            counts.waiting += partial
            counts.done += not partial
            observation = observe_answer(cell.recipe.reading(question, answers), answers, relations)
            yield key, _Unscored(evidence, fields, kept, observation, answers)
        advance(len(found))


def _save(run: Run, scores: Calculator, batch: dict[str, _Unscored]) -> None:
    results = scores.compute([item.evidence for item in batch.values()])
    for (key, item), result in zip(batch.items(), results, strict=True):
        observation = replace(item.observation, scores=result.values, empty=result.empty, parts=result.parts)
        decision = decide(with_findings(observation, item.evidence, item.answers))
        pairs = item.evidence.answer_entailment
        record = {
            "values": result.values | {name: value for name, value in item.kept.items() if value is not None},
            "empty": result.empty
            | {name: "its code is missing" for name, v in item.kept.items() if v is None},
            "clusters": item.evidence.clusters,
            "verdict": decision.verdict,
            "why": decision.why,
            **item.fields,
            **({} if pairs is None else {"dissents": dissents(pairs).astype(int).tolist()}),
            **({"sentences": result.parts} if result.parts else {}),
        }
        if not item.fields["partial"] or run.score_record(key) != {"key": key, **record}:
            run.store.scores.add(key, record)
