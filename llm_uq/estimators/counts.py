"""Turn what callers hold (lists, Counters, frames, raw labels) into a checked matrix of counts."""

import sys
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from llm_uq.arrays import Floats, Ints
from llm_uq.errors import UsageError, excerpt
from llm_uq.limits import MAX_COUNT


@dataclass(frozen=True)
class Samples:
    """A sample per row, and what is needed to answer in the caller's own shape."""

    matrix: Ints
    single: bool
    index: Any = None

    def shaped(self, values: Floats) -> Any:
        if self.single:
            return float(values[0])
        if self.index is not None:
            return sys.modules["pandas"].Series(values, index=self.index)
        return values


def read_samples(counts: Any, labels: Iterable[Any] | None) -> Samples:
    if (counts is None) == (labels is None):
        raise UsageError("Give either counts, such as [3, 2, 1], or raw observations as labels=[...].")
    if labels is not None:
        counts = _tally(labels)
    if isinstance(counts, Mapping):
        counts = list(counts.values())
    elif isinstance(counts, Iterable) and not hasattr(counts, "__getitem__"):
        counts = list(counts)
    index = counts.index if hasattr(counts, "columns") and hasattr(counts, "index") else None
    array = _numbers(counts)
    if array.size == 0:
        raise UsageError("The counts are empty. A sample needs at least one observation.")
    if array.ndim not in (1, 2):
        raise UsageError("Counts are a list of whole numbers, or a 2-D table with one sample per row.")
    return Samples(_check(np.atleast_2d(array), array.ndim == 1), array.ndim == 1, index)


def _tally(labels: Iterable[Any]) -> Counter[Any]:
    if isinstance(labels, str | bytes | Mapping) or getattr(labels, "ndim", 1) != 1:
        raise UsageError("labels= takes one sequence of observations, such as ['oak', 'elm', 'oak'].")
    try:
        tally = Counter(labels)
    except TypeError:
        raise UsageError("labels= takes one sequence of hashable observations.") from None
    if any(_is_missing(label) for label in tally):
        raise UsageError("The labels hold a missing value (None or NaN). Drop it, or give it a name.")
    return tally


def _is_missing(label: Any) -> bool:
    try:
        return label is None or bool(label != label)
    except TypeError:  # pandas.NA has no truth value
        return True


def _numbers(counts: Any) -> np.ndarray:
    try:
        array = np.asarray(counts)
    except ValueError:
        raise UsageError("The rows of counts differ in length. Pad the shorter ones with zeros.") from None
    if array.dtype.kind in "iuf":
        return array
    cells = array.ravel().tolist()
    for cell in cells:
        if isinstance(cell, bool) or not (isinstance(cell, int | float | np.number) or _is_missing(cell)):
            raise UsageError(
                f"Counts must be numbers, but one is '{excerpt(cell)}'. Pass raw observations as "
                "labels=[...], and keep a table's names in its index."
            )
    return np.array([np.nan if _is_missing(cell) else cell for cell in cells], float).reshape(array.shape)


def _check(matrix: np.ndarray, single: bool) -> Ints:
    def refuse(bad: np.ndarray, problem: str) -> None:
        if bad.any():
            row, column = np.argwhere(bad)[0]
            place = f"position {column}" if single else f"row {row}, column {column}"
            raise UsageError(f"The count at {place} is {matrix[row, column]}: {problem}")

    if matrix.dtype.kind == "f":
        refuse(~np.isfinite(matrix), "counts cannot be NaN or infinite. Write 0 for a label not seen.")
        refuse(
            matrix != np.floor(matrix),
            "counts are whole numbers, and proportions are not counts. Give how often each label was seen.",
        )
    if matrix.min() < 0 or matrix.max() > MAX_COUNT:
        refuse(matrix < 0, "counts cannot be negative.")
        refuse(matrix > MAX_COUNT, f"counts above {MAX_COUNT:,} are not supported.")
    whole = matrix.astype(np.int64, copy=False)
    empty = np.flatnonzero(whole.sum(axis=1) == 0)
    if len(empty):
        which = "The sample" if single else f"Row {empty[0]}"
        raise UsageError(f"{which} is empty: all its counts are 0. A sample needs at least one observation.")
    return whole
