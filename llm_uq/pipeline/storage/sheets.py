"""The answers that a run has drawn at random onto sheets, and the labels that came back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from llm_uq.hashing import digest
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.store import RecordLog
from llm_uq.records import Answers, Question
from llm_uq.traffic.exchange import DRAWN_AT


def sheet_id(cell: Cell, question: Question, answers: Answers) -> str:
    """Name an answer in a way that no spreadsheet takes for a number or a date."""
    return "uq-" + digest(cell.model, cell.dataset, question.id, question.text, answers.judged.text)[:14]


def _pool(cell: Cell) -> str:
    return digest(cell.model, cell.dataset, cell.snapshot.questions)


@dataclass(frozen=True)
class Draw:
    """An answer was drawn at `time` from the rows that `pool` names, as number `place` of its sheet."""

    time: float
    place: int
    pool: str


class Sheets:
    """A run's draws and labels, by the answers' ids on the sheets.

    Both are only added, and the latest counts.

    A sheet joins the random sample once any of it has been read back. Its rows without a label are then part
    of that too. A draw from fewer or more rows than the set now has is no random sample of it.
    """

    def __init__(self, log: RecordLog) -> None:
        self._log = log
        self.draws: dict[str, Draw] = {}
        self.labels: dict[str, bool] = {}
        self._returned: set[float] = set()
        self._pools: set[str] = set()
        for record in log:
            self._note(record)

    def __bool__(self) -> bool:
        return bool(self.labels)

    def _note(self, record: Mapping[str, Any]) -> None:
        self.draws |= {name: Draw(*each) for name, each in record.get("draws", {}).items()}
        self.labels |= record.get("labels", {})
        self._returned |= set(record.get("returned", ()))
        self._pools = {draw.pool for draw in self.draws.values() if draw.time in self._returned}

    def _add(self, record: dict[str, object]) -> None:
        self._log.add(digest("sheets"), record)
        self._note(record)

    def add_draws(self, drawn: Iterable[tuple[Cell, str]], time: float) -> None:
        self._add({"draws": {name: (time, place, _pool(cell)) for place, (cell, name) in enumerate(drawn)}})

    def add_labels(self, labels: Mapping[str, bool]) -> None:
        self._add({"labels": labels, "returned": sorted({self.draws[name].time for name in labels})})

    def draw_of(self, cell: Cell, name: str) -> Draw | None:
        draw = self.draws.get(name)
        return draw if draw and draw.pool == _pool(cell) else None

    def are_of(self, cell: Cell) -> bool:
        """Say whether a sheet of this cell's answers has come back."""
        return bool(self._pools) and _pool(cell) in self._pools

    def applied_to(self, cell: Cell, question: Question, answers: Answers) -> Question:
        """Give the question its label.

        Beside a random sample, a few labels of unknown origin do not count.
        """
        name = sheet_id(cell, question, answers)
        draw, correct = self.draw_of(cell, name), self.labels.get(name, question.correct)
        if draw and draw.time in self._returned:
            columns = {**question.columns, DRAWN_AT: draw.time + draw.place * 1e-6}
            return replace(question, correct=correct, columns=columns)
        return replace(question, correct=None if self.are_of(cell) else correct)
