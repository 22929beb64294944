"""Read one cell of a count table, and tally labels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from pathlib import Path
from typing import Any

from llm_uq import limits
from llm_uq.errors import UsageError, excerpt
from llm_uq.terminal import log

_NUMBER = re.compile(r"[-+]?[\d.,'’\s]*\d(?:[eE][-+]?\d+)?%?")

NONE_SEEN = ("-", "–", "—", ".")


@lru_cache(maxsize=65_536)  # a wide table repeats its species for each site
def one_name(name: str) -> str:
    """Spell alike the names that differ only in case, spacing, Unicode form or a closing full stop."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split()).removesuffix(".")


def is_number(cell: Any) -> bool:
    return type(cell) in (int, float) or _NUMBER.fullmatch(str(cell)) is not None


def is_fraction(cell: Any) -> bool:
    """Say whether it is a number that no count can be. "1,250" could be one."""
    written = str(cell)
    if written.isdecimal() or not is_number(cell) or re.fullmatch(r"[1-9]\d{0,2}([.,]\d{3})+", written):
        return False
    with suppress(ValueError):
        value = float(written.replace(",", "."))
        return value < 0 or not value.is_integer()
    return written.endswith("%")


def read_count(cell: Any, path: Path, number: int, column: str) -> int:
    if cell in NONE_SEEN:
        return 0
    if isinstance(cell, str) and len(cell) < 10 and cell.isdecimal():
        return int(cell)
    written = re.sub(r"(?<=\d)[\s'’](?=\d{3})", "", str(cell))
    if re.fullmatch(r"[1-9]\d{0,2}([.,])\d{3}(\1\d{3})+", written):
        written = re.sub("[.,]", "", written)
    is_plain = re.fullmatch(r"\+?\d{1,99}([.,]\d*)?([eE][-+]?0*\d\d?)?", written)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", written) and isinstance(cell, str):
        problem = "could be a decimal or have a thousands separator. Write it with digits only"
    elif is_plain and (value := Decimal(written.replace(",", "."))) == int(value):
        if value <= limits.MAX_COUNT:
            return int(value)
        problem = f"is above the limit of {limits.MAX_COUNT:,}"
    elif is_number(cell):
        problem = "is not a whole number of 0 or more. Proportions are not counts: give how often it was seen"
    else:
        problem = "is not a count. Write a whole number, 0 if none were seen, or use --drop or --layout"
    raise UsageError(f"{path}, row {number}, column '{excerpt(column)}': '{excerpt(cell)}' {problem}.")


def tally_labels(observed: Iterable[tuple[Any, int]], path: Path, keeps_case: bool) -> list[int]:
    """Add up the counts of labels that look the same.

    With `keeps_case`, another case only draws a warning.
    """
    tally: Counter[str] = Counter()
    for label, count in observed:
        tally[
            " ".join(unicodedata.normalize("NFKC", str(label)).split())
            if keeps_case
            else one_name(str(label))
        ] += count
    spellings: dict[str, str] = {}
    for label in tally:
        other = spellings.setdefault(label.casefold().rstrip("."), label)
        if other != label:
            log.warning(
                f"{path}: '{excerpt(other)}' and '{excerpt(label)}' count as two labels. "
                "If they are one, spell it one way."
            )
            break
    return list(tally.values())
