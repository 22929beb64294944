"""The reliability plot of a calibration."""

from pathlib import Path

import numpy as np

from llm_uq.report import drawing
from llm_uq.stats.calibration.reliability import Reliability


def save_reliability_plot(found: Reliability, score: str, stem: Path) -> None:
    with drawing.style():
        figure, axes = drawing.new_figure(5.2, 5)
        axes.plot([0, 1], [0, 1], color=drawing.GREY, linestyle=":", label="Perfect calibration")
        area = 15 + 300 * found.sizes / np.max(found.sizes)
        axes.scatter(found.predicted, found.observed, area, color=drawing.COLOURS[0], clip_on=False, zorder=3)
        axes.plot(
            found.predicted, found.observed, color=drawing.COLOURS[0], label="Unseen questions (area: number)"
        )
        axes.set(
            xlim=(0, 1), ylim=(0, 1), xlabel="Predicted chance of being wrong", ylabel="Share that was wrong"
        )
        axes.set_title(f"{score}: ECE {found.ece:.3f}, Brier {found.brier:.3f}")
        axes.grid()
        axes.legend(loc="upper left")
        drawing.save(figure, stem)
