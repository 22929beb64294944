"""Make a calibration from a run's questions, stored scores and verdicts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from llm_uq.calibrating.assembly import SENT_ON, CalibrationReport, Wish, assemble, fill_part_labels
from llm_uq.entailment.lexical import LexicalEntailer
from llm_uq.entailment.relations import Relations, Task, complete
from llm_uq.errors import UsageError, suggest
from llm_uq.guard.certify import ExclusionCounts, Goal, LabelledRow, Replay, certify, replay
from llm_uq.guard.objections import needs_support
from llm_uq.guard.observation import Observation, observe, observe_fallback
from llm_uq.guard.policy import EMPTY_SCORE
from llm_uq.guard.population import PopulationTally
from llm_uq.guard.serving import Serving
from llm_uq.judging.judges import Judge
from llm_uq.methods import table
from llm_uq.methods.calculator import ScoreValues
from llm_uq.pipeline.analysis.audit import find_judge
from llm_uq.pipeline.analysis.groups import groups_of
from llm_uq.pipeline.stages.sequence import refresh
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import PROVISIONAL, Run
from llm_uq.records import FALLBACK, Answers, Question
from llm_uq.text.languages import is_foreign
from llm_uq.traffic.exchange import DEFAULT_APP, DRAWN_AT, SET_ASIDE, ExchangeGroup


def calibrate_run(
    run: Run,
    wish: Wish,
    model: str | None = None,
    dataset: str | None = None,
    judge_name: str | None = None,
    app: str | None = None,
) -> CalibrationReport:
    """Fit a calibration on a run, and check it on unseen questions.

    `app` chooses among recorded exchanges. For other questions, it names the application that they stand for.
    """
    judge = find_judge(run, judge_name)
    if not judge_name and any(map(run.has_random_labels, run.cells)):
        judge = run.judge_of_labels()
    if failure := run.failed_audits.get(judge.settings.title):
        raise UsageError(f"No promise can rest on these labels. {failure}")
    notes = list(run.audit_notes)
    cells, tally, goal = _settle(run, wish, model, dataset, app, notes)
    refresh(run)
    account = ExclusionCounts()
    certificate = certify(list_rows(run, cells, judge, goal, account), goal, account)
    calibration = assemble(
        certificate,
        goal,
        tally,
        cells[0].recipe,
        cells[0].model,
        judge=judge.settings.description,
        app=None if app == DEFAULT_APP else app,
        first_rows=max(cell.snapshot.first_rows or 0 for cell in cells),
    )
    return CalibrationReport(calibration, certificate, notes)


def preview(run: Run, wish: Wish, model: str, dataset: str | None, judge: Judge) -> Replay:
    """Give the rows as `calibrate_run` would certify them, so that any bound can be tried."""
    cells, _, goal = _settle(run, wish, model, dataset, None, [])
    account = ExclusionCounts()
    return replay(list_rows(run, cells, judge, goal, account), goal, account)


def _settle(
    run: Run, wish: Wish, model: str | None, dataset: str | None, app: str | None, notes: list[str]
) -> tuple[list[Cell], PopulationTally, Goal]:
    """Choose the cells to calibrate on, find what their questions are like, and settle the goal."""
    cells = _of_one_group(run, _choose_cells(run, model, dataset), app, notes)
    tally = PopulationTally()
    for cell in cells:
        for question, answers in run.items(cell):
            if answers is not None and not question.awaits_feedback:
                serving = Serving.read(question.served) if question.served else None
                tally.add(cell.recipe, question, answers, serving)
    return cells, tally, _choose_goal(run, cells, wish, tally.kind)


def list_rows(
    run: Run, cells: Sequence[Cell], judge: Judge, goal: Goal, account: ExclusionCounts
) -> Iterator[LabelledRow]:
    """Yield each answered question as a decision meets it. What is left out is added to the `account`."""
    exchange_numbers = count()
    provisional = 0
    is_by_labels = judge.settings.kind == "given"
    for cell, groups in groups_of(run, cells).items():
        if is_by_labels and run.has_unexplained_labels(cell):
            raise UsageError(
                f"Only {cell.snapshot.with_labels:,} of the {cell.snapshot.questions:,} rows of "
                f"{cell.dataset} have a label, and a promise needs a random sample. If they were drawn at "
                "random, add "
                f"--random-labels. If not, label a sheet: llm-uq label {run.folder} --count 150 --out "
                "sheet.csv"
            )
        is_sampled = is_by_labels and run.has_random_labels(cell)
        for (question, answers), group in zip(run.items(cell), groups.numbers.tolist(), strict=True):
            if is_sampled and DRAWN_AT not in question.columns:
                continue
            if _is_left_out(question, answers, account) or answers is None:
                continue
            record = run.scored(cell, question, answers) or {"values": {}, "partial": True}
            provisional += record.get(PROVISIONAL, False)
            correct = question.correct
            if not is_sampled:
                correct = (run.verdict(judge, cell.case(question, answers)) or {}).get("correct")
            part_labels = run.part_labels(judge, cell, question, answers) if goal.part else ()
            observation = _observe(run, cell, question, answers, record, goal)
            yield LabelledRow(
                observation,
                correct,
                # Exchanges are draws from the traffic, so a question that comes often must weigh as much.
                group=next(exchange_numbers) if question.served else group,
                samples=len(answers.samples),
                part_labels=fill_part_labels(part_labels, correct) if question.served else part_labels,
                fallback_correct=run.is_fallback_right(judge, cell, question, answers)
                if goal.fallback
                else None,
                question=question.text,
                answers=answers,
                drawn_at=question.columns[DRAWN_AT] if is_sampled else _drawn_at(question),
            )
        account.by_passage += 0 if account.is_traffic else groups.by_passage
    if provisional:
        raise UsageError(
            f"{provisional:,} questions have scores from other rules than today's, so no promise would hold "
            f"for new answers. Bring them up to date, which buys no answer again: llm-uq run {run.folder}"
        )


def _drawn_at(question: Question) -> float | None:
    """Give the time at which a recorded exchange was drawn. A run of an earlier release does not have it."""
    is_drawn = question.served and question.columns.get("random")
    return float(question.columns.get(DRAWN_AT) or 0) if is_drawn else None


def _is_left_out(question: Question, answers: Answers | None, account: ExclusionCounts) -> bool:
    """Say whether a row is no evidence, and count it if so. Of recorded traffic, only a random label is."""
    if question.served:
        account.is_traffic = True
        if question.fallback_correct is not None:
            raise UsageError(SENT_ON)
        if reason := question.columns.get(SET_ASIDE):
            account.set_aside[reason] += 1
            return True
        if question.awaits_feedback and not question.columns.get("random"):
            account.without_feedback += 1
            return True
        if not (question.references or question.columns.get("random")):
            account.not_random += 1
            return True
    account.unanswered += answers is None
    return answers is None


def _observe(
    run: Run, cell: Cell, question: Question, answers: Answers, record: dict[str, Any], goal: Goal
) -> Observation:
    reading = cell.recipe.reading(question, answers)
    relations = Relations()
    if goal.adaptive or needs_support(goal.inputs, reading.kind.name) or is_foreign(question.text):
        relations = run.relations(cell.recipe, question)
        if run.config.entailment.is_lexical and table.ANSWER_GRAPH not in run.reads:  # they cost nothing
            task = Task(question.text, [reading.compared(answers)], relations)
            complete(LexicalEntailer(), [task], frozenset({table.ANSWER_GRAPH}))
    scored = ScoreValues(record["values"], {}, record.get("sentences", {}))
    observation = observe(reading, answers, relations, scored)
    if goal.score in table.FITTED and record["partial"]:
        observation = replace(observation, failure=EMPTY_SCORE)
    if goal.fallback:
        observation = replace(observation, fallback=observe_fallback(reading, answers.replies(FALLBACK)))
    return observation


def _choose_goal(run: Run, cells: Sequence[Cell], wish: Wish, kind: str | None) -> Goal:
    if wish.score:
        key = run.key_of(wish.score) if wish.score in run.scores else table.score_keys([wish.score])[0]
        wish = replace(wish, score=key)
    has_context = all(cell.snapshot.with_passages for cell in cells)
    offered = [key for key in run.scores if has_context or key != "ungrounded"] or run.scores
    follows_tools = all(2 * cell.snapshot.having("tool_results") > cell.snapshot.questions for cell in cells)
    thinks = all(cell.recipe.thinks for cell in cells)
    score = wish.choose_score(table.usual_score(offered, kind, follows_tools, thinks, run.is_of_logs), kind)
    if score not in (*run.scores, *table.FITTED):
        raise UsageError(
            f"The run has no score '{score}'. Add it to 'scores' and rerun. {suggest(score, run.scores)}"
        )
    return wish.goal(score, kind, run.scores)


def _choose_cells(run: Run, model: str | None, dataset: str | None) -> list[Cell]:
    models = list(dict.fromkeys(cell.model for cell in run.cells))
    if model is None and len(models) > 1:
        raise UsageError(f"A calibration is for one model. Name it with --model: {', '.join(models)}.")
    if model is not None and model not in models:
        raise UsageError(f"The run has no model '{model}'. {suggest(model, models)}")
    cells = [cell for cell in run.cells if cell.model == (model or models[0])]
    if dataset is not None and dataset not in (names := [cell.dataset for cell in cells]):
        raise UsageError(f"The run has no set '{dataset}' for that model. {suggest(dataset, names)}")
    return [cell for cell in cells if dataset in (None, cell.dataset)]


def _of_one_group(run: Run, cells: list[Cell], app: str | None, notes: list[str]) -> list[Cell]:
    """Of recorded exchanges, keep the application's. Of several kinds, keep the one with the most labels."""
    if not all(cell.snapshot.having("served") for cell in cells):
        return cells
    groups = {cell: {ExchangeGroup.of(q.served) for q in run.questions(cell) if q.served} for cell in cells}
    apps = {group.app for of_cell in groups.values() for group in of_cell}
    chosen = [cell for cell in cells if app is None or app in {group.app for group in groups[cell]}]
    if not chosen:
        raise UsageError(f"No exchange is of the application '{app}'. {suggest(app, apps)}")
    present = set().union(*(groups[cell] for cell in chosen))
    if len({group.app for group in present}) == 1 and len({cell.recipe.kind for cell in chosen}) > 1:
        most = max(chosen, key=lambda cell: cell.snapshot.with_labels)
        others = ", ".join(f"'{cell.dataset}'" for cell in chosen if cell is not most)
        notes.append(
            f"Each kind needs its own calibration. This is for '{most.dataset}'; for {others}, use --dataset."
        )
        chosen, present = [most], groups[most]
    for field, things in (("app", "applications"), ("model", "models"), ("kind", "kinds")):
        if len(names := sorted({getattr(group, field) for group in present})) > 1:
            raise UsageError(
                f"These exchanges are of the {things} {', '.join(names)}, and a calibration is for one. "
                f"Calibrate on the record itself, and choose with --{field}."
            )
    return chosen
