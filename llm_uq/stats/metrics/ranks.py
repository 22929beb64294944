"""Checked labels and scores, and the groups of tied scores that every metric here is built on."""

from typing import Any

import numpy as np

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.errors import UsageError

# Scores this close, relative to their size, differ by rounding alone.
_ROUNDING = 1e-14


def as_scores(scores: Any) -> Floats:
    try:
        values = np.asarray(scores, dtype=float)
    except (TypeError, ValueError):
        raise UsageError("Scores must be numbers. Leave out the questions that have none.") from None
    if missing := int((~np.isfinite(values)).sum()):
        raise UsageError(f"{missing} of {values.size} scores are missing or infinite. Leave those out.")
    return values


def check_labels_and_scores(incorrect: Any, scores: Any) -> tuple[Bools, Floats]:
    values = as_scores(scores)
    labels = np.asarray(incorrect)
    if values.ndim != 1 or labels.shape != values.shape:
        raise UsageError(f"Give one label per score; their shapes are {labels.shape} and {values.shape}.")
    try:
        valid = labels.dtype == bool or bool(((labels == 0) | (labels == 1)).all())
    except TypeError:  # pandas.NA has no truth value
        valid = False
    if not valid:
        raise UsageError("Labels must be 0 or 1 (1 = incorrect). Leave out the unjudged questions.")
    return labels.astype(bool), values


def tie_groups(scores: Floats) -> Ints:
    """Return, for each score, the number of its group of ties, counting up from the most certain."""
    order = np.argsort(scores, kind="stable")
    ordered = scores[order]
    groups = np.zeros(len(scores), dtype=np.int64)
    groups[order[1:]] = np.cumsum(np.diff(ordered) > _ROUNDING * np.abs(ordered[1:]))
    return groups


def tally(incorrect: Bools, groups: Ints) -> tuple[Ints, Ints]:
    """Return the incorrect and the correct answers in each group."""
    size = int(groups.max()) + 1
    return np.bincount(groups[incorrect], minlength=size), np.bincount(groups[~incorrect], minlength=size)
