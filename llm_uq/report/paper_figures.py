"""The SENECA paper's two figures. They need only the tables of AUROCs, so they can be redrawn with no run."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.errors import excerpt
from llm_uq.report.drawing import COLOURS, GREY, draw_intervals, new_figure
from llm_uq.report.formats import count_in_words, number

# The paper marks the first, second and third score with these shapes.
_PODIUM = ("o", "^", "s")


def draw_pooled(pooled: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Draw each score's pooled AUROC with its HKSJ interval, from the table of pooled.csv."""
    rows = (
        pooled[pooled.method.isin(titles)]
        .dropna(subset="auroc")
        .sort_values("auroc", ascending=False, kind="stable")
    )
    figure, axes = new_figure(6.4, 1.7 + 0.27 * len(rows))
    for place, row in enumerate(rows.itertuples()):
        is_on_podium = place < len(_PODIUM)
        colour, marker = (COLOURS[0], _PODIUM[place]) if is_on_podium else (GREY, ".")
        draw_intervals(axes, place, row.auroc, row.ci_low, row.ci_high, color=colour, marker=marker)
        axes.hlines(place, row.shown_ci_low, row.shown_ci_high, color=colour, linewidth=0.5)
    places = np.arange(len(rows))
    axes.set_yticks(places, [titles[key] for key in rows.method])
    axes.secondary_yaxis("right").set_yticks(places, map(number, rows.auroc))
    if rows.shown_ci_low.min() < 0.55:
        axes.axvline(0.5, color=GREY, linestyle=":")
    cells = int(pooled.k.max())
    label = f"AUROC, with its 95% {'HKSJ ' if cells > 1 else ''}interval"
    if rows.widened.any():
        label += "\n(thin line: widened to the sampling error)"
    axes.set(ylim=(len(rows) - 0.4, -0.6), xlabel=label)
    axes.set_title(f"Pooled over {count_in_words(cells, 'pair')} of a model and a set")
    axes.grid(axis="x")
    return figure


def draw_cells(auroc: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Draw a panel for each model and set, from the table of auroc.csv. `titles` also orders the scores."""
    cells = auroc.groupby(["model", "dataset"], sort=False)
    columns = min(len(cells), max(3, math.isqrt(len(cells))))
    rows = math.ceil(len(cells) / columns)
    width, height = 2.4 + 2.5 * columns, 0.7 + rows * (0.9 + 0.19 * len(titles))
    figure, panels = new_figure(width, height, rows, columns, squeeze=False)
    places = np.arange(len(titles))
    lowest = np.nanmin([*auroc.ci_low, *auroc.auroc, 0.45])
    for axes, ((model, dataset), table) in zip(panels.flat, cells, strict=False):
        rated = table.set_index("method").reindex(list(titles))
        draw_intervals(axes, places, rated.auroc, rated.ci_low, rated.ci_high, color=COLOURS[0], s=16)
        if rated.auroc.isna().all():
            axes.text(0.5, 0.5, "no AUROC", color=GREY, ha="center", transform=axes.transAxes)
        axes.axvline(0.5, color=GREY, linestyle=":")
        axes.set(xlim=(lowest - 0.02, 1), ylim=(len(titles) - 0.4, -0.6), yticks=[])
        axes.set_title(f"{excerpt(model, 32)}\n{excerpt(dataset, 22)}, n = {table.n.max():,}", size=9)
        axes.grid(axis="x")
    for axes in panels[:, 0]:
        axes.set_yticks(places, titles.values(), size=9)
    for axes in panels.flat[len(cells) :]:
        axes.remove()
    figure.suptitle("AUROC, with its 95% DeLong interval", fontsize=11)
    return figure
