"""Name the outputs of a release that kept no list of them."""

from pathlib import Path

_TABLES = (
    "scores auroc pooled comparisons comparisons_by_cell metrics quality agreement judges auroc_by_judge "
    "auroc_by_group sentences sentence_metrics fields field_metrics learned second_opinion fallback "
    "auroc_by_samples auroc_by_cost fallback_by_cost"
)
_FIGURES = "summary pooled cells grid forest roc rejection samples cost fallback fallback_cost"
_NAMES = [
    *(f"{name}.csv" for name in _TABLES.split()),
    *(f"figures/{name}.{suffix}" for name in _FIGURES.split() for suffix in ("png", "pdf")),
    *("report.html", "ranking.md", "ranking.tex", "model_by_set.md", "model_by_set.tex", "model_by_set.txt"),
]


def list_earlier_outputs(folder: Path) -> list[str]:
    """List the files that such a release wrote into a run's folder, for any of its judges."""
    places = [place for place in (folder, *folder.glob("judges/*")) if (place / "quality.csv").is_file()]
    return [(place / name).relative_to(folder).as_posix() for place in places for name in _NAMES]
