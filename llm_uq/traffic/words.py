"""The words by which an exchange is found, whatever their letter case, their accents or their place in it."""

import json
import unicodedata
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

# These parts of an exchange's row of answers hold nobody's words.
_OURS = frozenset(
    {"id", "time", "served", "logprobs", "tokens", "rival_tokens", "inside", "role", "finish_reason"}
)


def fold(text: str) -> str:
    """Give the text as a search compares it."""
    if text.isascii():
        return text.lower().replace("\0", " ")
    letters = unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", text).casefold())
    kept = (each for each in letters if unicodedata.category(each) not in ("Mn", "Cs", "Cf"))
    return "".join(kept).replace("\0", " ").replace("’", "'").replace("ı", "i")


def words_of(*values: Any) -> str:
    """List each word of these texts, lists and objects once."""
    return " ".join(dict.fromkeys(fold(" ".join(_texts(values, is_top=True))).split()))


def _texts(value: Any, is_top: bool = False) -> Iterator[str]:
    if isinstance(value, dict):
        is_ours = is_top or "finish_reason" in value or "role" in value
        for name, each in value.items():
            if not (is_ours and name in _OURS):
                yield from _texts(each)
    elif isinstance(value, list | tuple):
        for each in value:
            yield from _texts(each, is_top)
    elif isinstance(value, str):
        yield value
        if "\\u" in value:  # a tool's arguments and results are JSON, in which a name may be escaped
            with suppress(ValueError, RecursionError):
                yield json.dumps(json.loads(value), ensure_ascii=False)
    elif isinstance(value, int) and not isinstance(value, bool):
        yield str(value)
