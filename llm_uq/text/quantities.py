"""Read a number in any common spelling, with its sign, currency, percent sign and unit."""

import re
from dataclasses import dataclass
from fractions import Fraction

from llm_uq.text.numbers import PARTS, read_number, spelled_fractions

_CURRENCIES = {
    "$": "dollar",
    "€": "euro",
    "£": "pound",
    "¥": "yen",
    "₹": "rupee",
    "usd": "dollar",
    "eur": "euro",
}
_SPELLINGS = (
    "dollar;euro;pound lb;yen;rupee;cent ¢;millimeter mm;centimeter cm;meter m;kilometer km;inch inche in;"
    "foot feet ft;yard yd;mile mi;milligram mg;gram g;kilogram kg;ounce oz;ton tonne;milliliter ml;liter l;"
    "gallon;second sec s;minute min;hour hr h;day;week;month;year yr;degree ° deg;radian rad"
)
_UNITS = _CURRENCIES | {word: group.split()[0] for group in _SPELLINGS.split(";") for word in group.split()}
_SCALES = {
    "hundred": 100,
    "thousand": 10**3,
    "k": 10**3,
    "million": 10**6,
    "billion": 10**9,
    "trillion": 10**12,
}
DIGITS = (
    r"(?:\d{1,3}(?:\.\d{3})+,\d+|\d{1,3}(?:\.\d{3}){2,}|[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d+)?|"
    r"[1-9]\d{0,2}(?:[ '’_]\d{3})+(?:[.,]\d+)?|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?|\d+[.,]\d+|\d+|\.\d+)(?!\d)"
)
NUMBER = re.compile(
    rf"(?P<sign>(?:minus |negative |-|\+)?)(?P<currency>(?:US)?[$€£¥₹] ?|USD |EUR )?(?P<inner>-?)"
    rf"(?:(?P<whole>\d+) (?=\d+/\d))?(?P<digits>{DIGITS})(?: ?/ ?(?P<below>{DIGITS}))?"
    rf"(?:(?:[eE]| ?(?:[x×*]|\\times|\\cdot) ?10 ?(?:\^|\*\*) ?[{{(]?)(?P<power>[-+]?\d{{1,3}})(?!\d)[}})]?)?"
    rf"(?:st|nd|rd|th)?(?: ?(?P<scale>{'|'.join(_SCALES)})\b)?(?P<percent> ?(?:%|per ?cent\b))?"
)
_UNIT = re.compile(
    r"(?: ?[°¢$€£¥₹]| +[^\W\d_]+|(?:k|c|m)?[mg]\b|hr?s?\b|[^\W\d_a-zA-Z]+)(?:[ /-]?[^\W\d_]+|\^\{?[23]\}?|"
    r"[²³]){0,6}"
)
_QUALIFIES = re.compile(rf"\b(?:or|and|not|pi|squared|cubed|plus|minus|times|over|BCE?|{PARTS})\b")


@dataclass(frozen=True)
class Quantity:
    """A quantity is a number with its unit.

    `other` is a second way to read it, and `places` counts the decimals that were written.
    """

    value: Fraction
    other: Fraction | None = None
    is_percent: bool = False
    unit: str | None = None
    places: int = 0


def read_quantity(text: str) -> Quantity | None:
    """Return the quantity that the whole text is, such as "-$1,200.50", "2 1/2 hours" or "thirty-three"."""
    if len(text) > 200:
        return None
    text = _in_digits(text)
    found = NUMBER.match(text)
    rest = text[found.end() :] if found else ""
    if not found or (rest and (not _UNIT.fullmatch(rest) or _QUALIFIES.search(rest))):
        return None
    word = (found["currency"] or rest).strip().lower().removeprefix("us$") or (
        "$" if found["currency"] else ""
    )
    word = word.partition(" ")[0].replace("tre", "ter")
    unit = _UNITS.get(word) or _UNITS.get(word.removesuffix("s"))
    if len(word) == 1 and word.isascii() and word.isalpha() and not unit:  # "2 x" is algebra
        return None
    digits = _plain(found["digits"])
    below = Fraction(_plain(found["below"] or "1"))
    if not below:
        return None
    sign = -1 if found["inner"] or found["sign"].strip() in ("-", "minus", "negative") else 1
    value = sign * (int(found["whole"] or 0) + Fraction(digits) / below)
    value *= Fraction(10) ** int(found["power"] or 0) * _SCALES.get(found["scale"], 1)
    if found["percent"]:
        return Quantity(value / 100, value, True)
    # Few would write a decimal as 1.500, and many write a thousand and a half so.
    other = value * 1000 if re.fullmatch(r"[1-9]\d{0,2}\.\d\d0", found["digits"]) else None
    return Quantity(value, other, False, unit, len(digits.partition(".")[2]) if not found["power"] else 0)


def _plain(digits: str) -> str:
    """Write a number without separators, and with a point before the decimals."""
    digits = re.sub(r"[ '’_]", "", digits)
    if "," in digits and "." in digits:
        return (
            digits.replace(",", "")
            if digits.rfind(",") < digits.rfind(".")
            else digits.replace(".", "").replace(",", ".")
        )
    if digits.count(".") > 1 or re.fullmatch(r"[1-9]\d{0,2}(?:,\d\d)*(?:,\d{3})+", digits):
        return re.sub("[.,]", "", digits)
    return digits.replace(",", ".")


def _in_digits(text: str) -> str:
    """Rewrite a number in words at the start of the text."""
    text = spelled_fractions(text)
    sign, number = re.match(r"((?:[Mm]inus |[Nn]egative )?)(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    words = re.split(r"[ -]", number)
    found = read_number([word.lower() for word in words], 0) if words[0].isalpha() and all(words) else None
    if found and not any(word[0].isupper() for word in words[found[1] :]):  # "One Direction" is a name
        number = " ".join([found[0], *words[found[1] :]])
    return sign.lower() + number
