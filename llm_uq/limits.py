"""Bounds on input, far above real use, so that a wrong file is refused before it costs anything."""

from typing import Any

MAX_SAMPLES = 1_000
MAX_TOP_LOGPROBS = 100
MAX_REFERENCES = 10_000
MAX_TEXT = 100_000
MAX_CONTEXT = 5_000_000
MAX_MESSAGES = 1_000
MAX_COUNT = 10**12
MAX_SPECIES = 10_000_000
MAX_LINE = 64_000_000
MAX_JSON_BYTES = 1_000_000_000
MAX_JSON_NESTING = 100
MAX_NESTING = 50
MAX_FIELDS = 5_000
MAX_CALLS = 100
MAX_CONFIG_BYTES = 1_000_000
MAX_CONFIG_VALUES = 100_000


def is_nested_deeper(value: Any, limit: int) -> bool:
    """Say whether parsed JSON has more than so many levels of lists and objects."""
    level = [value]
    for _ in range(limit + 1):
        if not (holders := [each for each in level if isinstance(each, list | dict)]):
            return False
        level = [item for each in holders for item in (each.values() if isinstance(each, dict) else each)]
    return True
