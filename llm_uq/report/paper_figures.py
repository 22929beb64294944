"""The SENECA paper's two figures. They need only the tables of AUROCs, so they can be redrawn with no run."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.errors import excerpt
from llm_uq.report.drawing import GREY, colour_of, draw_intervals, new_figure
from llm_uq.report.formats import count_in_words, number

# The paper marks the first, second and third score with these shapes.
_PODIUM = ("o", "^", "s")
_LINE = 32


def draw_pooled(groups: Sequence[pd.DataFrame], titles: Mapping[str, str]) -> Figure:
    """Draw each score's pooled AUROC with its HKSJ interval, from tables like pooled.csv.

    Each table holds scores that were pooled over the same pairs, and gets a panel of its own.
    """
    tables = [table[table.method.isin(titles)].dropna(subset="auroc") for table in groups]
    heights = [len(table) + 1 for table in tables]
    size = 6.4, 1 + 0.45 * len(tables) + 0.27 * sum(heights)
    figure, panels = new_figure(*size, len(tables), sharex=True, squeeze=False, height_ratios=heights)
    for axes, table in zip(panels.flat, tables, strict=True):
        _draw_ranking(axes, table.sort_values("auroc", ascending=False, kind="stable"), titles)
    label = f"AUROC, with its 95% {'HKSJ ' if tables[0].k.max() > 1 else ''}interval"
    if any(table.widened.any() for table in tables):
        label += "\n(thin line: widened to the sampling error)"
    panels[-1, 0].set_xlabel(label)
    return figure


def _draw_ranking(axes: Any, rows: pd.DataFrame, titles: Mapping[str, str]) -> None:
    for place, row in enumerate(rows.itertuples()):
        colour, marker = colour_of(row.method), _PODIUM[place] if place < len(_PODIUM) else "."
        draw_intervals(axes, place, row.auroc, row.ci_low, row.ci_high, color=colour, marker=marker)
        axes.hlines(place, row.shown_ci_low, row.shown_ci_high, color=colour, linewidth=0.5)
    places = np.arange(len(rows))
    axes.set_yticks(places, [titles[key] for key in rows.method])
    axes.secondary_yaxis("right").set_yticks(places, map(number, rows.auroc))
    if rows.shown_ci_low.min() < 0.55:
        axes.axvline(0.5, color=GREY, linestyle=":")
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.set_title(f"Pooled over {count_in_words(int(rows.k.max()), 'pair')} of a model and a set")
    axes.grid(axis="x")


def draw_cells(auroc: pd.DataFrame, titles: Mapping[str, str]) -> Figure:
    """Draw a panel for each model and set, from the table of auroc.csv. `titles` also orders the scores."""
    cells = auroc.groupby(["model", "dataset"], sort=False)
    columns = min(len(cells), max(3, math.isqrt(len(cells))))
    rows = math.ceil(len(cells) / columns)
    width, height = 2.4 + 2.5 * columns, 0.7 + rows * (1.05 + 0.19 * len(titles))
    figure, panels = new_figure(width, height, rows, columns, squeeze=False)
    places = np.arange(len(titles))
    lowest = np.nanmin([*auroc.ci_low, *auroc.auroc, 0.45])
    for axes, ((model, dataset), table) in zip(panels.flat, cells, strict=False):
        rated = table.set_index("method").reindex(list(titles))
        draw_intervals(
            axes, places, rated.auroc, rated.ci_low, rated.ci_high, color=list(map(colour_of, titles)), s=16
        )
        if rated.auroc.isna().all():
            axes.text(0.5, 0.5, "no AUROC", color=GREY, ha="center", transform=axes.transAxes)
        axes.axvline(0.5, color=GREY, linestyle=":")
        axes.set(xlim=(lowest - 0.02, 1), ylim=(len(titles) - 0.4, -0.6), yticks=[])
        name = "\n".join(_wrap(excerpt(model, 90)))
        axes.set_title(f"{name}\n{excerpt(dataset, 22)}, n = {table.n.max():,}", size=9)
        axes.grid(axis="x")
    for axes in panels[:, 0]:
        axes.set_yticks(places, titles.values(), size=9)
    for axes in panels.flat[len(cells) :]:
        axes.remove()
    figure.suptitle("AUROC, with its 95% DeLong interval", fontsize=11)
    return figure


def _wrap(name: str) -> list[str]:
    """Break a long name into lines, if possible after its owner, as in "mistralai/"."""
    owner, slash, rest = name.partition("/")
    pieces = [owner + slash, rest] if len(name) > _LINE else [name]
    return [line for piece in pieces for line in textwrap.wrap(piece, _LINE)]
