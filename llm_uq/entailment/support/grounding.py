"""Whether a field's value stands in the text that it was extracted from."""

from collections.abc import Collection
from decimal import Decimal
from functools import cached_property

from llm_uq.kinds.fields import FieldPart, MissingValue
from llm_uq.text.mentions import PLACEHOLDER, Mention, find_mentions
from llm_uq.text.words import stems


class SourceText:
    """A text in which a field's value can be looked up.

    `options` are the values that a schema offers, which need stand in no text.
    """

    def __init__(self, text: str, options: Collection[str]) -> None:
        words = stems(text)
        self._words = set(words)
        self._in_order = f" {' '.join(words)} "
        self._options = options
        self._text = text

    @cached_property
    def _values(self) -> set[Mention]:
        return set(find_mentions(self._text).values)

    def support(self, field: FieldPart) -> float | None:
        """Return 1 if its value or its words in a row stand there, and else half the share of its words.

        None for what no text spells out: a boolean, a null, a tool's name, an option, or a missing field.
        """
        value = field.value
        if (
            field.is_call_name
            or isinstance(value, bool | MissingValue | list | dict | None)
            or value in self._options
        ):
            return None
        text = value if isinstance(value, str) else f"{Decimal(str(value)):f}"
        if not (words := stems(text)):
            return None
        share = sum(word in self._words for word in words) / len(words)
        is_in_a_row = share == 1 and (len(words) == 1 or f" {' '.join(words)} " in self._in_order)
        if is_in_a_row:
            return 1.0
        found = find_mentions(text)
        is_stated = found.frame == (PLACEHOLDER,) and any(map(found.values[0].same_as, self._values))
        return 1.0 if is_stated else share / 2
