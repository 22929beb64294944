"""Compare two answers by value: as numbers, dates, formulas, or tuples, sets and equations of them."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, TypeGuard

from llm_uq.text import algebra
from llm_uq.text.caching import cached_by_length
from llm_uq.text.dates import Moment, read_moment, same_moment
from llm_uq.text.markup import strip_markup
from llm_uq.text.quantities import Quantity, read_quantity, same_quantity
from llm_uq.text.words import YES_OR_NO

_LONGEST = 400
# A decimal with this many places stands for the fraction or the root that it rounds.
_ROUNDED = 4
_TIDY = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"\\(?:left|right|displaystyle)\b|(?<!\\)\\[!,;]|\^ ?\{?\\circ\}?", ""),
        (r"\\[dt]frac", r"\\frac"),
        (r"\\([$%])", r"\1"),
        (r"\{([,.])\}", r"\1"),
        (r"(?<!\\)\\ |\\q?quad\b|[~\s]+", " "),
        (r"[−–‐‑]", "-"),
        (r"\\leq?\b|<=", "≤"),
        (r"\\geq?\b|>=", "≥"),
        (r"\\approx\b", "≈"),
        (r"(?i)^(?:≈|about\b|approximately\b|approx\.|around\b|roughly\b|exactly\b) ?", ""),
        (r"(?<![A-Za-z]\.[A-Za-z])[.。,;]+$|(?<!\d)!+$", ""),
        (r"""^["“'‘](.*)["”'’]$""", r"\1"),
    ]
]
_VULGAR = re.compile("[¼-¾⅐-⅞]")
_MATRIX = re.compile(r"\\begin\{[pb]?matrix\}(.*)\\end\{[pb]?matrix\}")
_STRUCTURE = re.compile(r"[\\^=<>√π]|\w ?[+*/] ?\w|\w - \w|\d-[a-z]\b|\b[a-z]-\d|[(\[{][^,]+,|\d:\d")
_MIRRORED = {">": "<", "≥": "≤"}


@dataclass(frozen=True)
class Formula:
    """A formula is a mathematical expression, with its values at a few points.

    `values` is None for one too large to work out, which equals only its own spelling.
    """

    spelling: str
    values: tuple[algebra.Number, ...] | None


@dataclass(frozen=True)
class Group:
    """Values with a shape, such as "()" or "[)" for tuples and intervals, "=" or "<".

    The shape is "{}" if their order means nothing, and "," for a bare list, whose order may.
    """

    shape: str
    members: tuple["Value", ...]


Value = Quantity | Moment | Formula | Group | bool


def tidy(text: str) -> str:
    """Return the answer without its decoration, in one spelling."""
    text = strip_markup(text[:_LONGEST]).strip()
    if not text.isascii():
        text = _VULGAR.sub(
            lambda found: " " + unicodedata.normalize("NFKC", found[0]).replace("⁄", "/"), text
        )
        text = "".join(c if c in "²³" else unicodedata.normalize("NFKC", c) for c in text)
    for pattern, replacement in _TIDY:
        text = pattern.sub(replacement, text).strip()
    return text


@cached_by_length
def read_value(text: str) -> Value | None:
    """Return the value that the whole text is, or None if it is other text."""
    if len(text) > _LONGEST:
        return None
    text = tidy(text)
    return YES_OR_NO[text.lower()] if text.lower() in YES_OR_NO else _read(text, 0)


def has_structure(text: str) -> bool:
    """Say whether it is a formula, a tuple or a time, whose meaning a bag of words would lose."""
    return _STRUCTURE.search(text[:_LONGEST]) is not None and read_value(text) is not None


def _read(text: str, depth: int) -> Value | None:
    text = text.strip()
    if not text or depth > 4:
        return None
    if found := read_moment(text) or read_quantity(text):
        return found
    if (shaped := _split_shape(text)) is not None:
        members = [value for part in shaped[1][:20] if (value := _read(part, depth + 1)) is not None]
        return Group(shaped[0], tuple(members)) if len(members) == len(shaped[1]) else None
    latex = algebra.as_latex(text)
    is_range, is_word = re.fullmatch(r"\d+(?:-\d+)+", text), re.fullmatch(r"\D*[A-Za-z]{2}\D*", text)
    if is_range or (is_word and not re.search(r"[\\+^]", latex)) or not algebra.is_formula(latex):
        return None
    values = algebra.evaluate_formula(latex)
    is_too_large = re.search(r"[\^!]|\d[eE][-+]?\d", latex)
    return Formula(re.sub(r"[ {}]", "", latex), values) if values or is_too_large else None


def _split(text: str, separator: str) -> list[str]:
    """Split at the separators that are outside all brackets."""
    parts, depth, start = [], 0, 0
    for found in re.finditer(rf"[(\[{{]|[)\]}}]|(?P<at>{separator})", text):
        depth += (found[0] in "([{") - (found[0] in ")]}")
        if depth < 0:
            return [text]
        if found["at"] and not depth:
            parts.append(text[start : found.start()])
            start = found.end()
    return [*parts, text[start:]]


def _split_shape(text: str) -> tuple[str, list[str]] | None:
    """Return the shape and the parts of a text that is made of several values."""
    has_thousands = re.search(r"\d,\d{3}", text) and re.search(", | and | or ", text)
    comma = ", " if has_thousands else ","
    parts = _split(text, rf"(?:{comma}|;)(?: ?and | ?or )?| and | or |\\cup|∪")
    if len(parts) > 1:
        names = {found[1] for part in parts if (found := re.match(r"\s*([A-Za-z]) ?=", part))}
        # "x = 2, y = 3" is not "x = 3, y = 2", while "x = 2 or x = 3" has no order.
        if len(names) == len(parts):
            return "()", sorted(parts, key=str.lstrip)
        return ("{}" if names or re.search(r"\b(?:and|or|cup)\b|∪", text) else ","), parts
    parts = _split(text, r"[=≈]|\\in\b")
    if len(parts) > 1:  # "x = 5" and "2 + 3 = 5" are both 5
        is_named = re.fullmatch(r"\s*\\?[A-Za-z]+(?:_\w)?(?:\(\w\))?\s*|[^A-Za-z]*", parts[0])
        return ("", parts[-1:]) if is_named or len(parts) > 2 else ("=", parts)
    parts = _split(text, "[<>≤≥]")
    if len(parts) > 1:
        signs = re.findall("[<>≤≥]", text)
        if set(signs) <= _MIRRORED.keys():
            signs = [_MIRRORED[sign] for sign in reversed(signs)]
            parts = parts[::-1]
        return _as_interval(signs, parts) or ("".join(signs), parts)
    parts = _split(text, ":")
    if len(parts) > 1:
        return ":", parts
    parts = re.split(r"\\pm|±", text)
    if len(parts) == 2:
        return "{}", [sign.join(parts) for sign in "+-"]
    if matrix := _MATRIX.fullmatch(text):
        return "()", [f"({row.replace('&', ',')})" for row in matrix[1].split(r"\\") if row.strip()]
    if inner := re.fullmatch(r"\\?([(\[{])(.*?)\\?([)\]}])", text):
        parts = _split(inner[2], ", " if ", " in inner[2] and re.search(r"\d,\d{3}", inner[2]) else "[,;]")
        if len(parts) > 1 or text.startswith("\\{"):
            return inner[1] + inner[3], parts
    return None


def _as_interval(signs: list[str], parts: list[str]) -> tuple[str, list[str]] | None:
    """Give the interval that a rising inequality in one letter is: 2 < x ≤ 7 is (2, 7]."""
    letters = [place for place, part in enumerate(parts) if re.fullmatch(r"\s*[A-Za-z]\s*", part)]
    if (
        len(letters) != 1
        or not set(signs) <= {"<", "≤"}
        or (len(parts), *letters) not in ((3, 1), (2, 0), (2, 1))
    ):
        return None
    if len(parts) == 2:
        signs, parts = (["<", *signs], ["-∞", *parts]) if letters == [0] else ([*signs, "<"], [*parts, "∞"])
    return ("(" if signs[0] == "<" else "[") + (")" if signs[1] == "<" else "]"), parts[::2]


def same_value(first: str, second: str, is_ordered: bool = False) -> bool | None:
    """Say whether two answers are the same value. None if one is no value, or if that cannot be told.

    With `is_ordered`, the order of a list counts.
    """
    a, b = read_value(first), read_value(second)
    if a is None or b is None:
        is_whole = max(len(first), len(second)) <= _LONGEST
        return True if is_whole and tidy(first).casefold() == tidy(second).casefold() else None
    if is_ordered:
        a, b = (Group("()", x.members) if _is_list(x) else x for x in (_unwrap(a), _unwrap(b)))
    return compare_values(a, b)


def _is_list(value: Value) -> TypeGuard[Group]:
    return isinstance(value, Group) and value.shape in ("{}", ",")


def compare_values(a: Value, b: Value) -> bool | None:
    """Say whether two values are the same. None if one only says less, or may be a rounding."""
    a, b = _unwrap(a), _unwrap(b)
    if isinstance(a, Moment) and isinstance(b, Moment):
        return same_moment(a, b)
    if isinstance(a, Moment) or isinstance(b, Moment):
        return False if _is_another_year(a, b) or _is_another_year(b, a) else None
    if isinstance(a, Group) and isinstance(b, Group):
        return _same_group(a, b)
    if isinstance(a, Quantity) and isinstance(b, Quantity):
        same = same_quantity(a, b)
        if same is not False or a.units != b.units or a.value == b.value:
            return same
    if isinstance(a, Quantity | Formula) and isinstance(b, Quantity | Formula):
        xs, ys = _numbers(a), _numbers(b)
        if xs is None or ys is None:
            return a == b
        return all(map(algebra.close, xs, ys)) or _rounds(a, ys) or _rounds(b, xs)
    return a is b


def _is_another_year(year: Value, date: Value) -> bool:
    if not (isinstance(year, Quantity) and isinstance(date, Moment) and date.is_date and date.parts[0]):
        return False
    return not year.units and 1000 <= year.value < 3000 and year.value != date.parts[0]


def _unwrap(value: Value) -> Value:
    while isinstance(value, Group) and len(value.members) == 1:
        value = value.members[0]
    return value


def _numbers(value: Value) -> tuple[Any, ...] | None:
    return (
        (value.value,) * 3
        if isinstance(value, Quantity)
        else value.values
        if isinstance(value, Formula)
        else None
    )


def _rounds(written: Value, exact: tuple[Any, ...]) -> bool:
    """Say whether a long decimal is the rounding of a number that has no last decimal."""
    if not isinstance(written, Quantity) or written.places < _ROUNDED or abs(written.value) > 1e15:
        return False
    has_end = isinstance(exact[0], Fraction) and 10**60 % exact[0].denominator == 0
    return not has_end and all(abs(x) < 1e16 and abs(x - written.value) < 10**-written.places for x in exact)


def _same_group(a: Group, b: Group) -> bool | None:
    if len(a.members) != len(b.members):
        return False
    if a.shape == b.shape == "=":  # the same equation, up to a factor
        sides = [_numbers(_unwrap(side)) for side in (*a.members, *b.members)]
        if not all(side and all(abs(number) < 1e100 for number in side) for side in sides):
            return False
        (x, y), *rest = [(p - q, r - s) for p, q, r, s in zip(*filter(None, sides), strict=True)]
        return bool(x and y) and all(algebra.close(x * v, y * u) for u, v in rest)
    if _is_list(a) and _is_list(b):
        same = _same_in_any_order(a.members, b.members)
        order_may_count = a.shape == b.shape == "," and not _same_in_order(a.members, b.members)
        return None if same and order_may_count else same
    # A bare list beside a tuple is read in its order.
    fits = a.shape == b.shape or {a.shape, b.shape} in ({"{}", "()"}, {",", "()"})
    return fits and _same_in_order(a.members, b.members)


def _same_in_order(first: Sequence[Value], second: Sequence[Value]) -> bool | None:
    verdicts = set(map(compare_values, first, second))
    return False if False in verdicts else None if None in verdicts else True


def _same_in_any_order(first: Sequence[Value], second: Sequence[Value]) -> bool | None:
    unmatched = list(second)
    for member in first:
        verdicts = [compare_values(member, other) for other in unmatched]
        if True not in verdicts:
            return None if None in verdicts else False
        del unmatched[verdicts.index(True)]
    return True
