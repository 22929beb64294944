"""What more answers buy: AUROC against the number of samples, and against all the answers paid for."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from llm_uq.methods import table
from llm_uq.pipeline.analysis.comparing import INTERVAL
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.costs.subsamples import Setting, scored_at
from llm_uq.pipeline.costs.token_use import Prices, read_prices
from llm_uq.pipeline.stages.score import calculator
from llm_uq.records import SECOND
from llm_uq.stats.metrics.best_set import find_best, level_with
from llm_uq.stats.metrics.joint import EstimateWithError, JointAurocs, LabelledScores

_MOST_SCORES, _MOST_POINTS = 5, 12
_OF_ONE_PASS = {table.ANSWER_LOGPROBS, table.RIVALS, table.CONTEXT_SUPPORT, table.ANSWER_TOKENS}
_OF_ONE_PASS |= {table.RIVAL_TOKENS, table.ANSWER_RELEVANCE, table.RIVAL_RELATIONS, table.SPENT}
_OF_THE_INSIDE = ("rauq", table.PROBE)
_OF_SAMPLES = {*table.OF_SAMPLES, table.SAMPLE_SUPPORT, table.FIELD_SUPPORT, table.SAMPLE_RELEVANCE}
_BY_SAMPLES = ["method", "samples", "n", "auroc", *INTERVAL]
_BY_COST = ["method", "answers", "samples", "second_samples", "n", "auroc", *INTERVAL, "among_best", "flags"]
_BY_COST += ["tokens"]


@dataclass(frozen=True)
class Costs:
    """The AUROCs that different numbers of samples buy.

    `cheapest` is the row of `by_cost` to recommend, and `loss` what it gives up against the best.
    """

    by_samples: pd.DataFrame
    by_cost: pd.DataFrame
    cheapest: int | None = None
    loss: EstimateWithError | None = None


def costs(evaluation: Evaluation) -> Costs:
    """Rate the scores at each number of samples, and at each cost.

    Every point of both tables rests on the same questions.
    """
    if evaluation.ranked.empty:
        return Costs(pd.DataFrame(columns=_BY_SAMPLES), pd.DataFrame(columns=_BY_COST))
    loaded = calculator(evaluation.run, must_load=False).keys
    ranked = map(evaluation.run.key_of, evaluation.ranked.method)
    # What another tool's score costs is unknown.
    rated = [k for k in ranked if k in loaded and k != table.LEARNED and not (table.is_own(k) and k.column)]
    own = _usual(each.answers.sizes for each in evaluation.results)
    second = _usual(each.answers.source_sizes[SECOND] for each in evaluation.results)
    models = max(
        1,
        *(
            len(cell.respondents.others.get(SECOND) or cell.files.get(SECOND, ()))
            for cell in evaluation.run.cells
        ),
    )
    curves = _curves(rated, evaluation.run.config.baseline_score, own)
    priced = _list_settings(rated, own, second, models)
    settings = list(dict.fromkeys([*curves, *priced]))
    cells = scored_at(evaluation, settings) if settings else []

    def only(chosen: Sequence[Setting]) -> list[LabelledScores]:
        return [replace(cell, scores=cell.scores[:, list(map(settings.index, chosen))]) for cell in cells]

    rows = [[s.key, s.own, *figures] for s, figures in zip(curves, _figures(only(curves)), strict=True)]
    by_samples = pd.DataFrame(rows, columns=_BY_SAMPLES).dropna(subset="auroc")
    if len(priced) < 2:
        return Costs(by_samples, pd.DataFrame(columns=_BY_COST))
    tokens = read_prices(evaluation.run, in_tokens=True)
    return _with_advice(by_samples, priced, only(priced), models, tokens)


def _usual(tallies: Iterable[Counter[int]]) -> int:
    """Return the number of samples that nine in ten of the questions with any have."""
    sizes = sorted(filter(None, sum(tallies, Counter()).elements()))
    return sizes[len(sizes) // 10] if sizes else 0


def _steps(first: int, last: int) -> list[int]:
    if last - first < _MOST_POINTS:
        return list(range(first, last + 1))
    return sorted({round(step) for step in np.geomspace(first, last, _MOST_POINTS)})


def _curves(rated: Sequence[str], baseline: str, own: int) -> list[Setting]:
    """Return the baseline, SENECA, the leaders and the user's own scores, at each number of samples."""
    varying = [
        key for key in rated if table.inputs_read([key]) & _OF_SAMPLES and not table.reads_second([key])
    ]
    keys = [key for key in dict.fromkeys([baseline, "seneca", *varying]) if key in varying][:_MOST_SCORES]
    keys = [varying[varying.index(key)] for key in keys]
    keys += [key for key in varying if table.is_own(key) and key not in keys]
    return [Setting(key, count) for count in _steps(2, own) for key in keys] if own > 2 else []


def _list_settings(rated: Sequence[str], own: int, second: int, models: int) -> list[Setting]:
    """Return the leading score of each way to spend answers, and the user's own.

    Each of the second `models` gives as many samples.
    """

    def leading(inputs: set[str]) -> list[str]:
        return [key for key in table.unfitted_scores(rated) if table.inputs_read([key]) <= inputs][:1]

    counts = [models * each for each in _steps(1, second // models)]
    settings = [Setting(key) for key in leading(_OF_ONE_PASS)]
    settings += [Setting(key) for key in _OF_THE_INSIDE if key in rated]
    # With few samples the length counts for most, so it is tried even where it does not lead with all.
    of_samples = [*leading(_OF_SAMPLES), *(key for key in rated if key == "dissent_and_length")]
    settings += [Setting(key, count) for key in of_samples for count in _steps(2, own)]
    for key in filter(table.is_own, rated):
        if not table.reads_second([key]):
            settings += [
                Setting(key, count) for count in (_steps(2, own) if table.reads_samples([key]) else [0])
            ]
    settings += [Setting("second_opinion", 0, count) for count in counts if "second_opinion" in rated]
    if "consensus" in rated and counts:
        settings += [Setting("consensus", min(max(count, 2), own), count) for count in counts]
        settings.append(Setting("consensus", own, counts[-1]))
    return list(dict.fromkeys(settings))


def _figures(cells: Sequence[LabelledScores]) -> list[list[float]]:
    """Return, for each column, its number of questions, its AUROC and that one's interval."""
    if not (cells and cells[0].scores.shape[1]):
        return []
    joint = JointAurocs(cells)
    sizes = sum((~np.isnan(cell.scores)).sum(axis=0) for cell in cells)
    areas = map(joint.auroc, range(cells[0].scores.shape[1]))
    return [
        [n, area.estimate, *np.clip(area.ci, 0, 1)] for n, area in zip(np.asarray(sizes), areas, strict=True)
    ]


def _with_advice(
    by_samples: pd.DataFrame,
    priced: Sequence[Setting],
    cells: list[LabelledScores],
    models: int,
    tokens: Prices,
) -> Costs:
    """Mark the best settings. Of those that are level with the leader, choose that with the fewest tokens."""
    rows = [
        [s.key, 1 + s.own + s.second, s.own, s.second, *figures, False, _flags(s, models), _cost(s, tokens)]
        for s, figures in zip(priced, _figures(cells), strict=True)
    ]
    by_cost = pd.DataFrame(rows, columns=_BY_COST).dropna(subset="auroc")
    if by_cost.empty:
        return Costs(by_samples, by_cost)
    joint = JointAurocs(cells)
    best = int(by_cost.auroc.idxmax())
    level = level_with(joint, best, find_best(joint, by_cost.index.tolist()))
    by_cost["among_best"] = by_cost.index.isin(level)
    # A test can miss a noisy setting, and yet find another worse that is both cheaper and better.
    for beaten in by_cost[~by_cost.among_best].itertuples():
        by_cost["among_best"] &= (by_cost.tokens < beaten.tokens) | (by_cost.auroc >= beaten.auroc)
    if not by_cost.among_best.any():
        return Costs(by_samples, by_cost)
    cheapest = by_cost[by_cost.among_best].sort_values(["tokens", "auroc"], ascending=[True, False]).index[0]
    return Costs(by_samples, by_cost, int(cheapest), joint.difference(best, cheapest))


def _cost(setting: Setting, prices: Prices) -> float:
    counts = {"answer": 1, "samples": setting.own, SECOND: setting.second}
    return round(sum(prices.by_draw[draw].of(count) for draw, count in counts.items()), 1)


def _flags(setting: Setting, models: int) -> str:
    counts = {"--samples": setting.own, "--second-samples": setting.second // models}
    return " ".join(
        [f"--scores {setting.key}", *(f"{flag} {count}" for flag, count in counts.items() if count)]
    )
