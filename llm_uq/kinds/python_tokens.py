"""Put a Python program into a normal form without parsing it: for very deep ones, and for later syntax."""

import io
import keyword
import re
import tokenize
from collections.abc import Iterator, Sequence
from itertools import pairwise

_LAYOUT = {tokenize.NEWLINE: ";", tokenize.INDENT: "->|", tokenize.DEDENT: "|<-"}


def form(code: str) -> str | None:
    """Return the program's tokens, without comments and docstrings, and with its local variables numbered.

    None if it is no Python of any version: a bracket stays open, or two plain words stand in a row.
    """
    try:
        found = list(tokenize.generate_tokens(io.StringIO(code.strip()).readline))
    except (tokenize.TokenError, SyntaxError, ValueError):
        return None
    texts = [_LAYOUT.get(each.type) or each.string for each in found if each.type != tokenize.COMMENT]
    texts = _without_docstrings([_respell_string(text) for text in texts if text.strip()])
    if any(
        _is_name(a) and _is_name(b) and a not in ("type", "match", "case", "lazy") for a, b in pairwise(texts)
    ):
        return None
    return "\n".join(_number_locals(texts)) or None


def _is_name(text: str) -> bool:
    return text.isidentifier() and not keyword.iskeyword(text)


def _respell_string(text: str) -> str:
    plain = re.fullmatch(r"([a-z]*)'([^'\"\\]*)'", text)
    return f'{plain[1]}"{plain[2]}"' if plain else text


def _without_docstrings(texts: Sequence[str]) -> list[str]:
    """Leave out each string that is a statement of its own."""
    kept: list[str] = []
    for text in texts:
        if text == ";" and kept and kept[-1][0] in "\"'" and {*kept[-2:-1]} <= {*_LAYOUT.values()}:
            kept.pop()
        else:
            kept.append(text)
    return kept


def _number_locals(texts: Sequence[str]) -> Iterator[str]:
    """Number the variables of each outermost function. Attributes and keyword arguments keep their names."""
    start, indent, function_indent = 0, 0, None
    for place, text in enumerate(texts):
        indent += (text == "->|") - (text == "|<-")
        if text == "def" and function_indent is None:
            yield from texts[start:place]
            start, function_indent = place, indent
        elif indent == function_indent and text in (";", "|<-") and texts[place + 1 : place + 2] != ["->|"]:
            yield from _number_in_function(texts[start:place])
            start, function_indent = place, None
    yield from texts[start:]


def _number_in_function(texts: Sequence[str]) -> list[str]:
    bound = dict[str, None]()
    kept = set[str]()
    depth, in_signature = 0, False
    for before, text, after in zip(["", *texts], texts, [*texts[1:], ""], strict=False):
        depth += (text in ("(", "[", "{")) - (text in (")", "]", "}"))
        in_signature = text == "def" or (in_signature and (depth > 0 or text != ":"))
        if not _is_name(text) or before == ".":
            continue
        is_parameter = in_signature and depth == 1 and before in ("(", "[", ",", "*", "**")
        if before in ("global", "nonlocal", "import") or (after == "=" and depth and not is_parameter):
            kept.add(text)
        elif is_parameter or before in ("for", "as") or (after in ("=", ":=") and before != ":"):
            bound[text] = None
    numbers = {name: f"#{number}" for number, name in enumerate(name for name in bound if name not in kept)}
    return [text if before == "." else numbers.get(text, text) for before, text in pairwise(["", *texts])]
