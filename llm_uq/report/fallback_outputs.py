"""Draw and word what a fallback buys, and what it costs."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import cycle
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.analysis.fallback import ORACLE, RANDOM
from llm_uq.pipeline.costs.fallback_costs import ADAPTIVE, FallbackCosts
from llm_uq.report.drawing import DASHES, GREY, colour_of, look_of, new_figure
from llm_uq.report.formats import count_in_words
from llm_uq.stats.metrics.sending_on import share_for

_PARTS_OF_THE_GAP = {"half": 0.5, "four fifths": 0.8}
_MOST_CURVES = 4


def _leading(table: pd.DataFrame) -> list[str]:
    means = table[~table.method.isin([RANDOM, ORACLE])].groupby("method", sort=False).accuracy.mean()
    return list(means.sort_values(ascending=False, kind="stable").index[:_MOST_CURVES])


def _ends(table: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """Give the rows for never and for always sending on."""
    at_random = table[table.method == RANDOM]
    return at_random.iloc[0], at_random.iloc[-1]


def _reach(rows: pd.DataFrame, column: str, accuracy: float) -> float | None:
    return share_for(rows[column].to_numpy(), rows.accuracy.to_numpy(), accuracy)


def describe_gain(evaluation: Evaluation) -> list[str]:
    table = evaluation.fallback
    if not evaluation.run.has_fallback:
        return []
    if table.empty:
        return ["No question has both models' answers judged, so the fallback is not rated."]
    never, always = _ends(table)
    lines = [
        f"On {count_in_words(int(never.n), 'question')}, the model is right on {never.accuracy:.0%} and the "
        f"fallback on {always.accuracy:.0%}."
    ]
    if left_out := sum(cell.answers.questions for cell in evaluation.results) - int(never.n):
        lines.append(f"{count_in_words(left_out, 'question')} without both models' answers judged left out.")
    if always.accuracy <= never.accuracy:
        return [*lines, "The fallback is no better, so there is no gap to close."]
    for method in _leading(table)[:1]:
        half, most = (
            _reach(
                table[table.method == method],
                "share",
                never.accuracy + part * (always.accuracy - never.accuracy),
            )
            for part in _PARTS_OF_THE_GAP.values()
        )
        lines.append(
            f"By {evaluation.title(method)}, sending on the most doubtful {half:.0%} closes half of that "
            f"gap, and {most:.0%} four fifths. At random it takes 50% and 80%."
        )
    return lines


def _settings(evaluation: Evaluation, table: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each setting that scores, in words, with its rows."""
    fixed = table[~table.method.isin([RANDOM, ADAPTIVE])]
    for (method, own, second), rows in fixed.groupby(["method", "samples", "second_samples"], sort=False):
        counts = {"samples": own, "of the second model": second}
        drawn = [f"{count:g} {what}" for what, count in counts.items() if count]
        yield f"{evaluation.title(str(method))} from {' and '.join(drawn) or 'one pass'}", rows
    if (table.method == ADAPTIVE).any():
        yield "Adaptive sampling", table[table.method == ADAPTIVE]


def describe_costs(evaluation: Evaluation, costs: FallbackCosts | None) -> list[str]:
    if costs is None:
        return []
    never, always = _ends(costs.table)
    lines = []
    for words, part in _PARTS_OF_THE_GAP.items() if always.accuracy > never.accuracy else ():
        target = never.accuracy + part * (always.accuracy - never.accuracy)
        reaching = [
            (cost, name)
            for name, rows in _settings(evaluation, costs.table)
            if (cost := _reach(rows, "cost", target)) is not None
        ]
        cost, name = min(reaching)
        goal = f"To close {words} of the gap"
        if cost >= always.cost:
            lines.append(
                f"{goal}, every setting costs more than the fallback alone. Always asking it is cheaper."
            )
            continue
        lines.append(
            f"{goal}, the cheapest setting is: {name}, at {cost / always.cost:.0%} of the cost of always "
            "asking the fallback."
        )
        if (at_random := never.cost + part * (always.cost - never.cost)) < cost:
            lines[-1] += (
                f" Sending on at random, with no samples, is cheaper still: {at_random / always.cost:.0%}."
            )
    if not costs.prices.is_money:
        lines.append(
            "Every model's tokens count the same here. Give each one's price, as in --price model=0.1,0.4 "
            "--price fallback=2.5,10."
        )
    if costs.prices.is_estimate:
        lines.append("Where no server counted the tokens, four characters count as one.")
    return lines


def draw_by_share(evaluation: Evaluation) -> Figure:
    figure, axes = new_figure(6.4, 4.4)
    curves = dict(list(evaluation.fallback.groupby("method")))
    for place, method in enumerate(_leading(evaluation.fallback)):
        rows = curves[method]
        axes.plot(rows.share, rows.accuracy, label=evaluation.title(method), **look_of(method))
        if place == 0:
            axes.fill_between(
                rows.share, rows.ci_low, rows.ci_high, color=colour_of(method), alpha=0.15, linewidth=0
            )
    for method, label, style in ((ORACLE, "An oracle", ":"), (RANDOM, "At random", "--")):
        axes.plot(curves[method].share, curves[method].accuracy, style, color=GREY, label=label)
    axes.set(
        title="Accuracy by the share sent on",
        xlabel="Share sent on to the fallback",
        ylabel="Accuracy of all answers",
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid()
    axes.legend(loc="lower right")
    return figure


def draw_by_cost(evaluation: Evaluation, costs: FallbackCosts) -> Figure:
    figure, axes = new_figure(6.4, 5)
    # A score has its own colour, and its settings differ by their dashes.
    dashes: dict[str, Iterator[Any]] = defaultdict(lambda: cycle(("-", *DASHES)))
    for name, rows in _settings(evaluation, costs.table):
        method = rows.method.iloc[0]
        axes.plot(
            rows.cost, rows.accuracy, color=colour_of(method), linestyle=next(dashes[method]), label=name
        )
    at_random, (_, always) = costs.table[costs.table.method == RANDOM], _ends(costs.table)
    axes.plot(at_random.cost, at_random.accuracy, "--", color=GREY, label="At random, with no samples")
    axes.scatter(
        always.cost, always.accuracy, color="black", marker="*", s=120, zorder=3, label="Always the fallback"
    )
    unit = "Cost of" if costs.prices.is_money else "Tokens for"
    axes.set(
        title="Accuracy by cost",
        xlabel=f"{unit} 1,000 questions, samples included",
        ylabel="Accuracy of all answers",
    )
    axes.set_xlim(left=0)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes.grid()
    figure.legend(loc="outside lower center", ncols=2, fontsize=8)
    return figure
