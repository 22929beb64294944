"""Whether a field's value stands in the text that it was extracted from."""

from collections.abc import Collection
from decimal import Decimal

from llm_uq.kinds.fields import FieldPart, MissingValue
from llm_uq.text.dates import DATE, read_moment
from llm_uq.text.words import stems


class SourceText:
    """It holds a text in which a field's value can be looked up.

    `options` are the values that a schema offers, which need stand in no text.
    """

    def __init__(self, text: str, options: Collection[str]) -> None:
        words = stems(text)
        self._words = set(words)
        self._in_order = f" {' '.join(words)} "
        self._options = options
        self._dates = {read_moment(found[0]) for found in DATE.finditer(text)} - {None}

    def support(self, field: FieldPart) -> float | None:
        """Return 1 if its words stand there in a row, and else half the share that stand anywhere.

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
        if read_moment(text) in self._dates:
            return 1.0
        if not (words := stems(text)):
            return None
        share = sum(word in self._words for word in words) / len(words)
        is_in_a_row = share == 1 and (len(words) == 1 or f" {' '.join(words)} " in self._in_order)
        return 1.0 if is_in_a_row else share / 2
