"""Compare two answers by value: as numbers, dates, formulas, or tuples, sets and equations of them."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from llm_uq.text import algebra
from llm_uq.text.caching import cached_by_length
from llm_uq.text.dates import Moment, read_moment, same_moment
from llm_uq.text.markup import strip_markup
from llm_uq.text.quantities import Quantity, read_quantity
from llm_uq.text.words import YES_OR_NO, stems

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
    """It holds values with a shape: "()" or "[)" for tuples and intervals, "{}" if unordered, "=" or "<"."""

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
    comma = ", " if ", " in text and re.search(r"\d,\d{3}", text) else ","
    parts = _split(text, rf"(?:{comma}|;)(?: ?and | ?or )?| and | or |\\cup|∪")
    if len(parts) > 1:
        names = {found[1] for part in parts if (found := re.match(r"\s*([A-Za-z]) ?=", part))}
        # "x = 2, y = 3" is not "x = 3, y = 2", while "x = 2 or x = 3" has no order.
        return ("()", sorted(parts, key=str.lstrip)) if len(names) == len(parts) else ("{}", parts)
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
        return "".join(signs), parts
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


def same_value(first: str, second: str) -> bool | None:
    """Say whether two answers are the same. None if they are not both values, and their words must decide."""
    a, b = read_value(first), read_value(second)
    if a is not None and b is not None:
        return _same(a, b)
    if tidy(first).casefold() == tidy(second).casefold():
        return True
    value, text = (a, second) if b is None else (b, first)
    has_no_number = isinstance(value, Quantity) and not any(word[-1].isdigit() for word in stems(text))
    return False if has_no_number and value and text.isascii() and value != Quantity(Fraction(0)) else None


def _same(a: Value, b: Value) -> bool | None:
    a, b = _unwrap(a), _unwrap(b)
    if isinstance(a, Moment) and isinstance(b, Moment):
        return same_moment(a, b)
    if isinstance(a, Group) and isinstance(b, Group):
        return _same_group(a, b)
    if isinstance(a, Quantity) and isinstance(b, Quantity):
        if a.unit and b.unit and a.unit != b.unit:
            return False
        if not (a.is_percent and b.is_percent) and (a.value == b.other or a.other == b.value):
            return True
    if isinstance(a, Quantity | Formula) and isinstance(b, Quantity | Formula):
        xs, ys = _numbers(a), _numbers(b)
        if xs is None or ys is None:
            return a == b
        return all(map(algebra.close, xs, ys)) or _rounds(a, ys) or _rounds(b, xs)
    return a is b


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


def _same_group(a: Group, b: Group) -> bool:
    if len(a.members) != len(b.members):
        return False
    if a.shape == b.shape == "=":  # the same equation, up to a factor
        sides = [_numbers(_unwrap(side)) for side in (*a.members, *b.members)]
        if not all(side and all(abs(number) < 1e100 for number in side) for side in sides):
            return False
        (x, y), *rest = [(p - q, r - s) for p, q, r, s in zip(*filter(None, sides), strict=True)]
        return bool(x and y) and all(algebra.close(x * v, y * u) for u, v in rest)
    if a.shape == b.shape == "{}":
        return all(any(_same(x, y) for y in q.members) for p, q in ((a, b), (b, a)) for x in p.members)
    # A bare list beside a tuple is read in its order.
    fits = a.shape == b.shape or {a.shape, b.shape} == {"{}", "()"}
    return fits and all(map(_same, a.members, b.members))
