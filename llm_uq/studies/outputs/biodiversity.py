"""The biodiversity study's tables and figures."""

import textwrap
from pathlib import Path

from matplotlib.figure import Figure

from llm_uq.files import write_text
from llm_uq.report import console, drawing, tables
from llm_uq.report.exhibits import Exhibit
from llm_uq.report.formats import count_in_words, interval
from llm_uq.studies.outputs.panels import add_legend, draw_line, new_panels
from llm_uq.studies.real_collections import FEWEST_COLLECTIONS, Biodiversity

# More collections than this go on in further figures.
_PANELS_OF_A_FIGURE = 60


def write_biodiversity(found: Biodiversity, out: Path) -> None:
    tables.write_csv(found.rmse.round(6), out / "rmse.csv")
    tables.write_csv(found.borda.round(6), out / "borda.csv")
    table = _exhibit(found)
    write_text(out / "borda.tex", tables.latex(table.header, table.rows, 1, table.notes, table.places))
    names = list(dict.fromkeys(found.rmse.sort_values("species", kind="stable").collection))
    with drawing.style():
        drawing.save(_borda(found), out / "figures" / "borda")
        drawing.save(_rmse(found), out / "figures" / "rmse")
        for page, start in enumerate(range(0, len(names), _PANELS_OF_A_FIGURE), 1):
            figure = _by_collection(found, names[start : start + _PANELS_OF_A_FIGURE])
            drawing.save(figure, out / "figures" / ("collections" if page == 1 else f"collections_{page}"))


def show_biodiversity(found: Biodiversity) -> None:
    table = _exhibit(found)
    console.say(f"{_heading(found)}. These are the collections given here, not the SENECA paper's 58.\n")
    console.show_table(table.header, table.rows)
    for note in table.notes:
        console.say(note)


def _heading(found: Biodiversity) -> str:
    sizes = " to ".join(dict.fromkeys(map(str, (found.rmse.n.min(), found.rmse.n.max()))))
    return f"{count_in_words(found.rmse.collection.nunique(), 'collection')}, n = {sizes}"


def _exhibit(found: Biodiversity) -> Exhibit:
    rows = [
        [
            found.titles[row.method],
            f"{row.borda:.0f}",
            interval(row.ci_low, row.ci_high, ".0f"),
            f"{row.mean_rmse:.3f}",
        ]
        for row in found.borda.itertuples()
    ]
    is_rough = found.rmse.collection.nunique() < FEWEST_COLLECTIONS
    notes = ["The intervals resample the collections, so with so few they are rough."] if is_rough else []
    places = tables.find_places({(row, 1): points for row, points in enumerate(found.borda.borda)})
    return Exhibit(["Estimator", "Borda count", "95% interval", "Mean RMSE"], rows, notes, places=places)


def _borda(found: Biodiversity) -> Figure:
    figure, axes = drawing.new_figure(6, 1 + 0.3 * len(found.borda))
    for y, row in enumerate(found.borda.itertuples()):
        drawing.draw_intervals(
            axes, y, row.borda, row.ci_low, row.ci_high, color=drawing.colour_of(row.method), s=18
        )
    axes.set_yticks(range(len(found.borda)), found.borda.method.map(found.titles))
    axes.invert_yaxis()
    axes.set(xlabel="Borda count (higher is better), with its 95% interval", title=_heading(found))
    axes.grid(axis="x")
    return figure


def _rmse(found: Biodiversity) -> Figure:
    figure, (by_size, by_species) = drawing.new_figure(11, 4.2, 1, 2, sharey=True)
    for method, title in found.titles.items():
        rows = found.rmse[found.rmse.method == method]
        draw_line(by_size, rows.groupby("n").rmse.mean().reset_index(), "n", "rmse", method, title)
        means = rows.groupby("collection")[["species", "rmse"]].mean()
        by_species.scatter(means.species, means.rmse, 10, color=drawing.colour_of(method))
    by_size.set(
        xlabel="Sample size",
        xticks=found.rmse.n.unique(),
        ylabel="RMSE (nats)",
        title="Mean over the collections",
    )
    by_species.set(xlabel="Species in the collection", title="Each collection, mean over the sample sizes")
    by_size.set_ylim(bottom=0)
    figure.suptitle(_heading(found))
    add_legend(figure, by_size)
    return figure


def _by_collection(found: Biodiversity, names: list[str]) -> Figure:
    figure, panels = new_panels(len(names), 6, 2, 1.7, sharex=True)
    collections = found.rmse.sort_values("n", kind="stable").groupby("collection")
    for axes, name in zip(panels, names, strict=True):
        rows = collections.get_group(name)
        for method, title in found.titles.items():
            draw_line(axes, rows[rows.method == method], "n", "rmse", method, title)
        axes.set_title(textwrap.fill(f"{name} ({rows.species.iloc[0]:,} species)", 26), size=9)
        axes.set_ylim(bottom=0)
    figure.supxlabel("Sample size", size=10)
    figure.supylabel("RMSE (nats), with its 95% BCa interval", size=10)
    add_legend(figure, panels[0])
    return figure
