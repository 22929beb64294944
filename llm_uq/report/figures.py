"""The figures of a benchmark run."""

import textwrap
from collections.abc import Callable, Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.arrays import Bools, Floats
from llm_uq.errors import excerpt
from llm_uq.methods.table import PROBE
from llm_uq.pipeline.analysis.evaluation import (
    Evaluation,
    has_both_classes,
    pool_on_shared_pairs,
    select_usable,
)
from llm_uq.pipeline.costs.sample_costs import Costs
from llm_uq.report.drawing import GREY, colour_of, draw_intervals, look_of, new_figure
from llm_uq.report.exhibits import PARTIAL, featured_scores, marked_titles
from llm_uq.report.formats import number
from llm_uq.report.paper_figures import draw_cells, draw_pooled
from llm_uq.report.prose import describe_method
from llm_uq.stats.metrics.rejection import accuracy_after_rejection, roc_curve

_CURVES = 5


def _cell_names(evaluation: Evaluation) -> list[str]:
    return [
        f"{excerpt(each.cell.model, 60)} · {excerpt(each.cell.dataset, 30)}" for each in evaluation.results
    ]


def _origin(evaluation: Evaluation) -> str:
    return textwrap.fill(describe_method(evaluation), 95)


def _sign(figure: Figure, evaluation: Evaluation) -> Figure:
    is_partial = any(name.endswith(PARTIAL) for name in marked_titles(evaluation).values())
    mark = f"\n{PARTIAL} rated on fewer questions, which may be easier" if is_partial else ""
    figure.supxlabel(_origin(evaluation) + mark, fontsize=8, color=GREY)
    return figure


def _names(evaluation: Evaluation, keys: Iterable[str], length: int = 30) -> list[str]:
    marked = marked_titles(evaluation)
    return [
        excerpt(evaluation.title(key), length) + marked[key].removeprefix(evaluation.title(key))
        for key in keys
    ]


def summary(evaluation: Evaluation) -> Figure:
    ranked = evaluation.ranked
    figure, axes = new_figure(6.4, 1.4 + 0.27 * len(ranked))
    y = np.arange(len(ranked))
    stands_out = ranked.among_best & (not ranked.among_best.all())
    for place, row in enumerate(ranked.itertuples()):
        look = {"color": colour_of(row.method), "marker": "D" if stands_out[place] else "."}
        draw_intervals(axes, place, row.auroc_here, row.here_ci_low, row.here_ci_high, **look)
    axes.set_yticks(y, _names(evaluation, ranked.method))
    axes.secondary_yaxis("right").set_yticks(y, map(number, ranked.auroc_here))
    if ranked.here_ci_low.min() < 0.55:
        axes.axvline(0.5, color=GREY, linestyle=":")
    axes.set(ylim=(len(ranked) - 0.4, -0.6), xlabel="AUROC, with its 95% interval")
    axes.set_title(f"On these models and sets{' (diamonds: among the best)' if stands_out.any() else ''}")
    axes.grid(axis="x")
    return _sign(figure, evaluation)


def pooled(evaluation: Evaluation) -> Figure:
    keys = evaluation.ranked.method.tolist()
    titles = dict(zip(keys, _names(evaluation, keys), strict=True))
    return _sign(draw_pooled(pool_on_shared_pairs(evaluation), titles), evaluation)


def cells(evaluation: Evaluation) -> Figure:
    keys = evaluation.ranked.method.tolist()
    titles = dict(zip(keys, _names(evaluation, keys), strict=True))
    return _sign(draw_cells(evaluation.auroc, titles), evaluation)


def grid(evaluation: Evaluation) -> Figure:
    keys = evaluation.ranked.method.tolist()
    names = _cell_names(evaluation)
    values = np.array([evaluation.auroc.auroc[evaluation.auroc.method == key] for key in keys]).T
    figure, axes = new_figure(1.2 + 0.075 * max(map(len, names)) + 0.42 * len(keys), 1.9 + 0.28 * len(names))
    axes.imshow(values, cmap="Blues", vmin=0.5, vmax=1, aspect="auto")
    for (row, column), value in np.ndenumerate(values):
        is_best = not np.isnan(value) and value == np.nanmax(values[row])
        look = {"color": "white" if value > 0.8 else "black", "weight": "bold" if is_best else "normal"}
        text = number(value, ".2f") or "–"
        axes.text(column, row, text, ha="center", va="center", size=8, in_layout=False, **look)
    axes.set_xticks(range(len(keys)), _names(evaluation, keys, 20), rotation=45, ha="right")
    axes.set_yticks(range(len(names)), names)
    axes.tick_params(length=0, labelsize=9)
    axes.spines[:].set_visible(False)
    figure.suptitle("AUROC by model and set (best in bold)", fontsize=11)
    return _sign(figure, evaluation)


def forest(evaluation: Evaluation) -> Figure:
    ranked = evaluation.ranked.set_index("method")
    names = _cell_names(evaluation)
    keys = featured_scores(evaluation)
    figure, axes = new_figure(7.5, 1.8 + 0.16 * max(len(keys), 2) * (len(names) + 1))
    for place, key in enumerate(keys):
        each, overall = evaluation.auroc[evaluation.auroc.method == key], ranked.loc[key]
        y = np.arange(len(names) + 1) + 0.6 / max(len(keys), 2) * (place - (len(keys) - 1) / 2)
        look = {"color": colour_of(key), "s": 22}
        draw_intervals(
            axes, y[:-1], each.auroc, each.ci_low, each.ci_high, label=_names(evaluation, [key])[0], **look
        )
        draw_intervals(
            axes, y[-1], overall.auroc, overall.shown_ci_low, overall.shown_ci_high, marker="D", **look
        )
    axes.axhline(len(names) - 0.5, color=GREY, linewidth=0.6)
    axes.set_yticks(
        range(len(names) + 1),
        [*names, "Pooled (widened)" if ranked.widened[keys].any() else "Pooled"],
        size=9,
    )
    axes.set(ylim=(len(names) + 0.6, -0.6), xlabel="AUROC, with its 95% interval")
    axes.grid(axis="x")
    figure.legend(loc="outside upper center", ncols=3)
    return _sign(figure, evaluation)


def _mean_curves(
    evaluation: Evaluation, x: Floats, curve: Callable[[Bools, Floats], Floats], **labels: object
) -> Figure:
    """Draw the curves of the leading scores and the baseline, each averaged over its cells."""
    rated = evaluation.ranked.method.tolist()
    run = evaluation.run
    figure, axes = new_figure(5.4, 4.8)
    for key in list(dict.fromkeys([*featured_scores(evaluation), *rated]))[:_CURVES]:
        cells = [select_usable(run, cell, evaluation.judge, key) for cell in evaluation.results]
        curves = [curve(wrong, scores[0]) for wrong, scores in cells if has_both_classes(wrong)]
        axes.plot(x, np.mean(curves, axis=0), label=_names(evaluation, [key])[0], **look_of(key))
    axes.set(xlim=(0, 1), **labels)
    axes.grid()
    axes.legend(loc="lower right")
    return _sign(figure, evaluation)


def roc(evaluation: Evaluation) -> Figure:
    x = np.linspace(0, 1, 501)
    figure = _mean_curves(
        evaluation,
        x,
        lambda wrong, scores: np.interp(x, *roc_curve(wrong, scores)),
        title="ROC",
        xlabel="Correct answers flagged",
        ylabel="Incorrect answers flagged",
        ylim=(0, 1.01),
    )
    figure.axes[0].plot([0, 1], [0, 1], color=GREY, linestyle=":")
    return figure


def rejection(evaluation: Evaluation) -> Figure:
    x = np.linspace(0, 0.95, 191)
    return _mean_curves(
        evaluation,
        x,
        lambda wrong, scores: accuracy_after_rejection(wrong, scores, x),
        title="Accuracy after rejection",
        xlabel="Share of answers rejected, least certain first",
        ylabel="Accuracy of the rest",
    )


def samples(evaluation: Evaluation, table: pd.DataFrame) -> Figure:
    """Draw AUROC against the number of samples. The band is the first score's interval."""
    figure, axes = new_figure(6.4, 4.4)
    for place, (key, rows) in enumerate(table.groupby("method", sort=False)):
        look = {**look_of(str(key)), "marker": "osD^v"[place % 5], "markersize": 4}
        axes.plot(rows.samples, rows.auroc, label=_names(evaluation, [key])[0], **look)
        if place == 0:
            band = f"95% interval of {evaluation.title(key)}"
            axes.fill_between(
                rows.samples, rows.ci_low, rows.ci_high, color=look["color"], alpha=0.12, lw=0, label=band
            )
    axes.set(
        title="AUROC by number of samples", xlabel="Samples", ylabel="AUROC", xticks=table.samples.unique()
    )
    axes.grid()
    axes.legend(loc="best")
    return _sign(figure, evaluation)


def cost(evaluation: Evaluation, costs: Costs) -> Figure:
    """Draw AUROC against the tokens spent per question, with a line for each way to spend them."""
    figure, axes = new_figure(6.4, 4.4)
    ways = {
        (0, 0): "one pass",
        (1, 0): "own samples",
        (0, 1): "second samples",
        (1, 1): "own and second samples",
    }
    for key, rows in costs.by_cost.groupby("method", sort=False):
        way = int(rows.samples.any()), int(rows.second_samples.any())
        look = {**look_of(str(key)), "marker": "Dos^"[list(ways).index(way)], "markersize": 4}
        needs = f"{ways[way]}, and labels" if key == PROBE else ways[way]
        axes.plot(rows.tokens, rows.auroc, label=f"{evaluation.title(key)}: {needs}", **look)
    if costs.cheapest is not None:
        chosen = costs.by_cost.loc[costs.cheapest]
        ring = {"facecolors": "none", "edgecolors": "black", "s": 160, "zorder": 3}
        axes.scatter(chosen.tokens, chosen.auroc, label="Cheapest that is not found worse", **ring)
    axes.set(
        title="AUROC by cost",
        xlabel="Tokens per question, in and out, with the judged answer",
        ylabel="AUROC",
    )
    axes.grid()
    axes.legend(loc="best")
    return _sign(figure, evaluation)


FIGURES: dict[str, Callable[[Evaluation], Figure]] = {
    "summary": summary,
    "pooled": pooled,
    "cells": cells,
    "grid": grid,
    "forest": forest,
    "roc": roc,
    "rejection": rejection,
}
