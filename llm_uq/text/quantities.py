"""Read a number in any common spelling, with its sign, scale and unit, and compare two of them."""

import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction

from llm_uq.text.numbers import PARTS, read_number, spelled_fractions
from llm_uq.text.units import CURRENCY_SIGNS, Readings, Unit, read_currency, read_unit
from llm_uq.text.words import FUNCTION_WORDS, stems

_SCALE_WORDS = {"dozen": 12, "hundred": 100, "thousand": 10**3, "lakh": 10**5, "crore": 10**7}
_SCALE_WORDS |= {"million": 10**6, "mn": 10**6, "billion": 10**9, "bn": 10**9, "trillion": 10**12}
_SCALES = _SCALE_WORDS | {"k": 10**3, "m": 10**6, "b": 10**9, "t": 10**12}
_SIGNS = "".join(CURRENCY_SIGNS)
CURRENCY = rf"(?:[A-Z]{{1,2}}\$|[{_SIGNS}]) ?|(?:USD|EUR|GBP|JPY|CHF|CAD|AUD|INR|CNY) ?"
DIGITS = (
    r"(?:\d{1,3}(?:\.\d{3})+,\d+|\d{1,3}(?:\.\d{3}){2,}|[1-9]\d?(?:,\d\d)+,\d{3}(?:\.\d+)?|"
    r"[1-9]\d{0,2}(?:[ '’_]\d{3})+(?:[.,]\d+)?|[1-9]\d{0,2}(?:,\d{3})+(?:\.\d+)?|\d+[.,]\d+|\d+|\.\d+)(?!\d)"
)
NUMBER = re.compile(
    rf"(?P<sign>(?:minus |negative |-|\+)?)(?P<currency>{CURRENCY})?(?P<inner>-?)"
    rf"(?:(?P<whole>\d+) (?=\d+/\d))?(?P<digits>{DIGITS})(?: ?/ ?(?P<below>{DIGITS}))?"
    rf"(?:(?:[eE]| ?(?:[x×*]|\\times|\\cdot) ?10 ?(?:\^|\*\*) ?[{{(]?)(?P<power>[-+]?\d{{1,3}})(?!\d)[}})]?)?"
    # A lone m, b or t is a scale only of money: "5m" is a length.
    r"(?:st|nd|rd|th)?"
    rf"(?:(?P<scale> ?(?i:{'|'.join(_SCALE_WORDS)})|(?(currency) ?[kKmMbBtT]|(?: ?k|[KMB])))\b)?"
    r"(?P<percent> ?(?:%|per ?cent\b))?"
)
_UNIT_WORD = r"[^\W\d_]{1,30}+(?![^\W\d_])(?:\^[23])?"
_AFTER_NUMBER = re.compile(
    rf"[ -]?(?P<words>[¢{_SIGNS}]|° ?[CFcf]\b|°|{_UNIT_WORD}(?:[ /]{_UNIT_WORD}){{0,3}})"
)
_ERA = re.compile(r" ?(?:(?P<before>B\.?C\.?(?:E\.?)?)|A\.?D\.?|C\.?E\.?)(?!\w)")
# No letter is given back, or a text without spaces would be tried in every division into words.
_NOUN = re.compile(r"(?:[ /-]+[^\W\d_]++|[^\W\d_a-zA-Z]++)(?:[ /-]?[^\W\d_]++|\^[23]){0,6}")
_QUALIFIES = re.compile(rf"\b(?:or|and|not|pi|squared|cubed|plus|minus|times|over|{PARTS})\b")
_OF_A_UNIT = [
    (re.compile(pattern, re.IGNORECASE), replacement)
    for pattern, replacement in [
        (r"\b(?:an?|one) (\w+) and a half\b", r"1.5 \1"),
        (r"\bhalf an? (?=\w)", "0.5 "),
        (r"\ba (?=dozen|hundred|thousand|[mb]illion)", "1 "),
    ]
]
# Amounts in two units that are this close may be roundings of each other, as 12 km and 7.5 miles are.
_NEARLY = 0.05


@dataclass(frozen=True)
class Quantity:
    """A quantity is a number with its unit.

    `other` is a second way to read it, and `figures` are its digits as they were written. `noun` has any
    further words, as in "33 rolls".
    """

    value: Fraction
    other: Fraction | None = None
    is_percent: bool = False
    units: Readings = frozenset()
    figures: str = ""
    noun: str = ""

    @property
    def places(self) -> int:
        """Count the decimals that were written."""
        return len(self.figures.partition(".")[2])


def read_quantity(text: str) -> Quantity | None:
    """Return the quantity that the whole text is, such as "-$1,200.50", "2 1/2 hours" or "thirty-three"."""
    if len(text) > 200:
        return None
    text = _in_digits(re.sub(r"\^\{([23])\}$", r"^\1", text))
    if (found := quantity_at(text, 0)) is None:
        return None
    quantity, end = found
    rest = text[end:]
    if rest and (not _NOUN.fullmatch(rest) or _QUALIFIES.search(rest)):
        return None
    if re.fullmatch(r" [A-Za-z](?: .*)?", rest) and not quantity.units:  # "2 x" is algebra
        return None
    return replace(quantity, noun=rest.strip())


def quantity_at(text: str, start: int) -> tuple[Quantity, int] | None:
    """Return the quantity that begins here, and where it ends. "1 hour 30 minutes" is one."""
    found = _one_quantity_at(text, start)
    while found and (gap := re.match(r",? (?:and )?(?=\d)", text[found[1] : found[1] + 7])):
        first = found[0]
        following = _one_quantity_at(text, found[1] + gap.end()) if first.units else None
        if following is None or (units := _larger_and_smaller(first, following[0])) is None:
            break
        ratio = Fraction(units[0].factor / units[1].factor).limit_denominator(1000)
        if following[0].value >= ratio:
            break
        total = first.value * ratio + following[0].value
        found = Quantity(total, units=frozenset(units[1:])), following[1]
    return found


def _larger_and_smaller(first: Quantity, second: Quantity) -> tuple[Unit, Unit] | None:
    smaller = second.units | (read_unit("minute") if second.units == read_unit("m") else frozenset())
    pairs = ((a, b) for a in sorted(first.units) for b in smaller if a.dimension == b.dimension)
    return next(((a, b) for a, b in pairs if a.factor > b.factor and not (a.offset or b.offset)), None)


def _one_quantity_at(text: str, start: int) -> tuple[Quantity, int] | None:
    found = NUMBER.match(text, start)
    below = Fraction(_plain(found["below"] or "1")) if found and len(found[0]) < 200 else 0
    if not (found and below):
        return None
    digits = _plain(found["digits"])
    sign = -1 if found["inner"] or found["sign"].strip() in ("-", "minus", "negative") else 1
    value = sign * (int(found["whole"] or 0) + Fraction(digits) / below)
    value *= Fraction(10) ** int(found["power"] or 0) * _SCALES.get((found["scale"] or "").strip().lower(), 1)
    figures = "" if found["power"] else "/".join(filter(None, [digits, found["below"]]))
    if found["percent"]:
        return Quantity(value / 100, value, True, figures=figures), found.end()
    if era := _ERA.match(text, found.end()):
        return Quantity(-value if era["before"] else value, units=frozenset({Unit("era")})), era.end()
    units, end = _unit_at(text, found.end())
    if found["currency"]:
        signed = read_currency(found["currency"].strip())
        units, end = (signed & units, end) if signed & units else (signed, found.end())
    # "5m" may also be five million.
    letter = text[found.end() : end]
    other = value * _SCALES[letter] if letter in _SCALES else None
    return Quantity(value, other, False, units, figures), end


def _unit_at(text: str, start: int) -> tuple[Readings, int]:
    """Return the unit that the most words after a number name, and where it ends."""
    found = _AFTER_NUMBER.match(text, start)
    is_decade = text[start - 1 : start + 1] == "0s"
    words = found["words"].split(" ") if found and not is_decade else []
    while found and words:
        phrase = " ".join(words)
        end = found.start("words") + len(phrase)
        # "5 in" are inches, but not "5 in all". To Pint, "at" and "as" are units too.
        is_ordinary = words[-1].lower() in FUNCTION_WORDS and (words[-1] != "in" or end < len(text))
        if not (is_ordinary or text[end : end + 1].isdigit()) and (units := read_unit(phrase)):
            return units, end
        words.pop()
    return frozenset(), start


def same_quantity(first: Quantity, second: Quantity) -> bool | None:
    """Say whether two quantities are the same. None if they may be, as "5 apples" and "5 fruits" may."""
    if first.units and second.units and not first.units & second.units:
        same = _same_when_converted(first, second)
    elif (first.is_percent and second.units) or (second.is_percent and first.units):
        same = None
    elif (second.other and first.value == second.other) or (first.other and first.other == second.value):
        same = first.value == second.value or (
            None if first.units or second.units else first.is_percent != second.is_percent
        )
    else:
        same = first.value == second.value
    return None if same and not (_allows_noun(first, second) and _allows_noun(second, first)) else same


def may_be_labels(first: Quantity, second: Quantity) -> bool:
    """Say whether two equal numbers may yet be different names: 3.10 and 3.1, 007 and 7, or 6/8 and 3/4."""
    a, b = first.figures, second.figures
    if a == b or not (a and b):
        return False
    is_measured = bool(first.units or second.units or first.is_percent or second.is_percent)
    has_decimals = all(re.search(r"\.0*[1-9]", each) for each in (a, b))
    is_padded = any(re.match(r"0\d", each) for each in (a, b)) or (
        has_decimals and a.strip("0") == b.strip("0") and first.places != second.places
    )
    return ("/" in a and "/" in b) or (is_padded and not is_measured)


def _same_when_converted(first: Quantity, second: Quantity) -> bool | None:
    # Units that measure different things were more likely misread than meant as rivals.
    is_comparable = {unit.measures for unit in first.units} & {unit.measures for unit in second.units}
    if not is_comparable or max(abs(first.value), abs(second.value)) > 1e200:
        return None
    converted = [
        ((float(ours.value) * a.factor + a.offset - b.offset) / b.factor, float(theirs.value))
        for ours, theirs in ((first, second), (second, first))
        for a in ours.units
        for b in theirs.units
        if a.dimension == b.dimension
    ]
    if any(math.isclose(x, y, rel_tol=1e-9, abs_tol=0 if y else 1e-12) for x, y in converted):
        return True
    is_near = any(math.isclose(x, y, rel_tol=_NEARLY) for x, y in converted)
    return None if is_near and first.value != second.value else False


def _allows_noun(quantity: Quantity, other: Quantity) -> bool:
    """Say whether the other's further words surely change nothing.

    A capital shows a name, as in "21 Savage", and 万 is a number itself.
    """
    if not other.noun or stems(other.noun) == stems(quantity.noun):
        return True
    has_other_unit = (quantity.units or quantity.is_percent) and not (other.units or other.is_percent)
    return not (quantity.noun or has_other_unit) and not (
        other.noun[0].isupper() or other.noun[0].isnumeric()
    )


def spelled_amounts(text: str) -> str:
    """Rewrite "half an hour", "a dozen" and fractions in words with digits."""
    for pattern, replacement in _OF_A_UNIT:
        text = pattern.sub(replacement, text)
    return spelled_fractions(text)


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
    text = spelled_amounts(text)
    sign, number = re.match(r"((?:[Mm]inus |[Nn]egative )?)(.*)", text, re.DOTALL).groups()  # type: ignore[union-attr]
    words = re.split(r"[ -]", number)
    found = read_number([word.lower() for word in words], 0) if words[0].isalpha() and all(words) else None
    if found and not any(word[0].isupper() for word in words[found[1] :]):  # "One Direction" is a name
        number = " ".join([found[0], *words[found[1] :]])
    return sign.lower() + number
