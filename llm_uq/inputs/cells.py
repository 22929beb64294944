"""Read one value of a row as text, a list, a label or log-probs."""

import ast
import datetime
import json
import math
import re
import warnings
from contextlib import suppress
from decimal import Decimal
from typing import Any

from llm_uq import limits
from llm_uq.errors import excerpt
from llm_uq.inputs.rows import Row
from llm_uq.records import clean_text, usable_logprobs

_YES = {"true", "yes", "y", "t", "1", "1.0", "correct", "right", "c", "wahr", "vrai", "verdadero"}
_NO = {"false", "no", "n", "f", "0", "0.0", "incorrect", "wrong", "i", "falsch", "faux", "falso"}
_NO_VALUE = {"", "nan", "na", "n/a", "none", "null", "<na>"}
_QUOTED = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_QUOTED_LIST = re.compile(r"""\[+\s*(np\.str_\()?['"]""")
# numpy prints arrays without commas: ['a' 'b'] and [-0.1 -0.2].
_NUMPY_TOKEN = re.compile(rf"{_QUOTED}|[\[\]]|[^\s\[\],]+", re.DOTALL)
_NUMPY_WRAPPER = re.compile(rf"({_QUOTED})|(?:array|list|np\.\w+)\(|(?:,\s*dtype=[^)]*)?\)", re.DOTALL)


def is_absent(value: Any) -> bool:
    return value is None or (isinstance(value, float) and math.isnan(value))


def is_empty(value: Any) -> bool:
    return is_absent(value) or (isinstance(value, str | list) and value in ("", "[]", [], [""]))


def says_nothing(value: Any) -> bool:
    """Say whether a cell that should hold a number or a setting is empty, or has a word for that."""
    return is_empty(value) or str(value).strip().casefold() in _NO_VALUE


def text(row: Row, column: str, value: Any) -> str:
    """Return text as it is; a number as people write it, so 51.0 is "51"."""
    if isinstance(value, float | Decimal):
        value = (
            str(int(value)) if math.isfinite(value) and value == int(value) else f"{Decimal(str(value)):f}"
        )
    elif isinstance(value, int | datetime.date | datetime.time):
        value = str(value)
    if not isinstance(value, str):
        raise row.error(f"'{column}' must be text, but holds {_kind(value)}. Give one plain value.")
    if len(value) > row.longest_text:
        raise row.error(f"'{column}' has {len(value):,} characters; the limit is {row.longest_text:,}.")
    return clean_text(value)


def optional_text(row: Row, column: str) -> str | None:
    value = row.values.get(column)
    return None if is_absent(value) else text(row, column, value)


def texts(row: Row, column: str, limit: int, must_be_list: bool = False) -> list[str]:
    """Return a list, a list written into a cell, or (unless it must be a list) one value."""
    value = row.values.get(column)
    if is_absent(value) or (isinstance(value, str) and not value):
        return []
    # One answer may well be "[0, 1]", so there only quoted entries make a list.
    is_one_answer = column.endswith("answer") and isinstance(value, str) and not _QUOTED_LIST.match(value)
    items = None if is_one_answer else _as_list(row, column, value)
    if items is None and must_be_list:
        raise row.error(f"""'{column}' must be a list like ["a", "b"], but is '{excerpt(value)}'.""")
    items = [value] if items is None else items
    if len(items) > limit:
        raise row.error(f"'{column}' has {len(items):,} entries; the limit is {limit:,}.")
    if must_be_list and any(map(is_absent, items)):
        raise row.error(f"""'{column}' holds a null. Remove it, or write "" for an empty answer.""")
    return [text(row, column, item) for item in items if not is_absent(item)]


def parse_structure(value: Any) -> Any:
    """Return a list or an object, also where it is written into a cell as JSON or as Python.

    Else the value.
    """
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, tuple):
        return list(value)
    if not (isinstance(value, str) and value.startswith(("[", "{")) and value.endswith(("]", "}"))):
        return value
    with suppress(ValueError, RecursionError):
        return json.loads(value)
    if value.startswith("[") and (parsed := _python_list(value)) is not None:
        return parsed
    with (
        suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError),
        warnings.catch_warnings(action="ignore"),
    ):
        parsed = ast.literal_eval(value)
        return parsed if isinstance(parsed, list | dict) else value
    return value


def as_json(row: Row, column: str, value: Any) -> str:
    try:
        return clean_text(json.dumps(value, ensure_ascii=False, default=str))
    except (TypeError, ValueError, RecursionError):
        raise row.error(f"'{column}' holds something that is not text or JSON. Give plain text.") from None


def label(row: Row, column: str) -> bool | None:
    word = (optional_text(row, column) or "").casefold()
    if word in _NO_VALUE:
        return None
    if word not in _YES | _NO:
        raise row.error(
            f"'{column}' is '{excerpt(word)}'. Write true or false (or 1, 0, yes, no), or nothing."
        )
    return word in _YES


def logprob_lists(row: Row, column: str, count: int) -> list[list[float] | None]:
    """Return one list of log-probs per sample."""
    lists = _list_or_none(row, column, row.values.get(column))
    if not lists:
        return [None] * count
    if len(lists) != count:
        raise row.error(f"'{column}' has {len(lists)} entries for {count} samples. Give one list per sample.")
    return [logprobs(row, column, each) for each in lists]


def logprobs(row: Row, column: str, value: Any) -> list[float] | None:
    values = _list_or_none(row, column, value)
    usable = usable_logprobs(values)
    for item in values if values and usable is None else ():
        if item is not None and (type(item) not in (int, float) or item > 0):
            raise row.error(f"'{column}' holds {_kind(item)}. Log-probs are numbers of 0 or less.")
    return usable


def _list_or_none(row: Row, column: str, value: Any) -> list[Any] | None:
    if is_absent(value) or (isinstance(value, str) and value.casefold() in _NO_VALUE):
        return None
    items = _as_list(row, column, value)
    if items is None:
        raise row.error(f"'{column}' must hold lists of log-probs, but has {_kind(value)}.")
    return items


def _kind(value: Any) -> str:
    return (
        "a list"
        if isinstance(value, list)
        else "an object"
        if isinstance(value, dict)
        else f"'{excerpt(value)}'"
    )


def _as_list(row: Row, column: str, value: Any) -> list[Any] | None:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [item.item() if hasattr(item, "item") and not item.ndim else item for item in value]
    if not (isinstance(value, str) and value.startswith("[")):
        return None
    if value.startswith("[" * limits.MAX_NESTING):
        raise row.error(f"'{column}' is nested deeper than the limit of {limits.MAX_NESTING} levels.")
    try:
        parsed = json.loads(value)
    except (ValueError, RecursionError):
        parsed = _python_list(value)
    if parsed is None and _QUOTED_LIST.match(value):
        raise row.error(
            f"""'{column}' starts as a list but is cut short or garbled. Write it as ["a", "b"]."""
        )
    return parsed if isinstance(parsed, list) else None


def _python_list(written: str) -> Any:
    """Return a list as pandas writes it: the repr of a Python list or of a numpy array."""
    stack: list[list[Any]] = [[]]
    for token in _NUMPY_TOKEN.findall(_NUMPY_WRAPPER.sub(lambda found: found[1] or "", written)):
        if token == "[" and len(stack) <= limits.MAX_NESTING:
            stack.append([])
        elif token == "]" and len(stack) > 1:
            finished = stack.pop()
            stack[-1].append(finished)
        else:
            try:
                stack[-1].append(_scalar(token))
            except (ValueError, SyntaxError):
                return None
    return stack[0][0] if len(stack) == 1 and len(stack[0]) == 1 else None


def _scalar(token: str) -> Any:
    if token[0] in "'\"" or token in ("None", "True", "False"):
        with warnings.catch_warnings(action="ignore"):  # of unknown escapes, which stay as written
            return ast.literal_eval(token)
    if re.match(r"0\d", token):
        return token
    return int(token) if token.isdecimal() else float(token)
