"""The simulation's tables and figures."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.arrays import Floats
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.estimators.supports import inverse_floor
from llm_uq.files import write_text
from llm_uq.report import console, drawing, tables
from llm_uq.studies.families import ABLATION_COLUMNS, ENTROPY_COLUMNS, FAMILIES, MASS_COLUMNS
from llm_uq.studies.simulation import SAMPLE_SIZES, Simulation

_ABLATION = ["ML", *ABLATION_COLUMNS, "SENECA"]
# The paper's three tables: quantity, n, columns, decimals.
_TABLES = {
    "entropy_rmse_n10": ("entropy", 10, list(ENTROPY_COLUMNS), 2),
    "entropy_rmse_n20": ("entropy", 20, list(ENTROPY_COLUMNS), 2),
    "mass_rmse_n10": ("missing_mass", 10, list(MASS_COLUMNS), 3),
}
_ABLATIONS = {f"ablation_rmse_n{n}": ("entropy", n, _ABLATION, 2) for n in SAMPLE_SIZES}
_NAMES = {"rmse": "RMSE", "bias": "Bias", "variance": "Variance"}


def write_simulation(found: Simulation, out: Path) -> None:
    method = (
        "exact" if found.trials is None else f"{found.trials:,} trials, ± the longer side of the 95% interval"
    )
    page, long = [], {}
    for name, (quantity, n, columns, decimals) in (_TABLES | _ABLATIONS).items():
        long[name] = rows = _select(found.regimes, quantity, n, columns)
        heading = f"{_subject(name, quantity)}, mean RMSE at n = {n} ({method})"
        header = ["Family", "Regime", *columns]
        body = _wide(rows, columns, decimals)
        key = ", ".join(f"{column}: {_method(quantity, column)}" for column in columns)
        page.append(f"## {heading}\n\n{tables.markdown(header, body, labels=2)}\n{key}.\n")
        if name in _TABLES:
            console.say(f"\n{heading}", "bold")
            console.show_table(header, [[cell.partition(" ±")[0] for cell in row] for row in body], labels=2)
            console.say(key)
    write_text(out / "tables.md", "\n".join(page))
    for file, names in (("tables", _TABLES), ("ablation", _ABLATIONS)):
        joined = pd.concat({name: long[name] for name in names}, names=["table"]).reset_index("table")
        tables.write_csv(joined.round(6), out / f"{file}.csv")
    tables.write_csv(found.cells.round(6), out / "cells.csv")
    _write_figures(found, out)


def write_coverage(coverage: pd.DataFrame, out: Path) -> None:
    tables.write_csv(coverage.round(3), out / "coverage.csv")
    wide = coverage.pivot_table("coverage", ["n", "labels"], "method", sort=False)
    console.say("\nHow often the 95% interval holds the true entropy", "bold")
    rows = [[*sizes, *(f"{share:.1%}" for share in row)] for sizes, row in wide.iterrows()]
    console.show_table(["n", "Labels", *wide.columns], rows, labels=2)


def _subject(name: str, quantity: str) -> str:
    return (
        "SENECA by support estimator"
        if name.startswith("ablation")
        else quantity.replace("_", " ").capitalize()
    )


def _method(quantity: str, column: str) -> str:
    return (ENTROPY_COLUMNS | ABLATION_COLUMNS if quantity == "entropy" else MASS_COLUMNS)[column]


def _select(table: pd.DataFrame, quantity: str, n: int, columns: Sequence[str]) -> pd.DataFrame:
    return table[(table.quantity == quantity) & (table.n == n) & table.column.isin(columns)]


def _wide(rows: pd.DataFrame, columns: Sequence[str], decimals: int) -> list[list[str]]:
    body = []
    for names, group in rows.groupby(["family", "regime"], sort=False):
        cells = group.set_index("column").loc[list(columns)]
        sides = np.maximum(cells.rmse - cells.ci_low, cells.ci_high - cells.rmse)
        shown = [
            f"{v:.{decimals}f}" + ("" if np.isnan(s) else f" ±{s:.3f}")
            for v, s in zip(cells.rmse, sides, strict=True)
        ]
        body.append([*names, *shown])
    return body


def _write_figures(found: Simulation, out: Path) -> None:
    with drawing.style():
        for name, (quantity, n, columns, _) in (_TABLES | _ABLATIONS).items():
            for statistic in _NAMES if n == SAMPLE_SIZES[0] else ["rmse"]:
                figure = _by_family(_select(found.cells, quantity, n, columns), columns, statistic, n)
                figure.suptitle(f"{_subject(name, quantity)} at n = {n}")
                drawing.save(figure, out / "figures" / name.replace("rmse", statistic))
        if found.residuals:
            drawing.save(_residuals(found.residuals), out / "figures" / "residuals")
    if found.residuals:
        summary = [(name, r.mean(), r.std(), np.sqrt(np.mean(r**2))) for name, r in found.residuals.items()]
        table = pd.DataFrame(summary, columns=["estimate", "mean", "sd", "rmse"])
        tables.write_csv(table.round(6), out / "residuals.csv")


def _by_family(cells: pd.DataFrame, columns: Sequence[str], statistic: str, n: int) -> Figure:
    figure, panels = drawing.new_figure(12, 6, 2, 4, sharex=True, sharey=True)
    risky = inverse_floor(Fingerprint.of([1] * n))
    for axes, family in zip(panels.flat, FAMILIES, strict=True):
        for column, colour in zip(reversed(columns), drawing.COLOURS, strict=False):
            line = cells[(cells.family == family) & (cells.column == column)]
            is_ours = column == "SENECA"
            look = {"linewidth": 2.4 if is_ours else 1.1, "zorder": 3 if is_ours else 2}
            axes.plot(
                line.support,
                line[statistic],
                color=colour,
                label=_method(line.quantity.iloc[0], column),
                **look,
            )
            if f"{statistic}_low" in line:
                bounds = line[f"{statistic}_low"], line[f"{statistic}_high"]
                axes.fill_between(line.support, *bounds, color=colour, alpha=0.2, linewidth=0)
        for span in ((0, n), (risky, 5 * n)):
            axes.axvspan(*span, color="#f0f0f0", zorder=0)
        axes.set(title=family, xlim=(0, 5 * n))
    figure.supxlabel(
        "Support size (shaded: well-sampled on the left, too large to estimate on the right)", size=10
    )
    figure.supylabel(_NAMES[statistic], size=10)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside right center")
    return figure


def _residuals(residuals: dict[str, Floats]) -> Figure:
    figure, axes = drawing.new_figure(6, 3.8)
    edges = np.histogram_bin_edges(np.concatenate(list(residuals.values())), bins=60)
    for (name, values), colour in zip(residuals.items(), drawing.COLOURS, strict=False):
        density, _ = np.histogram(values, bins=edges, density=True)
        axes.stairs(density, edges, fill=True, alpha=0.5, color=colour, label=name)
    axes.axvline(0, color=drawing.GREY, linestyle=":")
    axes.set(
        xlabel="Estimate minus the expected missing mass",
        ylabel="Density",
        title="72 distributions at n = 10",
    )
    axes.legend()
    return figure
