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
from llm_uq.hashing import share_of
from llm_uq.methods.table import FITTED, METHODS

# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#999999")
GREY = "#777777"
# Each estimator and score has one colour in every figure. The paper's are the easiest to tell apart.
_COLOUR_OF = {
    **dict.fromkeys(("seneca", "self_consistent"), COLOURS[0]),
    **dict.fromkeys(("plugin", "dse"), COLOURS[6]),
    **dict.fromkeys(("chao_shen", "good_turing"), COLOURS[1]),
    **dict.fromkeys(("james_stein", "lee_boehme", "kle", "seneca_chao1_bias_corrected"), COLOURS[2]),
    **dict.fromkeys(("bonachela", "wu_yang", "u_eigv", "seneca_wu_yang"), COLOURS[3]),
    **dict.fromkeys(("chao_wang_jost", "painsky", "se", "seneca_rwc"), COLOURS[4]),
    **dict.fromkeys(("grassberger", "seneca_m"), COLOURS[5]),
    **dict.fromkeys(("valiant_valiant", "pe", "seneca_valiant_valiant"), COLOURS[7]),
    "surprise": "#882255",
    "g_nll": "#999933",
}
_MORE_COLOURS = (
    "#332288",
    "#aa4499",
    "#117733",
    "#8c510a",
    "#44aa99",
    "#cc3311",
    "#6a3d9a",
    "#666600",
    "#ee3377",
)
DASHES = ("--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 2)))
_OTHERS = [key for key in (*METHODS, *FITTED) if key not in _COLOUR_OF]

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


def look_of(key: str) -> dict[str, Any]:
    """Give the colour and the dashes of an estimator or a score. They depend on its name alone."""
    if key in _COLOUR_OF:
        return {"color": _COLOUR_OF[key], "linestyle": "-"}
    number = _OTHERS.index(key) if key in _OTHERS else int(share_of(str(key)) * 1e6)
    dashes, colour = divmod(number, len(_MORE_COLOURS))
    return {"color": _MORE_COLOURS[colour], "linestyle": DASHES[dashes % len(DASHES)]}


def colour_of(key: str) -> str:
    return str(look_of(key)["color"])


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
