"""The simulation's figures."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from llm_uq.arrays import Floats
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.estimators.supports import inverse_floor
from llm_uq.report import drawing
from llm_uq.studies.contestants import Contest
from llm_uq.studies.families import BY_NAME
from llm_uq.studies.outputs.panels import add_legend, draw_line, new_panels
from llm_uq.studies.simulating import Simulation, rows_of

_STATISTICS = {"rmse": "RMSE", "bias": "Bias", "variance": "Variance"}
# The estimators and the family that the paper's first two figures show.
_FIVE = ("plugin", "james_stein", "bonachela", "chao_shen", "seneca")
_EXAMPLE = "Zipf-0.5"
# A line may leave the panel, if it climbs to this many times the highest point of all other lines.
_SPIKE = 3


def write_simulation_figures(found: Simulation, out: Path) -> None:
    folder = out / "figures"
    first = found.contests[0]
    five = replace(first, contestants=[each for each in first.contestants if each.method in _FIVE])
    with drawing.style():
        for contest in found.contests:
            for statistic in _STATISTICS if contest.n == first.n else ["rmse"]:
                name = contest.name.replace("rmse", statistic)
                drawing.save(_by_family(found.cells, contest, statistic), folder / name)
        if len(_FIVE) == len(five.contestants) < len(first.contestants):
            drawing.save(_by_family(found.cells, five, "rmse"), folder / f"{first.name}_five")
        if found.residuals:
            figure, axes = drawing.new_figure(6, 3.8)
            _draw_residuals(axes, found.residuals)
            axes.set_title(f"All distributions at n = {first.n}")
            drawing.save(figure, folder / "residuals")
            if _EXAMPLE in set(found.cells.family):
                drawing.save(_overview(found, five), folder / "overview")


def _by_family(cells: pd.DataFrame, contest: Contest, statistic: str) -> Figure:
    rows = rows_of(cells, contest)
    families = rows.groupby("family", sort=False)
    figure, panels = new_panels(len(families), 4, 2.5, 2.7, sharex=True, sharey=True)
    for axes, (family, of_family) in zip(panels, families, strict=True):
        _draw_family(axes, of_family, contest, statistic)
        axes.set_title(str(family))
    title = f"{contest.subject} at n = {contest.n}"
    peaks = rows.groupby("column")[statistic].max().sort_values()
    if statistic != "bias" and len(peaks) > 2 and peaks.iloc[-1] > _SPIKE * peaks.iloc[-2] > 0:
        panels[0].set_ylim(0, 1.5 * peaks.iloc[-2])
        highest = next(each.title for each in contest.contestants if each.column == peaks.index[-1])
        title += f" ({highest} leaves the scale, and reaches {peaks.iloc[-1]:.2g})"
    figure.suptitle(title)
    figure.supxlabel(
        "Support size (shaded: well-sampled on the left, too large to estimate on the right)", size=10
    )
    figure.supylabel(_STATISTICS[statistic], size=10)
    add_legend(figure, panels[0])
    return figure


def _draw_family(axes: Any, rows: pd.DataFrame, contest: Contest, statistic: str) -> None:
    for each in contest.contestants:
        draw_line(axes, rows[rows.column == each.column], "support", statistic, each.method, each.title)
    n = contest.n
    for span in ((0, n), (min(inverse_floor(Fingerprint.of([1] * n)), 5 * n), 5 * n)):
        axes.axvspan(*span, color="#f0f0f0", zorder=0)
    axes.set_xlim(0, 5 * n)


def _draw_residuals(axes: Any, residuals: dict[str, Floats]) -> None:
    edges = np.histogram_bin_edges(np.concatenate(list(residuals.values())), bins=60)
    for name, values in residuals.items():
        density, _ = np.histogram(values, bins=edges, density=True)
        colour = drawing.GREY if name == "Oracle" else drawing.colour_of("seneca")
        axes.stairs(density, edges, fill=True, alpha=0.5, color=colour, label=name)
    axes.axvline(0, color=drawing.GREY, linestyle=":")
    axes.set(xlabel="Estimate minus the expected missing mass", ylabel="Density")
    axes.legend()


def _overview(found: Simulation, five: Contest) -> Figure:
    """Show why a small sample misleads, how well SENECA finds the missing mass, and what that gains."""
    figure, (sample, residuals, errors) = drawing.new_figure(12, 3.6, 1, 3)
    n = five.n
    random = np.random.default_rng(found.seed)
    p = BY_NAME[_EXAMPLE].probabilities(n, random)
    counts, labels = random.multinomial(n, p), np.arange(1, n + 1)
    missed = counts == 0
    sample.bar(labels[~missed] - 0.2, p[~missed], 0.4, color="#bbbbbb", label="True probability")
    sample.bar(
        labels[missed] - 0.2,
        p[missed],
        0.4,
        color="white",
        edgecolor=drawing.GREY,
        hatch="////",
        label=f"Not seen: a missing mass of {p[missed].sum():.2f}",
    )
    sample.bar(labels + 0.2, counts / n, 0.4, color=drawing.colour_of("plugin"), label="Share of the sample")
    sample.set(title=f"A. One sample of {n} from {_EXAMPLE}", xlabel="Label", ylabel="Probability")
    sample.set_ylim(0, 1.45 * max(p.max(), counts.max() / n))
    sample.locator_params(axis="x", integer=True)
    sample.legend()
    _draw_residuals(residuals, found.residuals)
    residuals.set_title("B. SENECA's missing mass")
    _draw_family(errors, rows_of(found.cells[found.cells.family == _EXAMPLE], five), five, "rmse")
    errors.set(title=f"C. Entropy of {_EXAMPLE} at n = {n}", xlabel="Support size", ylabel="RMSE")
    errors.legend()
    return figure
