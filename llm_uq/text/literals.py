"""Read a text as one literal, such as a string or a list. It is parsed, and never run."""

import ast
import re
import warnings

from llm_uq.text.caching import cached_by_length

_LONGEST = 10_000
_OPENS_ONE = re.compile(r"""[\[({"']|[bB]["']|set\(\)$|None$""")
# These are literals too, but as often the plain answer to a question.
_PLAIN = re.compile(r"-?\d+(?:\.\d+)?(?:[eE][-+]?\d+)?|True|False|\"[A-Z][\w ,.!?'’-]*\"")


def is_plain_literal(text: str) -> bool:
    """Say whether it is a bare number, True or False, or words in the quotation marks of a title."""
    return _PLAIN.fullmatch(text) is not None


@cached_by_length
def literal_form(text: str) -> str | None:
    """Return one spelling for the literal that the whole text is, or None if it is other text.

    Only quotation marks, escapes, spacing and closing commas are evened out: 1.0 is not 1.
    """
    if is_plain_literal(text) and text[0] != '"':
        return text
    if len(text) > _LONGEST or not _OPENS_ONE.match(text):
        return None
    try:
        with warnings.catch_warnings(action="ignore"):  # of unknown escapes
            tree = ast.parse(text, mode="eval").body
        return _spell(tree, text.encode().splitlines())
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _spell(node: ast.expr | None, lines: list[bytes]) -> str:
    match node:
        case ast.Constant(str() | bytes() as value):
            return repr(value)
        case ast.Constant() | ast.Name("true" | "false" | "null" | "inf" | "nan"):
            return lines[node.lineno - 1][node.col_offset : node.end_col_offset].decode()
        case ast.UnaryOp(ast.USub(), operand):
            return f"-{_spell(operand, lines)}"
        case ast.Call(ast.Name("set"), [], []):
            return "set()"
        case ast.List(items) | ast.Tuple(items) | ast.Set(items):
            brackets = "[]" if isinstance(node, ast.List) else "{}" if isinstance(node, ast.Set) else "()"
            comma = "," if brackets == "()" and len(items) == 1 else ""
            return brackets[0] + ", ".join(_spell(item, lines) for item in items) + comma + brackets[1]
        case ast.Dict(keys, values):
            pairs = (f"{_spell(k, lines)}: {_spell(v, lines)}" for k, v in zip(keys, values, strict=True))
            return "{" + ", ".join(pairs) + "}"
    raise ValueError("not a literal")


def same_literal(first: str, second: str) -> bool | None:
    """Compare two texts that are each one literal. None if one is not, or if both are plain."""
    a, b = literal_form(first), literal_form(second)
    if a is None or b is None or (is_plain_literal(first) and is_plain_literal(second)):
        return None
    return a == b
