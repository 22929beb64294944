"""Look up a unit of measure with Pint, or a currency with Babel. Each library loads on first use."""

import re
import threading
from collections import defaultdict
from functools import cache, lru_cache
from typing import Any, NamedTuple


class Unit(NamedTuple):
    """A unit turns an amount into its dimension's base unit: amount * factor + offset.

    Each currency is a dimension of its own, since no rate of exchange is sure.
    """

    dimension: str
    factor: float = 1.0
    offset: float = 0.0

    @property
    def measures(self) -> str:
        """Name what it measures. That is money for every currency."""
        return self.dimension.partition(":")[0]


# All that a word may mean: "pound" is a mass or a currency, and "$" is any dollar.
Readings = frozenset[Unit]

CURRENCY_SIGNS = {"$": "dollar", "€": "euro", "£": "pound", "¥": "yen yuan", "₹": "rupee", "₩": "won"}
_HUNDREDTHS = {"cent": "dollar euro", "¢": "dollar euro", "penny": "pound dollar", "pence": "pound"}
# Everyday spellings that mean something else to Pint, or nothing.
_EVERYDAY = {
    **dict.fromkeys(["°", "deg", "degree", "degrees"], "degree degC degF"),
    **dict.fromkeys(["°c", "c", "celsius", "centigrade"], "degC"),
    **dict.fromkeys(["°f", "f", "fahrenheit"], "degF"),
    **dict.fromkeys(["ton", "tons"], "short_ton long_ton metric_ton"),
    **dict.fromkeys(["calorie", "calories", "cal"], "calorie kilocalorie"),
    **dict.fromkeys(["pound", "pounds"], "pound"),
    "kb": "kB",
    "mb": "MB",
    "gb": "GB",
    "tb": "TB",
    "Nm": "newton*meter",
}
_BITS = re.compile(r"(?<=^[kMGT])b$")
_DEGREES = re.compile(r"(?:° ?|deg(?:rees?)? )(?=(?:c|f|celsius|centigrade|fahrenheit)$)")
_POWER = r"\w+(?:\^[23]| squared)?"
_COMBINED = re.compile(rf"(?:(?:square|sq|cubic) )?{_POWER}(?:(?: per |/){_POWER})?")
_LOCK = threading.Lock()  # Pint's registry changes as it is read


@lru_cache(maxsize=16_384)
def read_unit(words: str) -> Readings:
    """Return every unit that the words may name. It is empty if they name none."""
    last = words.removesuffix(" squared").rpartition(" ")[2]
    if last != words and not read_unit(last):  # most phrases end here, which spares Pint
        return frozenset()
    lowered = _DEGREES.sub("", words.lower())
    if money := read_currency(words):
        return money | (_read_measure("pound") if lowered in ("pound", "pounds") else frozenset())
    if words != lowered and _BITS.search(words):
        return _read_measure(f"{words}it")
    names = (_EVERYDAY.get(words) or _EVERYDAY.get(lowered, "")).split() or [words]
    found = frozenset[Unit]().union(*map(_read_measure, names))
    # Where all is in capitals, "MG" may be milligrams.
    return (
        found | _read_measure(lowered)
        if not found or ((words.isupper() and words[1:]) and lowered not in _EVERYDAY)
        else found
    )


def read_currency(words: str) -> Readings:
    """Return every currency that a sign, an ISO code or an English name may stand for."""
    name = words.lower().removesuffix("s")
    factor = 0.01 if name in _HUNDREDTHS else 1.0
    if words[-1] == "$" and len(words) > 1:  # such as US$
        codes = {code for code in _currencies()["dollar"] if code.startswith(words[:-1])} or {words}
    else:
        names = (_HUNDREDTHS.get(name) or CURRENCY_SIGNS.get(name, "")).split() or [words, name]
        codes = {code for each in names for code in _currencies().get(each, ())}
    return frozenset(Unit(f"money:{code}", factor) for code in codes)


@cache
def _currencies() -> dict[str, set[str]]:
    """Map codes, whole names and their last words to the currencies that are in use."""
    from babel import Locale
    from babel.core import get_global

    names = Locale("en").currencies
    found = defaultdict(set)
    for history in get_global("territory_currencies").values():
        for code, _, end, is_tender in history:
            if is_tender and end is None:
                name = names.get(code, code).lower()
                for key in (code, name, name.split()[-1]):
                    found[key].add(code)
    found["usd"], found["eur"], found["gbp"] = found["USD"], found["EUR"], found["GBP"]
    return dict(found)


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


def _read_measure(words: str) -> Readings:
    words = words.replace("²", "^2").replace("³", "^3")
    if _COMBINED.fullmatch(words):  # "miles per hour"
        return _parse(words)
    # "nautical miles" and "fl oz" are one name each, and "newton metres" a product.
    parts = words.split(" ")
    joints = ("_", "", "*") if len(parts) == 2 and min(map(len, parts)) > 1 else ("_",)
    return next(filter(None, (_parse(joint.join(parts)) for joint in joints)), frozenset())


def _parse(spelling: str) -> Readings:
    if not re.fullmatch(r"[A-Za-zµμΩ][A-Za-zµμΩ_/* ^23]*", spelling):
        return frozenset()
    with _LOCK:
        registry = _registry()
        try:
            unit = registry.parse_units(spelling)
            zero, one = (registry.Quantity(amount, unit).to_root_units() for amount in (0.0, 1.0))
        except Exception:  # Pint's parser lets Python's own errors through, of many types
            return frozenset()
    if not one.unitless:
        return frozenset({Unit(str(one.units), one.magnitude - zero.magnitude, zero.magnitude)})
    return frozenset()
