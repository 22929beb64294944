"""The look that all figures share, and how they are saved."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from llm_uq.files import replacing

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
GREY = "#777777"

_STYLE: Any = {
    "text.parse_math": False,  # a $ in a model's name is text
    "font.size": 10,
    "axes.titlesize": 11,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "legend.frameon": False,
    "pdf.fonttype": 42,
}


@contextmanager
def style() -> Iterator[None]:
    """Draw and save inside this."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def new_figure(
    width: float, height: float, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, min(height, 60)), layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def save(figure: Figure, stem: Path) -> bytes:
    """Write a PDF and a PNG. Returns the PNG."""
    png, pdf = io.BytesIO(), io.BytesIO()  # matplotlib would hide a full disk behind an error of its own
    figure.savefig(png, format="png", dpi=150)
    figure.set_layout_engine("none")  # the layout is settled, and is most of the cost
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    for suffix, content in (("png", png), ("pdf", pdf)):
        with replacing(stem.with_name(f"{stem.name}.{suffix}")) as scratch:
            scratch.write_bytes(content.getvalue())
    return png.getvalue()


def draw_intervals(axes: Any, y: Any, value: Any, low: Any, high: Any, **look: Any) -> None:
    """Draw dots with horizontal intervals."""
    axes.hlines(y, low, high, color=look.get("color"), linewidth=1.5)
    axes.scatter(value, y, zorder=3, clip_on=False, **look)
