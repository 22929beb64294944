"""Audit a run's LLM judges before anything rests on their verdicts."""

from collections import Counter
from collections.abc import Iterator

from llm_uq.errors import UsageError, suggest
from llm_uq.hashing import share_of
from llm_uq.judging.audit import JudgeAudit
from llm_uq.judging.judges import Judge, judge_by_match
from llm_uq.kinds.answer_parser import Case
from llm_uq.pipeline.stages.sequence import refresh
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.terminal import log

# `match` takes time, and so many answers of each model and set are enough to tell.
_MOST_OF_A_CELL = 1000
_FEWEST_TO_COMPARE = 10
_CURES = "Name a stronger model with --judge-model or, if you have checked this one, add --trust-judge."


def find_judge(run: Run, name: str | None) -> Judge:
    """Give the judge of this name, or the first one, once the judges have been audited."""
    audit_judges(run)
    judges = {judge.settings.title: judge for judge in run.judges}
    if name is not None and name not in judges:
        raise UsageError(
            " ".join([f"The run has no judge '{name}'.", suggest(name, judges), *run.audit_notes])
        )
    return run.judges[0] if name is None else judges[name]


def tell_of_audit(run: Run, judge: Judge) -> None:
    """Say why a table's labels are empty, or are another judge's than the default one's."""
    if failure := run.failed_audits.get(judge.settings.title):
        log.warning(f"The column 'correct' is empty. {failure}")
    for note in run.audit_notes:
        log.info(note)


def audit_judges(run: Run) -> None:
    """Set aside the verdicts of each judge that fails.

    If nobody chose it, a judge without a model takes over.
    """
    if run.is_audited:
        return
    run.is_audited = True
    if any(judge.settings.kind == "given" for judge in run.judges):
        run.audit_notes += filter(None, [_find_inverted_labels(run)])
    for judge in [judge for judge in run.judges if judge.settings.asks_a_model]:
        name = judge.settings.description
        if run.trusts_judges:
            run.audit_notes.append(f"The judge {name} was not audited, since it is trusted (--trust-judge).")
            continue
        audit, is_complete = _audit(run, judge)
        if not is_complete:
            refresh(run)
            audit, _ = _audit(run, judge)
        if not audit.fails:
            continue
        failure = f"The judge {name} failed its audit: {audit.describe()}."
        if run.config.judges or run.config.judge_model:
            run.failed_audits[judge.settings.title] = f"{failure} {_CURES} Or use --judge match."
        else:
            run.judges = [run.judge_without_a_model()]
            run.audit_notes.append(f"{failure} So '{run.judges[0].settings.title}' has taken over. {_CURES}")


def _find_inverted_labels(run: Run) -> str | None:
    """Say so if the input's labels mostly go against `match`, as when they mark the wrong answers."""
    agreement = Counter[bool]()
    for cell in (cell for cell in run.cells if cell.snapshot.with_labels and cell.snapshot.with_references):
        for case in _spread_of_cases(run, cell):
            if case.label is not None and (by_match := judge_by_match(case).correct) is not None:
                agreement[by_match == case.label] += 1
    if agreement.total() < _FEWEST_TO_COMPARE or agreement[False] <= agreement[True]:
        return None
    return (
        "Your labels go against 'match', which looks for the reference in the answer, on "
        f"{agreement[False]:,} of {agreement.total():,} answers. If the column marks the wrong answers, "
        "every AUROC is reversed."
    )


def _spread_of_cases(run: Run, cell: Cell) -> Iterator[Case]:
    """Yield the cases of questions from all over a cell."""
    share = _MOST_OF_A_CELL / cell.snapshot.questions
    for question in run.questions(cell):
        if share_of(question.text, question.id) < share and (answers := cell.answers(question)):
            yield cell.case(question, answers)


def _audit(run: Run, judge: Judge) -> tuple[JudgeAudit, bool]:
    """Count the verdicts that the judge's model gave, and say whether none is still to be read."""
    audit, is_complete = JudgeAudit(), True
    for cell in run.cells:
        for case in filter(judge.needs_model, _spread_of_cases(run, cell)):
            verdict = run.verdict(judge, case)
            is_complete &= verdict is not None
            if verdict and verdict["correct"] is not None:
                audit.add(case, verdict["correct"])
    return audit, is_complete
