"""Which option does a reference name? It may be a letter, the option's text, or an index from 0."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from string import ascii_uppercase

from llm_uq.errors import excerpt
from llm_uq.inputs import question_parts
from llm_uq.inputs.rows import Row
from llm_uq.terminal import log

_LETTER = re.compile(r"\(?([A-Za-z])(?:[.):]\s*(.*))?", re.DOTALL)


def _readings(row: Row, reference: str) -> dict[str, int]:
    """Return the option that the reference names, for each way in which it can be read."""
    choices, labels = question_parts.read_choices(row)
    texts = [_tidy(choice) for choice in choices]
    found = {}
    if reference in labels:
        return {"a letter": labels.index(reference)}
    if letter := _LETTER.fullmatch(reference):
        index = ascii_uppercase.index(letter[1].upper())
        if index < len(texts) and _tidy(letter[2] or "") in ("", texts[index]):
            found["a letter"] = index
    if re.fullmatch(r"[0-9]{1,2}", reference) and int(reference) < len(texts):
        found["an index from 0"] = int(reference)
    if reference in choices:
        found["an option's text"] = choices.index(reference)
    elif _tidy(reference) in texts:
        found["an option's text"] = texts.index(_tidy(reference))
    return found


def _tidy(text: str) -> str:
    return " ".join(text.casefold().split()).rstrip(".")


class OptionKeys:
    """It turns a file's references into letters. Where one is ambiguous, the file's other rows decide."""

    def __init__(self, references: Callable[[], Iterable[tuple[Row, Sequence[str]]]]) -> None:
        self._references = references

    @cached_property
    def _ways_that_always_fit(self) -> set[str]:
        ways = [set(_readings(row, text)) for row, texts in self._references() for text in texts]
        return set.intersection(*filter(None, ways))

    def letter(self, row: Row, reference: str) -> str:
        readings = _readings(row, reference)
        if not readings:
            raise row.error(
                f"the reference '{excerpt(reference)}' is none of the choices. Give the right option's "
                f"letter, its text, or its index counting from 0."
            )
        if len(set(readings.values())) > 1:
            either = " or ".join(f"{way} ({ascii_uppercase[index]})" for way, index in readings.items())
            readings = {way: index for way, index in readings.items() if way in self._ways_that_always_fit}
            if len(readings) != 1:
                raise row.error(
                    f"the reference '{reference}' is ambiguous: it could be {either} among the choices. "
                    "Write the letter with the option's text, as in 'B. 42'."
                )
            log.warning(
                f"{row.source}: some references are ambiguous. Each is read as {next(iter(readings))}, the "
                f"only reading that fits every row."
            )
        return ascii_uppercase[next(iter(readings.values()))]
