"""The user's own mapping of columns, which outranks whatever their names say."""

from collections.abc import Mapping
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.inputs import cells, question_parts
from llm_uq.inputs.columns import GOLD, LIKELY_GOLD, Sourced
from llm_uq.inputs.rows import Row, column_name

_PART_NAMES = {"messages": ["messages"], "system": ["system"], "context": question_parts.CONTEXT_COLUMNS}
_PART_NAMES |= {"choices": ["choices", "options"], "sentences": ["sentences", "claims"]}


def apply_mapping(row: Row, columns: Mapping[str, str]) -> Sourced:
    """Return the user's mapping. A dotted name reaches into an object, and a number into a list."""
    found: Sourced = {}
    for standard, source in filter(all, columns.items()):
        head, *inner = [source] if column_name(source) in row.values else source.split(".")
        try:
            value = _reach(row.values[column_name(head)], inner)
        except (KeyError, IndexError, TypeError):
            raise row.error(
                f"there is no column '{source}' to read as '{standard}'. "
                f"The columns are: {excerpt(', '.join(row.values), 120)}."
            ) from None
        is_nested = isinstance(value, list) and all(isinstance(item, list) for item in value)
        flat = (
            [text for item in value for text in item] if is_nested and standard.endswith("samples") else value
        )
        found[standard] = (flat, source)
    return found


def _reach(value: Any, path: list[str]) -> Any:
    if not path or value is None:
        return value
    value = cells.parse_structure(value)
    if not isinstance(value, list):
        return _reach(value[path[0]], path[1:])
    return _reach(value[int(path[0])], path[1:]) if path[0].isdecimal() else [_reach(v, path) for v in value]


def list_displaced(columns: Mapping[str, str]) -> set[str]:
    """List the columns that a mapping replaces, or reads as something else."""
    replaced = {name for standard in columns for name in _PART_NAMES.get(standard, [standard])}
    if columns.keys() & {"answer", "references"}:
        replaced |= {"references", "answers", *GOLD, *LIKELY_GOLD}
    has_meaning = {
        "answer",
        *GOLD,
        *(["best_guess"] if "sample" in columns else []),
        *(name for names in _PART_NAMES.values() for name in names),
    }
    used = {
        column_name(s.partition(".")[0])
        for name, s in columns.items()
        if name not in ("references", "answer")
    }
    return replaced | (used & has_meaning)
