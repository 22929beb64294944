"""Fit a calibration on a run."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

from llm_uq.errors import UsageError, suggest
from llm_uq.kinds.table import KINDS
from llm_uq.methods import table
from llm_uq.pipeline.analysis.cell_tables import find_judge
from llm_uq.pipeline.analysis.part_tables import parts_table
from llm_uq.pipeline.analysis.replay import ExclusionCounts, Replay
from llm_uq.pipeline.stages.sequence import refresh
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import PROVISIONAL, Run
from llm_uq.recipe.condition_tally import ConditionTally
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import FALLBACK_ANSWER
from llm_uq.stats.calibration.abstention import Candidates, fewest_accepted
from llm_uq.stats.calibration.fitting import Calibration
from llm_uq.stats.calibration.procedure import HeldOut, cross_validate
from llm_uq.terminal import log
from llm_uq.traffic.as_answers import ExchangeGroup as Population
from llm_uq.traffic.exchange import DEFAULT_APP


@dataclass(frozen=True)
class CalibrationReport:
    """It holds a new calibration, and what was found while making it.

    `trade_off` holds (bound, share answered). `usable` questions were not declined outright. The bound takes
    about `needed` questions like these, and `fewest` even if none is wrong.
    """

    calibration: Calibration
    held_out: HeldOut
    account: ExclusionCounts
    trade_off: list[tuple[float, float]]
    usable: int
    needed: int | None
    fewest: int


def calibrate(
    run: Run,
    score: str | None,
    max_error: float,
    confidence: float,
    adaptive: bool,
    model: str | None = None,
    dataset: str | None = None,
    judge_name: str | None = None,
    whole_answers: bool = False,
    app: str | None = None,
    fallback: bool = False,
) -> CalibrationReport:
    """Fit a calibration on a run, and check it on unseen questions.

    A score of parts is certified on them, if they have labels and `whole_answers` is not asked for. `app`
    chooses among recorded exchanges; for other questions, it names the application that they stand for.
    """
    cells = _of_one_population(run, _chosen_cells(run, model, dataset), app)
    judge = find_judge(run, judge_name)
    conditions = _conditions(run, cells)
    score = _chosen_score(run, cells, conditions.kind, score, adaptive)
    refresh(run)
    _require_todays_scores(run, cells)
    is_mixed = conditions.kind is None
    by_part = not (whole_answers or fallback or is_mixed) and table.part_scores_among(
        [score], KINDS[str(conditions.kind)].has_parts
    )
    parts = parts_table(run, judge, cells if by_part else [])
    replay = Replay(run, cells, judge, score)
    unit: Literal["answer", "sentence", "field"] = "field" if conditions.kind == "structured" else "sentence"
    if parts.correct.notna().any():
        recorded = replay.of_parts(parts, unit)
    else:
        recorded = replay.of_answers(adaptive)
        unit = "answer"
    if fallback:
        recorded = replace(recorded, fallback_incorrect=replay.list_fallback_errors())
    fitted = recorded.certify(max_error, confidence)
    weights = replay.states.weights if replay.states and fitted.learned and fitted.learned.probe else None
    scores = list(dict.fromkeys([*replay.inputs, table.PROBE, score] if weights else [*replay.inputs, score]))
    first = cells[0]
    settings: dict[str, Any] = {"judge": judge.settings.description}
    for source, count in replay.helper_samples:
        settings |= _of_helpers(run, first, source, count)
    settings |= {"model_settings": own} if first.source and (own := first.source.portable()) else {}
    settings |= {"probed_weights": weights} if weights else {}
    settings = conditions.settings(first.recipe, scores, first.model, recorded.samples, settings)
    if fallback and (named := first.recipe.helpers.get(FALLBACK_ANSWER.name)):
        settings |= _of_helpers(run, first, FALLBACK_ANSWER, 1)
        settings |= {"fallback_models": named.models, "fallback_identity": named.identity}
    if app and app != DEFAULT_APP:
        settings["app"] = app
    fitted = replace(fitted, score=str(score), settings=settings, unit=unit)
    candidates = recorded.candidates()
    eligible = 1 if fallback else recorded.eligible.mean()
    shares = [(bound, share * eligible) for bound, share in candidates.trade_off(confidence)]
    held_out = cross_validate(recorded, max_error, confidence)
    usable = recorded[recorded.eligible].questions
    needed = _count_needed(candidates, fitted)
    return CalibrationReport(fitted, held_out, replay.account, shares, usable, needed, _count_fewest(fitted))


def _require_todays_scores(run: Run, cells: list[Cell]) -> None:
    records = (run.scored(cell, q, answers) for cell in cells for q, answers in run.items(cell) if answers)
    if provisional := sum(bool(record and record.get(PROVISIONAL)) for record in records):
        raise UsageError(
            f"{provisional:,} questions have scores from other rules than today's, so no promise would hold "
            f"for new answers. Bring them up to date, which buys no answer again: llm-uq run {run.folder}"
        )


def _conditions(run: Run, cells: list[Cell]) -> ConditionTally:
    conditions = ConditionTally()
    for cell in cells:
        for question, answers in run.items(cell):
            if answers is not None and not question.awaits_feedback:
                conditions.add(cell.recipe, question, answers)
    return conditions


def _of_helpers(run: Run, cell: Cell, source: Source, count: int) -> dict[str, Any]:
    """Say how many replies an answer has from a source, and what shapes each of its models' answers."""
    named = run.config.helpers(source)
    models = [model for model, _ in cell.respondents.of(source)] if named == "others" else named
    stored = {
        "count": count,
        "samples": count // max(len(models), 1),
        "settings": [{"name": model.name, **model.portable()} for model in models],
    }
    return {f"{source.name}_{name}": value for name, value in stored.items()}


def _count_fewest(fitted: Calibration) -> int:
    """Return the fewest questions that could support the bound.

    So many must be tested, beside a pilot of a twentieth, and for the learned score as many to fit it.
    """
    tested = math.ceil(fewest_accepted(fitted.max_error, fitted.confidence))
    return math.ceil(tested * 20 / 19) * (2 if fitted.learned else 1)


def _count_needed(candidates: Candidates, fitted: Calibration) -> int | None:
    if (growth := candidates.growth_needed(fitted.max_error, fitted.confidence)) is None:
        return None
    # An estimate must not contradict what was just found.
    growth = max(growth, 1.25) if fitted.threshold is None else min(growth, 1)
    return max(int(float(f"{growth * fitted.questions:.2g}")), _count_fewest(fitted))


def _chosen_score(run: Run, cells: list[Cell], kind: str | None, score: str | None, adaptive: bool) -> str:
    scores = run.scores
    score = score and (run.key_of(score) if score in scores else table.score_keys([score])[0])
    if adaptive and score not in (None, "dissent"):
        raise UsageError("Adaptive sampling forecasts the score 'dissent', and no other. Leave out --score.")
    if adaptive and kind == "long":
        raise UsageError("Adaptive sampling is not for long answers. Leave out --adaptive.")
    has_context = all(cell.snapshot.having("context") for cell in cells)
    # Never the best in this run: choosing by the same labels would void the promise.
    usual = table.usual_score([key for key in scores if has_context or key != "ungrounded"] or scores, kind)
    score = "dissent" if adaptive else score or usual
    if score not in (*scores, *table.FITTED):
        raise UsageError(
            f"The run has no score '{score}'. Add it to 'scores' and rerun. {suggest(score, scores)}"
        )
    return score


def _chosen_cells(run: Run, model: str | None, dataset: str | None) -> list[Cell]:
    models = list(dict.fromkeys(cell.model for cell in run.cells))
    if model is None and len(models) > 1:
        raise UsageError(f"A calibration is for one model. Name it with --model: {', '.join(models)}.")
    if model is not None and model not in models:
        raise UsageError(f"The run has no model '{model}'. {suggest(model, models)}")
    cells = [cell for cell in run.cells if cell.model == (model or models[0])]
    if dataset is not None and dataset not in (names := [cell.dataset for cell in cells]):
        raise UsageError(f"The run has no set '{dataset}' for that model. {suggest(dataset, names)}")
    return [cell for cell in cells if dataset in (None, cell.dataset)]


def _of_one_population(run: Run, cells: list[Cell], app: str | None) -> list[Cell]:
    """Of recorded exchanges, keep the application's. Of several kinds, keep the one with the most labels."""
    served = [next(iter(run.questions(cell))).served for cell in cells]
    if not all(served):
        return cells
    apps = {cell: Population.of(each).app for cell, each in zip(cells, served, strict=True)}
    chosen = [cell for cell in cells if app in (None, apps[cell])]
    if not chosen:
        raise UsageError(f"No exchange is of the application '{app}'. {suggest(app, apps.values())}")
    if (
        len(chosen) > 1
        and len({apps[cell] for cell in chosen}) == 1
        and len({c.recipe.kind for c in chosen}) > 1
    ):
        most = max(chosen, key=lambda cell: cell.snapshot.with_labels)
        others = ", ".join(f"'{cell.dataset}'" for cell in chosen if cell is not most)
        log.warning(
            f"Each kind needs its own calibration. This is for '{most.dataset}'; for {others}, use --dataset."
        )
        return [most]
    return chosen
