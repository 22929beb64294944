"""What a fallback costs: the accuracy of all answers given against their cost, with the samples counted."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from llm_uq.arrays import Floats
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.analysis.fallback import RANDOM, read_fallback_labels
from llm_uq.pipeline.costs.sample_costs import Costs
from llm_uq.pipeline.costs.subsamples import Setting, rescore
from llm_uq.pipeline.costs.token_use import Prices, read_prices
from llm_uq.records import FALLBACK, SECOND
from llm_uq.stats.calibration.adaptive import MIN_SAMPLES, Prior, stopping_rule
from llm_uq.stats.metrics.sending_on import SHARES, count_right, rank_doubts

ADAPTIVE = "adaptive"
_MOST_ADAPTIVE = 30
_COLUMNS = ["method", "samples", "second_samples", "share", "accuracy", "cost"]


@dataclass(frozen=True)
class FallbackCosts:
    """A row for each setting and share sent on. `cost` is that of 1,000 questions."""

    table: pd.DataFrame
    prices: Prices


def fallback_costs(evaluation: Evaluation, costs: Costs) -> FallbackCosts | None:
    """Price the fewest and the most samples of each way to spend them, and adaptive sampling.

    Sending at random needs no sample, and no first answer to what is sent on.
    """
    if evaluation.fallback.empty:
        return None
    run, prices = evaluation.run, read_prices(evaluation.run)
    settings = []
    for key, rows in costs.by_cost.groupby("method", sort=False):
        ways = [Setting(run.key_of(str(key)), row.samples, row.second_samples) for row in rows.itertuples()]
        settings += [
            each for each in ways if each in (ways[0], ways[-1]) or (each.own, each.second) == (2, 2)
        ]
    most = int(max(costs.by_cost.samples, default=0))
    is_adaptive = "dissent" in run.scores and MIN_SAMPLES < most <= _MOST_ADAPTIVE
    steps = [Setting("dissent", count) for count in range(MIN_SAMPLES, most + 1) if is_adaptive]
    if not settings:
        return None
    cells = []
    for cell, (kept, scores) in zip(evaluation.results, rescore(evaluation, settings + steps), strict=True):
        fallback = read_fallback_labels(run, cell, evaluation.judge)[kept]
        if (both := ~np.isnan(fallback)).any():
            cells.append(
                (scores[both], cell.correct[evaluation.judge.settings.title][kept][both], fallback[both])
            )
    if not cells:
        return None
    scores, first, fallback = map(np.concatenate, zip(*cells, strict=True))
    price = prices.by_draw
    own, other = price["answer"].of(1), price[FALLBACK].of(1)
    table = [
        [RANDOM, 0, 0, s, np.mean((1 - s) * first + s * fallback), (1 - s) * own + s * other] for s in SHARES
    ]
    for place, each in enumerate(settings):
        right = sum(count_right(rank_doubts(v[:, place]), a, b, np.ones(len(a)), SHARES) for v, a, b in cells)
        fixed = own + price["samples"].of(each.own) + price[SECOND].of(each.second)
        curve = zip(SHARES, np.asarray(right) / len(first), strict=True)
        table += [[each.key, each.own, each.second, s, accuracy, fixed + s * other] for s, accuracy in curve]
    for is_kept, drawn in _replay_adaptive(scores[:, len(settings) :]) if steps else ():
        # At worst, each sample after the first two is a request of its own.
        sampling = price["samples"].of(MIN_SAMPLES) + (drawn - MIN_SAMPLES) * price["samples"].of(1)
        share, accuracy = 1 - is_kept.mean(), np.where(is_kept, first, fallback).mean()
        table.append([ADAPTIVE, round(drawn, 1), 0, share, accuracy, own + sampling + share * other])
    found = pd.DataFrame(table, columns=_COLUMNS)
    return FallbackCosts(found.assign(cost=1000 * found.cost), prices)


def _replay_adaptive(dissent: Floats) -> Iterator[tuple[Floats, float]]:
    """Give, for each stopping rule, which first answers it keeps and how many samples it draws on average.

    `dissent` has a column for the first two samples, the first three, and so on.
    """
    counts = np.arange(MIN_SAMPLES, MIN_SAMPLES + dissent.shape[1])
    seen = np.round(np.nan_to_num(dissent, nan=1) * counts)
    dissents = np.diff(np.column_stack([np.minimum(seen[:, 0], 1), seen]), prepend=0) > 0
    prior, n = Prior.fit(dissents), dissents.shape[1]
    for allowed in reversed(range(n)):
        is_kept, drawn, _ = stopping_rule(prior, n, allowed).replay(dissents)
        yield is_kept.astype(float), float(drawn.mean())
