"""Numbers in one spelling: 4, four, 4th, 4.0 and IV are all "4"."""

import re
from collections.abc import Sequence
from decimal import Decimal

_UNITS = (
    "zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen "
    "seventeen eighteen nineteen"
)
_ORDINALS = (
    "zeroth first second third fourth fifth sixth seventh eighth ninth tenth eleventh twelfth thirteenth "
    "fourteenth fifteenth sixteenth seventeenth eighteenth nineteenth twentieth"
)
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety"
_SMALL = (
    {word: value for value, word in enumerate(_UNITS.split())}
    | {word: value for value, word in enumerate(_ORDINALS.split())}
    | {word: 10 * value for value, word in enumerate(_TENS.split(), start=2)}
    | {"once": 1, "twice": 2, "thirtieth": 30}
)
_SCALES = {"hundred": 100, "thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
_DIGITS = re.compile(r"-?\d*\.?\d+")
# Their zeros may count, as in agent 007 and version 3.10.
_MAY_BE_A_NAME = re.compile(r"0\d+|\d++\.(?!00?$)\d++(?<=0)")
_ROMAN = re.compile(r"(?=..)(XL|L?X{0,3})(IX|IV|V?I{0,3})")
_ROMAN_VALUES = {"I": 1, "V": 5, "X": 10, "L": 50}


_DENOMINATORS = {"half": 2, "halve": 2, "quarter": 4} | {
    w: v for v, w in enumerate(_ORDINALS.split()) if 2 < v < 11
}
PARTS = "|".join(f"{word}s?" for word in _DENOMINATORS)
_COUNT = "|".join(_UNITS.split()[1:])
_CARDINAL = "|".join([*_UNITS.split(), *_TENS.split()])
_SCALE = rf"(?:{'|'.join(_SCALES)})(?: and(?= (?:{_CARDINAL})\b))?"
SPELLED_NUMBER = re.compile(
    rf"\b(?:{_CARDINAL})\b(?:[ -](?:{_CARDINAL}|{_SCALE}|point)\b){{0,20}}", re.IGNORECASE | re.ASCII
)
# "a third" and "a quarter" are too often an ordinal or a coin, unless they stand alone or follow "and".
_FRACTION = re.compile(
    rf"\b(?:({_COUNT}|\d+) and )?(?:({_COUNT})[ -]({PARTS})|a (half|(?<=and a )(?:{PARTS}))|^(?:a )?(half|"
    rf"(?<=a )(?:{PARTS}))(?=\.?$))\b",
    re.IGNORECASE | re.ASCII,
)


def spelled_fractions(text: str) -> str:
    """Rewrite "three quarters" as 3/4, and "two and a half" as 2 1/2."""

    def digits(found: re.Match[str]) -> str:
        whole, count, part = (
            (word or "").lower() for word in (found[1], found[2], found[found.lastindex or 0])
        )
        fraction = f"{_SMALL.get(count, 1)}/{_DENOMINATORS[part.removesuffix('s')]}"
        return f"{_SMALL.get(whole, whole)} {fraction}".strip()

    return _FRACTION.sub(digits, text)


def is_number(word: str) -> bool:
    return word[-1].isdecimal() and _DIGITS.fullmatch(word) is not None


def roman(written: str) -> int | None:
    """Return the value of a capital Roman numeral below 90.

    A lone letter is more often a word or an initial.
    """
    if not _ROMAN.fullmatch(written):
        return None
    values = [_ROMAN_VALUES[letter] for letter in written]
    return sum(-v if v < after else v for v, after in zip(values, [*values[1:], 0], strict=True))


def read_number(words: Sequence[str], start: int) -> tuple[str, int] | None:
    """Return the number that begins at this word, and the position after it."""
    first = words[start]
    if not (first in _SMALL or first in _SCALES or is_number(first)):
        return None
    if _MAY_BE_A_NAME.fullmatch(first) and "".join(words[start + 1 : start + 2]) not in _SCALES:
        return first, start + 1
    total = Decimal(0)
    end = start + (first not in _SCALES)
    group = Decimal(1 if first in _SCALES else _SMALL.get(first, first))
    spelled = not is_number(first)
    last_scale = 0
    room = 10 if spelled and group >= 20 else 0  # what a following word may add, as in "twenty one"
    while end < len(words):
        word = words[end]
        if word == "hundred" and 0 < group < 100:
            group = group * 100
            room = 100
        elif _SCALES.get(word, 0) > 100 and group and (not last_scale or _SCALES[word] < last_scale):
            last_scale = _SCALES[word]
            total = total + group * last_scale
            group = Decimal(0)
            room = 100
        elif spelled and 0 < _SMALL.get(word, 0) < room and word != "second":
            group = group + _SMALL[word]
            room = 10 if _SMALL[word] >= 20 else 0
        elif not (spelled and word == "and" and room == 100 and "".join(words[end + 1 : end + 2]) in _SMALL):
            break
        end += 1
    digits = f"{total + group if total else group:f}"
    return (digits.rstrip("0").rstrip(".") if "." in digits else digits), end
