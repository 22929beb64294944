"""Find the quantities, dates and times that a text mentions, and the words around them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, zip_longest
from typing import Literal

from llm_uq.text.caching import cached_by_length
from llm_uq.text.dates import DATE, TIME, Moment, read_moment
from llm_uq.text.markup import strip_markup
from llm_uq.text.numbers import SPELLED_NUMBER, read_number
from llm_uq.text.quantities import CURRENCY, Quantity, may_be_labels, quantity_at, spelled_amounts
from llm_uq.text.units import read_unit
from llm_uq.text.values import compare_values
from llm_uq.text.words import stems

# It stands for a value among the other words of a text.
PLACEHOLDER = "<value>"
# Values are compared each with each, so only so many of a text take part.
MOST_VALUES = 20

_MAY_HAVE_VALUES = re.compile(
    rf"\d|{SPELLED_NUMBER.pattern}|\b(?:half|dozen|noon|midday|midnight)\b|^an? \w+\W*$", re.IGNORECASE
)
_NUMBER_START = re.compile(rf"(?<![\w.:/])(?<![A-Za-z]-)(?:(?<![)%°])-)?(?:minus |{CURRENCY})?-?\.?\d")
_PART_OF_A_NAME = re.compile(r"[A-Za-z\d]|[.:/]\d")
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"[−‐‑]|(?<![\w] )(?<!\w)–(?=\d)", "-"),
        (r"[ \u00a0\u202f]+", " "),
        (r"\b(?:AD|A\.D\.) (\d+)\b", r"\1 AD"),
        (r"\b([12]\d)(\d\d)[-–](?=\d\d\b(?![-/.]\d))", r"\1\2-\1"),  # 1939-45
        (r"\b(\d{1,4})([-–]| to )(?=\d{1,4} ((?:[mb]illion|thousand)\b|BC|[apAP]\.?[mM]\b))", r"\1 \3 to "),
    ]
]
_LOWER = (
    "at least|no (?:fewer|less) than|minimum of|(?:more|greater|older|longer|later|higher) than|over|above|"
    "after"
)
_UPPER = (
    "at most|no (?:more|later) than|maximum of|(?:less|fewer|younger|shorter|earlier|lower) than|up to|under|"
    "below|before"
)
_BOUND = re.compile(rf"(?:\b(?:(?P<lower>{_LOWER})|(?P<upper>{_UPPER})) |(?P<sign>[<>≤≥]) ?)$", re.IGNORECASE)
_INTERNATIONAL = re.compile(
    r"[-€$£]?\d+(?:[.,]\d\d?)? ?(?:[%€$£]|°[CF]|[A-Za-zµ]{1,2}(?:/[a-z]{1,2})?)?|\d{4}-\d\d-\d\d|\d\d?:\d\d"
)


@dataclass(frozen=True)
class Mention:
    """A value as a text states it. `bound` is "lower" after words such as "at least"."""

    value: Quantity | Moment
    text: str
    bound: Literal["lower", "upper"] | None = None

    @property
    def has_unit(self) -> bool:
        """Say whether it is more than a bare number."""
        return isinstance(self.value, Moment) or bool(self.value.units) or self.value.is_percent

    @property
    def figures(self) -> list[str]:
        """Return its numbers as they are written, without unit or scale."""
        written = re.findall(r"\d+(?:\.\d+)?", self.text)
        return [figure.lstrip("0") for figure in written if figure != "00"]

    def same_as(self, other: "Mention") -> bool | None:
        a, b = self.value, other.value
        same = compare_values(a, b)
        return (
            None
            if same and isinstance(a, Quantity) and isinstance(b, Quantity) and may_be_labels(a, b)
            else same
        )

    @property
    def reads_alike_everywhere(self) -> bool:
        """Say whether it is written so that it means the same in any language."""
        return _INTERNATIONAL.fullmatch(self.text) is not None

    def is_confused_with(self, other: "Mention") -> bool:
        """Say whether the two have the same figures and yet differ, as 3 AM and 3 PM or 5 mg and 5 g do."""
        is_alike = self.figures == other.figures and bool(self._measures() & other._measures())
        return is_alike and self.same_as(other) is False

    def _measures(self) -> set[str]:
        if isinstance(self.value, Moment):
            return set() if self.value.is_date else {"time of day"}
        return {unit.measures for unit in self.value.units}


@dataclass(frozen=True)
class Mentions:
    """A text's values, and the pieces of text before, between and after them."""

    values: tuple[Mention, ...] = ()
    pieces: tuple[str, ...] = ()

    @cached_property
    def frame(self) -> tuple[str, ...]:
        """List the stems of its other words, with a placeholder for each value."""
        return tuple(word for piece in self.pieces for word in (*stems(piece), PLACEHOLDER))[:-1]

    @cached_property
    def distinct(self) -> list[Mention]:
        """List its first values, each spelling once."""
        return list({each.text: each for each in self.values}.values())[:MOST_VALUES]

    def spelled_like(self, other: "Mentions", are_amounts: bool = False) -> str:
        """Give the text, with each value that the other has too in the other's spelling.

        With `are_amounts`, 2.50 is 2.5. A unit is never added or dropped.
        """

        def equals(x: Mention, y: Mention) -> bool:
            is_alike = x.has_unit == y.has_unit or ("%" in x.text + y.text and x.figures != y.figures)
            return is_alike and bool(compare_values(x.value, y.value) if are_amounts else x.same_as(y))

        theirs = other.distinct
        spellings = {x.text: next((y for y in theirs if equals(x, y)), x).text for x in self.distinct}
        texts = (spellings.get(each.text, each.text) for each in self.values)
        return "".join(chain(*zip_longest(self.pieces, texts, fillvalue="")))


@cached_by_length
def find_mentions(text: str) -> Mentions:
    """Find every value in a text. With none, the frame is left empty too."""
    if not _MAY_HAVE_VALUES.search(text):
        return Mentions()
    text = _in_digits(strip_markup(text).strip())
    values, pieces, position = [], [], 0
    for start, end, value in _find_values(text):
        before = text[position:start]
        values.append(Mention(value, text[start:end], _read_bound(before[-20:])))
        pieces.append(before)
        position = end
    return Mentions(tuple(values), (*pieces, text[position:])) if values else Mentions()


def read_alike_everywhere(text: str) -> bool:
    """Say whether the values that English rules find in a text are those of any language."""
    return all(each.reads_alike_everywhere and each.text in text for each in find_mentions(text).values)


def _read_bound(before: str) -> Literal["lower", "upper"] | None:
    if (found := _BOUND.search(before)) is None:
        return None
    return "lower" if found["lower"] or found["sign"] in (">", "≥") else "upper"


def _find_values(text: str) -> Iterator[tuple[int, int, Quantity | Moment]]:
    moments = {
        found.start(): (found.end(), moment)
        for pattern in (TIME, DATE)
        for found in pattern.finditer(text)
        if (moment := read_moment(found[0]))
    }
    position = 0
    for start in sorted({*moments, *(found.start() for found in _NUMBER_START.finditer(text))}):
        if start < position:
            continue
        if start in moments:
            position = moments[start][0]
            yield start, position, moments[start][1]
        elif (found := quantity_at(text, start)) and not _PART_OF_A_NAME.match(text, found[1]):
            position = found[1]
            yield start, position, found[0]


def _in_digits(text: str) -> str:
    """Write the text's numbers with digits, in one spelling."""
    if (alone := re.fullmatch(r"[Aa]n? ([a-z]{3,})\W*", text)) and read_unit(alone[1]):
        return f"1 {alone[1]}"
    text = SPELLED_NUMBER.sub(_spell_with_digits, spelled_amounts(text))
    for pattern, replacement in _REWRITES:
        text = pattern.sub(replacement, text)
    return text


def _spell_with_digits(found: re.Match[str]) -> str:
    """Rewrite a number in words. "Nineteen eighty" stays, and so does a "one" that may be a pronoun."""
    words = re.split("[ -]", found[0].lower())
    number = read_number(words, 0)
    if number is None or number[1] != len(words):
        return found[0]
    if words == ["one"] and found.string.strip(".! ") != found[0]:
        following = re.match(r" ([a-z]{3,})\b", found.string[found.end() : found.end() + 30])
        return "1" if following and read_unit(following[1]) else found[0]
    return number[0]
