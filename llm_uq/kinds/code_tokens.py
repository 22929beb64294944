"""A program in any language as its tokens, by Pygments. Where in doubt, a difference counts."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

# Languages in which a line break or an indent means nothing. In any other, only blank lines and comments go.
_FREE_FORM = {"c", "cpp", "csharp", "java", "javascript", "typescript", "rust", "go", "php", "css", "dart"}
_DECLARING = {"let", "const", "var", "mut"}
_TYPE_OPENING = {"class", "struct", "interface", "enum", "union", "trait", "type"}
LONGEST = 20_000  # characters that Pygments is given. Some of its lexers take quadratic time.
_ROUGH_TOKEN = re.compile(
    r"(?P<comment>//[^\n]*|/\*.*?(?:\*/|\Z))|(?P<name>[^\W\d]\w*)|\w+|\\.|\+\+|--|"
    r"""(?P<quote>["'])(?:\\.|(?!(?P=quote))[^\\\n])*+(?P=quote)?|`(?:\\.|[^\\`])*+`?|\S""",
    re.DOTALL,
)
_TYPES = {"int", "long", "float", "double", "char", "bool", "boolean", "auto", "size_t"}


@dataclass(frozen=True)
class _Token:
    text: str
    is_name: bool = False
    is_type: bool = False


@lru_cache(maxsize=64)
def lexer_for(language: str) -> Any:
    """Return the language's lexer, or None if Pygments does not know it."""
    from pygments.lexers import get_lexer_by_name
    from pygments.util import ClassNotFound

    try:
        return get_lexer_by_name({"sqlite": "sql", "sqlite3": "sql"}.get(language, language))
    except ClassNotFound:
        return None


def is_free_form(lexer: Any) -> bool:
    return lexer is not None and lexer.aliases[0] in _FREE_FORM


def rough_form(code: str) -> tuple[str, ...]:
    """Return the tokens of a free-form program of any length, in one pass and without a lexer."""
    found = (each for each in _ROUGH_TOKEN.finditer(code) if not each["comment"])
    return tuple(_with_numbered_locals([_Token(x[0], bool(x["name"]), x[0] in _TYPES) for x in found]))


def form(code: str, lexer: Any) -> tuple[str, ...]:
    """Return the program's tokens, or its lines if it has no lexer or is too long for one."""
    from pygments.token import Comment

    if lexer is None or len(code) > LONGEST:
        return _lines(code)
    kept = (Comment.Preproc, Comment.PreprocFile)
    found = [
        (kind, " " if kind in Comment and kind not in kept else text) for kind, text in lexer.get_tokens(code)
    ]
    if "sql" in lexer.name.lower():
        return tuple(_of_sql(found))
    if is_free_form(lexer):
        return tuple(_with_numbered_locals(list(_tokens(found))))
    return _lines("".join(text for _, text in found))


def _lines(code: str) -> tuple[str, ...]:
    return tuple(line.rstrip() for line in code.splitlines() if line.strip())


def _of_sql(found: Sequence[tuple[Any, str]]) -> list[str]:
    """Put the tokens of SQL into one spelling.

    Case matters only within quotes, and a closing semicolon not at all.
    """
    from pygments.token import String

    texts = [text if kind in String else " ".join(text.casefold().split()) for kind, text in found]
    texts = list(filter(None, texts))
    return texts[:-1] if texts[-1:] == [";"] else texts


def _tokens(found: Sequence[tuple[Any, str]]) -> Iterator[_Token]:
    from pygments.token import Keyword, Name, String

    for (kind, text), (_, before) in zip(found, [(None, ""), *found], strict=False):
        if kind in String:
            yield _Token(f'"{text}')
        elif text in ("+", "-") and before == text:  # "a++ + b" is not "a + ++b"
            yield _Token(text * 2)
        elif text.strip():
            yield _Token(text.strip(), kind in Name, kind in Keyword.Type)


def _with_numbered_locals(tokens: Sequence[_Token]) -> Iterator[str]:
    numbers = {name: f"#{number}" for number, name in enumerate(_locals(tokens))}
    return (numbers.get(token.text, token.text) if token.is_name else token.text for token in tokens)


def _locals(tokens: Sequence[_Token]) -> list[str]:
    """Return the names that a function declares, less any that is ever a member, a key or a function."""
    declared = dict[str, None]()
    meaningful = set[str]()
    # For each open bracket: "members" of a type, "parameters", or else the bracket itself.
    within, opens_type = ["members"], False
    texts = ["", "", *(token.text for token in tokens), ""]
    for place, token in enumerate(tokens):
        earlier, before, text, after = texts[place : place + 4]
        opens_type = text in _TYPE_OPENING or (opens_type and before not in (";", "{"))
        if text in ("(", "[", "{"):
            is_signature = text == "(" and bool({before, earlier} & {"function", "fn", "func"})
            within.append("parameters" if is_signature else "members" if text == "{" and opens_type else text)
        elif text in (")", "]", "}") and len(within) > 1:
            within.pop()
        elif token.is_name:
            is_listed = before in ("{", ",", "(") and after in (":", ",", "}", ")", "=")
            is_declared = before in _DECLARING or (place > 0 and tokens[place - 1].is_type)
            is_member = before in (".", "::", "->") or (earlier, before) == ("-", ">")
            if is_member or after == "(" or within[-1] == "members" or (is_listed and within[-1] == "{"):
                meaningful.add(text)
            elif is_declared or (is_listed and within[-1] == "parameters"):
                declared[text] = None
    return [name for name in declared if name not in meaningful]
