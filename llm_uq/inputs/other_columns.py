"""The columns of an input that have no standard role. They are kept for exports, groups and scores."""

import math
import re
from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.inputs import cells
from llm_uq.inputs.rows import column_name
from llm_uq.records import whole_characters

# In "0,25" the comma is a decimal one. In "1,234" nobody can tell.
_DECIMAL_COMMA = re.compile(r"[-+]?(?:0,\d+|\d+,(?:\d{1,2}|\d{4,}))(?:[eE][-+]?\d+)?")


def keep_others(values: Mapping[str, Any], used: Collection[str], only_plain: bool) -> dict[str, Any]:
    """Give the values that are not `used`, as JSON can hold them.

    `only_plain` leaves out lists and objects.
    """
    return {
        name: _as_json_value(value)
        for name, value in values.items()
        if name and name not in used and not cells.is_absent(value)
        if not (only_plain and isinstance(value, dict | list))
    }


def _as_json_value(value: Any) -> Any:
    if isinstance(value, dict):
        return {whole_characters(str(name)): _as_json_value(each) for name, each in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json_value, value))
    if cells.is_absent(value):
        return None
    is_number = isinstance(value, int) or (isinstance(value, float) and math.isfinite(value))
    return value if is_number else whole_characters(str(value))


def read_score(columns: Mapping[str, Any], name: str) -> float | None:
    """Give the finite number in a column, or None if it has none."""
    value = columns.get(column_name(name))
    if isinstance(value, str):
        value = value.strip().replace("−", "-")
        value = value.replace(",", ".") if _DECIMAL_COMMA.fullmatch(value) else value
    with suppress(TypeError, ValueError, OverflowError):
        number = float(value)  # type: ignore[arg-type]
        return number if math.isfinite(number) and "_" not in str(value) else None
    return None


def check_score(place: str, columns: Mapping[str, Any], name: str, may_be_empty: bool) -> None:
    """Refuse a row whose score column has text, or has a gap."""
    value = columns.get(column_name(name))
    if value is None and not may_be_empty:
        raise UsageError(
            f"{place}: the score column '{name}' has no value. If its name is right, fill it in or remove "
            "the row. To rate the score on the other rows, give its entry in a config 'may_be_empty: true'. "
            + (suggest(column_name(name), columns) if columns else "")
        )
    if value is not None and read_score(columns, name) is None:
        raise UsageError(
            f"{place}: the score column '{name}' holds '{excerpt(value)}'. Write a finite number, such as "
            "0.25."
        )
