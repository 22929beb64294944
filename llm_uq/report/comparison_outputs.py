"""Write and print a comparison of runs."""

from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.errors import excerpt
from llm_uq.files import write_text
from llm_uq.pipeline.analysis.between_runs import ACCURACY, Comparison, find_worse, join_tables
from llm_uq.report import console, drawing, tables
from llm_uq.report.formats import count_in_words, interval, list_in_words, number, p_value
from llm_uq.report.own_answers import MAY_BE_COPIES

_HEADER = ["Run", "Score", "n", "AUROC", "In the first", "Difference", "95% interval", "p", "p (Holm)"]


def write_means(found: Sequence[Comparison], first: str, title: Callable[[str], str], folder: Path) -> None:
    """Write means.csv, and say whether a later run is less certain or less accurate."""
    tables.write_csv(pd.concat([each.means for each in found]), folder / "means.csv")
    worse = find_worse(found)
    for each in found:
        console.say()
        if each.table.auroc.isna().all():
            console.say(f"{_list_changes(each, first)} They share {count_in_words(each.shared, 'question')}.")
        for row in each.means[each.means.method.isin([each.score, ACCURACY])].itertuples():
            quality, name = (
                ("accurate", "Accuracy")
                if row.method == ACCURACY
                else ("certain", f"Mean {title(each.score)}")
            )
            is_worse = ((worse.run == row.run) & (worse.method == row.method)).any()
            console.say(
                f"{each.name} is {'' if is_worse else 'not shown to be '}less {quality} than {first}. {name} "
                f"went from {row.baseline_mean:.3f} to {row.mean:.3f} on "
                f"{count_in_words(row.n, 'question')}, with p {'= ' * (row.p >= 0.001)}{p_value(row.p)}.",
                "bold" if is_worse else "",
            )
        if each.missing:
            console.say(
                f"{each.name} lacks {each.missing:,} of the questions of {first}, and may be worse there."
            )
        if each.has_copies:
            console.say(f"{each.name}: {MAY_BE_COPIES}")
        if each.changed_most:
            rows = [
                [text, number(before, ".2f"), number(after, ".2f")]
                for text, before, after in each.changed_most
            ]
            console.show_table(["The questions that changed most", "Before", "After"], rows)
    console.say(
        "Being less certain is not being less accurate: a freer wording also makes samples differ, and a "
        "model can be sure and wrong. Only labels tell."
    )


def write_comparison(
    found: Sequence[Comparison], first: str, title: Callable[[str], str], folder: Path
) -> None:
    """Write and print the differences of the AUROCs, if the runs have labels."""
    table = join_tables(found)
    rated = table.dropna(subset="auroc")
    if rated.empty:
        return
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


def _list_changes(found: Comparison, first: str) -> str:
    changes = [
        f"{each.setting} ({each.first} to {each.second})" if each.first else each.setting
        for each in found.settings
    ]
    what = f"differs from {first} in {list_in_words(changes)}" if changes else f"has the settings of {first}"
    return f"{found.name} {what}."


def _describe(found: Comparison, first: str) -> list[str]:
    shared = f"They share {count_in_words(found.shared, 'question')}"
    if found.is_resampled:
        how = (
            f"{shared}, of which {found.other_answers:,} have other answers and {found.other_labels:,} "
            "another label. So the intervals come from resampling the questions."
        )
    else:
        how = f"{shared}, with the same answers and labels. The test is DeLong's paired one."
    return [f"{_list_changes(found, first)} {how}"]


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
