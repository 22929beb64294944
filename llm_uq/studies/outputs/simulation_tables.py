"""The simulation's tables: as Markdown, LaTeX and CSV, and in the terminal."""

from pathlib import Path

import numpy as np
import pandas as pd

from llm_uq.files import write_text
from llm_uq.report import console, tables
from llm_uq.report.exhibits import Exhibit
from llm_uq.report.formats import number
from llm_uq.studies.contestants import Contest
from llm_uq.studies.simulating import Simulation, rows_of

_GAP = "SENECA's gap"


def write_simulation_tables(found: Simulation, out: Path) -> None:
    page = []
    for contest in found.contests:
        table = _exhibit(found, contest, with_intervals=True)
        body = tables.markdown(table.header, table.rows, table.labels)
        page.append(f"## {_heading(found, contest)}\n\n{body}\n{' '.join(table.notes)}\n")
        latex = tables.latex(table.header, table.rows, table.labels, table.notes, table.places)
        write_text(out / f"{contest.name}.tex", latex)
    write_text(out / "tables.md", "\n".join(page))
    for file, is_ablation in (("tables", False), ("ablation", True)):
        contests = [contest for contest in found.contests if (contest.kind == "ablation") == is_ablation]
        if long := {contest.name: rows_of(found.regimes, contest) for contest in contests}:
            tables.write_csv(
                pd.concat(long, names=["table"]).reset_index("table").round(6), out / f"{file}.csv"
            )
    tables.write_csv(found.cells.round(6), out / "cells.csv")
    if found.residuals:
        summary = [(name, r.mean(), r.std(), np.sqrt(np.mean(r**2))) for name, r in found.residuals.items()]
        residuals = pd.DataFrame(summary, columns=["estimate", "mean", "sd", "rmse"])
        tables.write_csv(residuals.round(6), out / "residuals.csv")


def show_simulation(found: Simulation) -> None:
    """Print the main tables. Their intervals would not fit a terminal, so only the files have them."""
    for contest in found.contests:
        if contest.kind != "ablation":
            table = _exhibit(found, contest, with_intervals=False)
            console.say(f"\n{_heading(found, contest)}", "bold")
            console.show_table(table.header, table.rows, table.labels)
            console.say(" ".join(table.notes))


def write_and_show_coverage(coverage: pd.DataFrame, out: Path) -> None:
    tables.write_csv(coverage.round(3), out / "coverage.csv")
    wide = coverage.pivot_table("coverage", ["n", "labels"], "method", sort=False)
    console.say("\nHow often the 95% interval holds the true entropy", "bold")
    rows = [[*sizes, *(f"{share:.1%}" for share in row)] for sizes, row in wide.iterrows()]
    console.show_table(["n", "Labels", *wide.columns], rows, labels=2)


def _heading(found: Simulation, contest: Contest) -> str:
    method = "exact" if found.trials is None else f"{found.trials:,} trials"
    return f"{contest.subject}, mean RMSE at n = {contest.n} ({method})"


def _exhibit(found: Simulation, contest: Contest, with_intervals: bool) -> Exhibit:
    rmse, low, high = (found.wide(contest, value) for value in ("rmse", "ci_low", "ci_high"))
    decimals = 3 if contest.quantity == "missing_mass" else 2
    header = ["Family", "Regime", *rmse.columns]
    shown = rmse.map(lambda value: f"{value:.{decimals}f}")
    # Figures that are printed alike share their place.
    places: dict[tables.Place, int] = {}
    for row, values in enumerate(shown.to_numpy()):
        places |= tables.find_places({(row, 2 + column): -float(text) for column, text in enumerate(values)})
    key = ", ".join(
        f"{each.column}: {each.title}" for each in contest.contestants if each.column != each.title
    )
    notes = [f"{key}."] if key else []
    if with_intervals and found.trials:
        shown += np.maximum(rmse - low, high - rmse).map(lambda side: f" ±{side:.3f}")
        notes.append("After ± stands the longer side of the 95% interval.")
    if "SENECA" in rmse and len(rmse.columns) > 1:
        gaps = rmse.SENECA / rmse.drop(columns="SENECA").min(axis=1) - 1
        shown[_GAP] = gaps.replace(np.inf, np.nan).map(lambda gap: number(gap, "+.0%"))
        header.append(_GAP)
        notes.append("The gap is by how much SENECA's error exceeds the lowest of the others.")
    return Exhibit(header, shown.reset_index().to_numpy().tolist(), notes, 2, places)
