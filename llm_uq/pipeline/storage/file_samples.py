"""Let the models of a run's answers files stand in as each other's helpers."""

from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

from llm_uq.pipeline.storage.snapshots import Snapshot
from llm_uq.records import Answer, Question


class FileSamples:
    """One model's samples in the answers files `sets`. They are read when first needed."""

    def __init__(self, read: Callable[[Snapshot], Iterable[Question]]) -> None:
        self._read = read
        self.sets: list[Snapshot] = []

    @cached_property
    def by_question(self) -> dict[str, Sequence[Answer]]:
        return {
            question.key: [
                Answer(each.text, cut_off=each.cut_off, withheld=each.withheld)
                for each in question.answers.samples or [question.answers.judged]
            ]
            for snapshot in self.sets
            for question in self._read(snapshot)
            if question.answers
        }
