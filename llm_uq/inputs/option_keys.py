"""Which option does a reference name? It may be a letter, the option's text, or an index from 0."""

import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property
from string import ascii_uppercase

from llm_uq.errors import excerpt
from llm_uq.inputs import question_parts
from llm_uq.inputs.rows import Row
from llm_uq.kinds.choice import as_set
from llm_uq.terminal import log, warn_once

_LETTER = re.compile(r"\(?([A-Za-z])(?:[.):]\s*(.*))?", re.DOTALL)
_BETWEEN = re.compile(r"\s*[,;|&]\s*(?:and )?| and |(?<=\b\w) (?=\w\b)")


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


def _split_several(row: Row, reference: str) -> list[str]:
    """Split "AC", "A, C" or "0, 2" into its options, unless it names one as it stands."""
    if _readings(row, reference):
        return [reference]
    parts = list(reference) if re.fullmatch("[A-Z]+", reference) else _BETWEEN.split(reference)
    are_options = len(set(parts)) == len(parts) and all(_readings(row, part) for part in parts)
    return parts if are_options else [reference]


def _tidy(text: str) -> str:
    return " ".join(text.casefold().split()).rstrip(".")


class OptionKeys:
    """OptionKeys turns a file's references into letters.

    Where one is ambiguous, the file's other rows decide.
    """

    def __init__(self, references: Callable[[], Iterable[tuple[Row, Sequence[str]]]]) -> None:
        self._references = references

    @cached_property
    def _ways_that_always_fit(self) -> set[str]:
        ways = [
            set(_readings(row, part))
            for row, texts in self._references()
            for text in texts
            for part in _split_several(row, text)
        ]
        return set.intersection(*filter(None, ways))

    def key(self, row: Row, references: Sequence[str]) -> str:
        """Return the right option's letter. Several options, as a list or as in "AC", are one answer."""
        letters = {self._letter(row, part) for each in references for part in _split_several(row, each)}
        if len(letters) > 1:
            warn_once(
                f"{row.source}: some questions have several right options, and only that whole set is "
                "correct. The default prompt asks for one option, so for new answers give a --prompt."
            )
        return as_set(letters)

    def _letter(self, row: Row, reference: str) -> str:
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
