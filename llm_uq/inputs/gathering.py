"""Join the rows of a file that has one per sample, or a batch's output with its input."""

import os
import pickle
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from tempfile import TemporaryFile
from typing import Any, Self

from llm_uq import limits
from llm_uq.errors import excerpt
from llm_uq.hashing import digest
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row
from llm_uq.records import Answers, Question


class _Shelf:
    """A shelf keeps values in a temporary file, so that memory does not grow with a log's texts."""

    def __init__(self) -> None:
        self._file = TemporaryFile()  # noqa: SIM115 (closed by __exit__)

    def put(self, value: Any) -> int:
        """Keep a value, and return its place."""
        place = self._file.seek(0, os.SEEK_END)
        pickle.dump(value, self._file)
        return place

    def take(self, place: int) -> Any:
        self._file.seek(place)
        return pickle.load(self._file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()


class RowGroups(_Shelf):
    """The rows of a file, grouped by a key. The groups come in the order of their first rows."""

    def __init__(self) -> None:
        super().__init__()
        self._places: dict[str, list[int]] = {}
        self._questions = set[int]()

    def add(self, key: Any, row: Row, question: Question) -> None:
        places = self._places.setdefault(digest(key), [])
        places.append(self.put((row, question)))
        self._questions.add(hash(question.key))
        if len(places) > limits.MAX_SAMPLES:  # the rest of the file need not be read to know that
            raise row.error(f"this question has too many samples; the limit is {limits.MAX_SAMPLES:,}.")

    @property
    def has_several_rows(self) -> bool:
        return any(len(places) > 1 for places in self._places.values())

    @property
    def repeats_a_question(self) -> bool:
        return len(self._questions) < len(self._places)

    def __iter__(self) -> Iterator[list[tuple[Row, Question]]]:
        return (list(map(self.take, places)) for places in self._places.values())


def gather_samples(groups: Iterable[list[tuple[Row, Question]]]) -> Iterator[tuple[Row, Question]]:
    """Return one question per group of rows. The first answer is the one judged, and keeps its label."""
    for group in groups:
        row, first = group[0]
        every = [question.answers for _, question in group if question.answers]
        if len(group) == 1:
            yield row, first
            continue
        samples = [
            each for answers in every for each in answers.samples or filter(None, [answers.best_guess])
        ]
        if len(samples) > limits.MAX_SAMPLES:
            raise row.error(
                f"this question has {len(samples):,} samples; the limit is {limits.MAX_SAMPLES:,}."
            )
        greedy = next((answers.greedy for answers in every if answers.greedy), None)
        guess = every[0].best_guess if every[0].samples else None  # one that stands beside a sample
        is_first_judged = greedy is None or every[0].greedy is not None
        yield (
            row,
            replace(
                first,
                answers=Answers(samples, greedy, guess, every[0].by_source),
                correct=first.correct if is_first_judged else None,
            ),
        )


def join_batch(outputs: Iterable[Row], inputs: Sequence[Iterable[Row]]) -> Iterator[Row]:
    """Return each line of a batch's output with the columns of its input lines, in the input's order."""
    with _Shelf() as shelf:
        known = _shelve_inputs(inputs, shelf)
        replies: dict[str | None, list[int]] = {}
        for row in outputs:
            name = cells.optional_text(row, "custom_id")
            if name not in known:
                raise row.error(
                    f"its custom_id '{excerpt(name)}' is not in the input file. Give --answers and "
                    "--questions together only for a batch's output and the input that it came from."
                )
            replies.setdefault(name, []).append(shelf.put(row))
        for name, places in known.items():
            asked = {column: value for place in places for column, value in shelf.take(place).items()}
            rows = list(map(shelf.take, replies.get(name, ())))
            for row in rows or [Row(f"request {name}", {"custom_id": name, "response": None})]:
                yield replace(row, values=asked | row.values)


def _shelve_inputs(inputs: Sequence[Iterable[Row]], shelf: _Shelf) -> dict[str, list[int]]:
    """Give the places of each id's input lines."""
    known: dict[str, list[int]] = {}
    for rows in inputs:
        seen = set[str]()
        for row in rows:
            name = cells.optional_text(row, "custom_id") or cells.optional_text(row, "id")
            if name is None:
                raise row.error("there is no 'custom_id' or 'id' to join the batch's output by. Add one.")
            if name in seen:
                raise row.error(
                    f"the id '{excerpt(name)}' is on an earlier line too. Give each line its own."
                )
            seen.add(name)
            known.setdefault(name, []).append(shelf.put(row.values))
    return known
