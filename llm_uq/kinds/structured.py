"""Compare a question's structured answers with each other, and with its references."""

from collections.abc import Iterable, Sequence
from functools import lru_cache

from llm_uq.kinds.fields import FieldTable, Layout, Prose, side_by_side
from llm_uq.kinds.json_values import Structure, structure
from llm_uq.kinds.schemas import defaults_in
from llm_uq.records import Question


class Layouts:
    """It holds the layout of each text, made once. A text that holds no JSON has none."""

    def __init__(self, question: Question) -> None:
        defaults = defaults_in(question.answer_format)

        def layout(text: str | None) -> Layout | None:
            return Layout(found, defaults) if text and (found := structure(text)) else None

        self.of = lru_cache(maxsize=None)(layout)

    def open_prose(self, first: str, second: str) -> list[Prose] | None:
        """Return the pairs of prose on which two answers' agreement turns; None if they differ anyway."""
        ours, theirs = self.of(first), self.of(second)
        return ours.open_prose(theirs) if ours and theirs else None

    def table(self, answer: str | None, others: Iterable[str | None]) -> FieldTable:
        return side_by_side(self.of(answer), list(map(self.of, others)))

    def references(self, answer: str | None, references: Sequence[str]) -> list[Layout]:
        """Return the references that are JSON. A bare number is one only for an answer that is as bare."""
        ours = self.of(answer)
        takes_any = ours is not None and _is_bare(ours.structure)
        return [
            each for each in map(self.of, references) if each and (takes_any or not _is_bare(each.structure))
        ]


def _is_bare(found: Structure) -> bool:
    return not isinstance(found.value, dict | list)
