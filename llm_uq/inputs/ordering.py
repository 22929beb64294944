"""Warn where a limit takes the first rows of a set that is sorted by subject."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import groupby

from llm_uq.errors import UsageError
from llm_uq.inputs.rows import Row
from llm_uq.terminal import warn_once

SUBJECTS = (
    *("subject", "category", "topic", "domain", "discipline", "subset", "task", "type", "level", "title"),
    *("difficulty", "language", "source", "dataset"),
)


def warn_if_sorted(label: str, rows: Iterable[Row], columns: list[str], taken: int) -> None:
    """Warn if the first `taken` rows, which alone were read, look like one end of a sorted file.

    A column is sorted if it changes its value far less often than a shuffled one.
    """
    values: dict[str, list[str]] = {name: [] for name in columns}
    for row in _readable(rows):
        for name, listed in values.items():
            listed.append(str(row.values.get(name))[:200])
    for name, listed in values.items():
        every = len(set(listed))
        first = len(set(listed[:taken]))
        runs = sum(1 for _ in groupby(listed))
        if first < every and runs < 2 * every and 2 * runs <= len(listed):
            warn_once(
                f"{label} is sorted by '{name}', so its first {taken:,} rows have {first:,} of its "
                f"{every:,} values "
                "and do not stand for the set. Shuffle the file, or raise the limit."
            )
            return


def _readable(rows: Iterable[Row]) -> Iterator[Row]:
    with suppress(UsageError):  # a bad row past the limit is no reason to stop
        yield from rows
