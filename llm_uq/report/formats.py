"""Numbers as they are printed. A missing one is blank."""

import math
from collections.abc import Iterable


def number(value: float, pattern: str = ".3f") -> str:
    """Format a number. What rounds to zero gets no sign."""
    if math.isnan(value):
        return ""
    text = format(value, pattern)
    return text if text.strip("+-0.%") else text.lstrip("+-")


def interval(low: float, high: float, pattern: str = ".3f") -> str:
    return "" if math.isnan(low) else f"{number(low, pattern)} to {number(high, pattern)}"


def with_interval(value: float, low: float, high: float, pattern: str = ".3f") -> str:
    span = interval(low, high, pattern)
    return number(value, pattern) + (f" ({span})" if span else "")


def p_value(p: float) -> str:
    return "<0.001" if p < 0.001 else number(p)


def count_in_words(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def list_in_words(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last
