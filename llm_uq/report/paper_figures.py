"""The SENECA paper's two figures. They need only the tables of AUROCs, so they can be redrawn with no run."""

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
_LINE = 22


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
    """Draw a row of panels for each model and a column for each set, from the table of auroc.csv.

    `titles` also orders the scores. The best score of each panel has a star.
    """
    models, sets = (list(dict.fromkeys(auroc[name])) for name in ("model", "dataset"))
    panel_width = max(0.085 * len(titles), min(2.6, 5.4 / len(sets)), 0.9)
    panel_height = min(1.7, max(0.6, 7.5 / len(models)))
    size = 1.9 + panel_width * len(sets), 1.9 + panel_height * len(models)
    figure, panels = new_figure(*size, len(models), len(sets), squeeze=False)
    places, colours = np.arange(len(titles)), np.array(list(map(colour_of, titles)))
    # A score that few of a panel's questions have would set the scale, and win by chance.
    auroc = auroc[2 * auroc.n >= auroc.groupby(["model", "dataset"]).n.transform("max")]
    lowest = np.nanmin([*auroc.ci_low, *auroc.auroc, 0.5])
    cells = dict(list(auroc.groupby(["model", "dataset"])))
    for (row, column), axes in np.ndenumerate(panels):
        table = cells.get((models[row], sets[column]), auroc[:0])
        rated = table.set_index("method").reindex(list(titles))
        is_best = (rated.auroc == rated.auroc.max()).to_numpy()
        axes.vlines(places, rated.ci_low, rated.ci_high, color=colours, linewidth=0.9)
        axes.scatter(places[~is_best], rated.auroc[~is_best], color=colours[~is_best], s=7, clip_on=False)
        axes.scatter(
            places[is_best], rated.auroc[is_best], color=colours[is_best], s=45, marker="*", clip_on=False
        )
        if rated.auroc.isna().all():
            axes.text(0.5, 0.5, "no AUROC", color=GREY, size=7, ha="center", transform=axes.transAxes)
        levels = [level for level in (0.25, 0.5, 0.75, 1) if level >= lowest - 0.02]
        axes.hlines(levels, -1, len(titles), color="#e6e6e6", linewidth=0.6, zorder=0)
        axes.set(xlim=(-0.7, len(titles) - 0.3), ylim=(lowest - 0.02, 1.02), xticks=[], yticks=[])
        if column == 0:
            axes.set_yticks(levels, map("{:g}".format, levels), size=7)
            axes.set_ylabel(
                "\n".join(_wrap(excerpt(models[row], 66))), size=8, rotation=0, ha="right", va="center"
            )
        if row == 0:
            axes.set_title("\n".join(textwrap.wrap(excerpt(sets[column], 40), 20)), size=9)
        if row == len(models) - 1:
            axes.set_xticks(places, titles.values(), size=6 if len(sets) > 2 else 8, rotation=90)
    figure.suptitle("AUROC, with its 95% DeLong interval (a star marks the highest)", fontsize=10)
    return figure


def _wrap(name: str) -> list[str]:
    """Break a long name into lines, if possible after its owner, as in "mistralai/"."""
    owner, slash, rest = name.partition("/")
    pieces = [owner + slash, rest] if len(name) > _LINE else [name]
    return [line for piece in pieces for line in textwrap.wrap(piece, _LINE)]
