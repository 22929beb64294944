"""The biodiversity study's tables and figures."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from llm_uq.report import console, drawing, tables
from llm_uq.report.formats import count_in_words, interval
from llm_uq.studies.biodiversity import FEWEST_COLLECTIONS, SAMPLE_SIZES, Biodiversity


def write_biodiversity(found: Biodiversity, out: Path) -> None:
    tables.write_csv(found.rmse.round(6), out / "rmse.csv")
    tables.write_csv(found.borda.round(6), out / "borda.csv")
    collections = count_in_words(found.rmse.collection.nunique(), "collection")
    heading = f"{collections}, n = {SAMPLE_SIZES[0]} to {SAMPLE_SIZES[-1]}"
    with drawing.style():
        drawing.save(_borda(found.borda, heading), out / "figures" / "borda")
        drawing.save(_rmse(found, heading), out / "figures" / "rmse")
    console.say(f"{heading}. These are the collections given here, not the SENECA paper's 58.\n")
    rows = [
        (row.method, f"{row.borda:g}", interval(row.ci_low, row.ci_high, ".0f"), f"{row.mean_rmse:.3f}")
        for row in found.borda.itertuples()
    ]
    console.show_table(["Estimator", "Borda count", "95% interval", "Mean RMSE"], rows)
    if found.rmse.collection.nunique() < FEWEST_COLLECTIONS:
        console.say("The intervals resample the collections, so with so few they are rough.")


def _borda(borda: pd.DataFrame, heading: str) -> Figure:
    figure, axes = drawing.new_figure(6, 3.4)
    y = range(len(borda))
    drawing.draw_intervals(axes, y, borda.borda, borda.ci_low, borda.ci_high, color=drawing.COLOURS[0], s=18)
    axes.set_yticks(y, borda.method)
    axes.invert_yaxis()
    axes.set(xlabel="Borda count (higher is better), with its 95% interval", title=heading)
    axes.grid(axis="x")
    return figure


def _rmse(found: Biodiversity, heading: str) -> Figure:
    figure, (by_size, by_species) = drawing.new_figure(11, 4.2, 1, 2, sharey=True)
    for method, colour in zip(found.borda.method, drawing.COLOURS, strict=True):
        rows = found.rmse[found.rmse.method == method]
        by_size.plot(rows.groupby("n").rmse.mean(), color=colour, marker="o", markersize=4, label=method)
        means = rows.groupby("collection")[["species", "rmse"]].mean()
        by_species.scatter(means.species, means.rmse, 10, color=colour)
    by_size.set(
        xlabel="Sample size", xticks=SAMPLE_SIZES, ylabel="RMSE (nats)", title="Mean over the collections"
    )
    by_species.set(xlabel="Species in the collection", title="Each collection, mean over the sample sizes")
    by_size.set_ylim(bottom=0)
    figure.suptitle(heading)
    figure.legend(loc="outside right center")
    return figure
