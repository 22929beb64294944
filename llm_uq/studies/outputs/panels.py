"""What the studies' figures share: a grid of panels, and an estimator's line in one of them."""

import math
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from llm_uq.report import drawing


def new_panels(
    count: int, most_columns: int, width: float, height: float, **sharing: Any
) -> tuple[Figure, list[Any]]:
    """Make a figure of so many panels, each of this size, with room for a legend on the right."""
    columns = min(count, most_columns)
    rows = math.ceil(count / columns)
    size = max(width * columns, 5) + 2, max(height * rows + 0.6, 3.4)
    figure, grid = drawing.new_figure(*size, rows, columns, squeeze=False, **sharing)
    panels = list(grid.flat)
    for unused in panels[count:]:
        unused.remove()
    for lowest in panels[:count][-columns:]:
        lowest.tick_params(labelbottom=True)
    return figure, panels[:count]


def draw_line(axes: Any, rows: pd.DataFrame, x: str, y: str, method: str, title: str) -> None:
    """Draw the column y against x, in the estimator's colour, with its interval as a band if it has one."""
    stands_out = title == "SENECA"
    look = drawing.look_of(method) | {
        "linewidth": 2.4 if stands_out else 1.1,
        "zorder": 3 if stands_out else 2,
    }
    axes.plot(rows[x], rows[y], label=title, marker="o" if len(rows) == 1 else "", **look)
    if f"{y}_low" in rows:
        axes.fill_between(
            rows[x], rows[f"{y}_low"], rows[f"{y}_high"], color=look["color"], alpha=0.2, linewidth=0
        )


def add_legend(figure: Figure, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")
