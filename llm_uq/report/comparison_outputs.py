"""Write and print a comparison of runs."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.errors import excerpt
from llm_uq.files import write_text
from llm_uq.pipeline.analysis.between_runs import Comparison, join_tables
from llm_uq.report import console, drawing, tables
from llm_uq.report.formats import count_in_words, interval, list_in_words, number, p_value

_HEADER = ["Run", "Score", "n", "AUROC", "In the first", "Difference", "95% interval", "p", "p (Holm)"]


def write_comparison(
    found: Sequence[Comparison], first: str, title: Callable[[str], str], folder: Path
) -> None:
    table = join_tables(found)
    rated = table.dropna(subset="auroc")
    rows = [
        [
            *(row.run, title(row.method), f"{row.n:,}", number(row.auroc), number(row.baseline_auroc)),
            *(number(row.difference, "+.3f"), interval(row.ci_low, row.ci_high, "+.3f")),
            *(p_value(row.p), p_value(row.p_holm)),
        ]
        for row in rated.itertuples()
    ]
    notes = [line for each in found for line in _describe(each, first)]
    for (run, note), noted in table[table.note != ""].groupby(["run", "note"], sort=False):
        notes.append(f"In {run}, for {list_in_words(map(title, noted.method))}: {note}.")
    tables.write_csv(table, folder / "differences.csv")
    write_text(folder / "differences.tex", tables.latex(_HEADER, rows, 2, notes))
    as_markdown = [tables.markdown(_HEADER, rows, 2), *(f"{tables.markdown_text(note)}\n" for note in notes)]
    write_text(folder / "differences.md", "\n".join(as_markdown))
    with drawing.style():
        drawing.save(_draw(rated, first, title), folder / "differences")
    console.show_table(_HEADER, rows, labels=2)
    console.say()
    for note in notes:
        console.say(note)


def _describe(found: Comparison, first: str) -> list[str]:
    changes = [
        f"{each.setting} ({each.first} to {each.second})" if each.first else each.setting
        for each in found.settings
    ]
    what = f"differs from {first} in {list_in_words(changes)}" if changes else f"has the settings of {first}"
    shared = f"They share {count_in_words(found.shared, 'question')}"
    if found.is_resampled:
        how = (
            f"{shared}, of which {found.other_answers:,} have other answers and {found.other_labels:,} "
            "another label. So the intervals come from resampling the questions."
        )
    else:
        how = f"{shared}, with the same answers and labels. The test is DeLong's paired one."
    return [f"{found.name} {what}. {how}"]


def _draw(table: pd.DataFrame, first: str, title: Callable[[str], str]) -> Figure:
    keys = list(dict.fromkeys(table.method))
    by_run = table.groupby("run", sort=False)
    figure, axes = drawing.new_figure(6.4, 1.9 + len(keys) * (0.12 + 0.16 * len(by_run)))
    for place, (name, rows) in enumerate(by_run):
        heights = np.array(list(map(keys.index, rows.method))) + 0.7 * ((place + 0.5) / len(by_run) - 0.5)
        look = {"color": drawing.COLOURS[place % len(drawing.COLOURS)], "marker": "osD^v"[place % 5], "s": 22}
        label = excerpt(name, 40)
        drawing.draw_intervals(axes, heights, rows.difference, rows.ci_low, rows.ci_high, label=label, **look)
    axes.axvline(0, color=drawing.GREY, linestyle=":")
    axes.set_yticks(range(len(keys)), [excerpt(title(key), 32) for key in keys])
    axes.set(
        ylim=(len(keys) - 0.4, -0.6), xlabel=f"AUROC less that of {excerpt(first, 40)}, with its 95% interval"
    )
    axes.grid(axis="x")
    figure.legend(loc="outside upper center", ncols=min(len(by_run), 3))
    return figure
