"""Find the program in a reply, and tell whether two are the same. Nothing is ever run."""

import re
import textwrap
from collections.abc import Hashable
from functools import lru_cache

from llm_uq.kinds import code_tokens, python_form
from llm_uq.text.caching import cached_by_length
from llm_uq.text.fences import FencedBlock, find_fenced_blocks
from llm_uq.text.refusals import declines

_NO_CODE = {"text", "txt", "plain", "plaintext", "markdown", "md", "json", "jsonc", "json5", "latex", "tex"}
_NO_CODE |= {"math", "output", "csv"}
_SQL = re.compile(
    r"\s*(?:--.*\n\s*)*(?:SELECT\s[^.]*?(?:\.\S[^.]*?)*?\sFROM\s|WITH\s+(?:RECURSIVE\s+)?\w+\s+AS\s*\(|"
    r"INSERT\s+INTO\s|UPDATE\s+\S+\s+SET\s|DELETE\s+FROM\s|(?:CREATE|ALTER|DROP)\s+(?:TABLE|INDEX|VIEW)\s)",
    re.IGNORECASE,
)
# English can begin "Select one from", but has none of these.
_SURELY_SQL = re.compile(r"\b(?:FROM|INTO|SET|TABLE)\b|[*=<>_]|;\s*$|\w\(|(?i:\b(?:order|group) by\b)")
_PYTHON = re.compile(
    r"\s*(?:(?:#|@).*\n\s*)*(?:(?:async )?def \w+\(|class \w+[:(]|from [\w.]+ import |import [\w.]+.*\n|"
    r"lambda [\w, ]*:|print\(|(?:for|while|if|with) .*:\n[ \t]|\w+ = .*\n.*\w\()"
)
_BRACED = re.compile(
    r"\s*(?://.*\n\s*)*(?:#include\s*[<\"]|(?:const|let|var) \w+ *=|package \w+;?\n|"
    r"(?:export|async|function|public|private|static|fn|func|int|void|bool|class)\b[^\n.]*[()][^\n]*\s*\{)"
)
_HEAD = 400  # characters that tell a language


def _guessed_language(code: str) -> str:
    """Guess the program's language. Return an empty text if it does not begin like a program."""
    head = code[:_HEAD]
    if _SQL.match(head) and _SURELY_SQL.search(head):
        return "sql"
    if _PYTHON.match(head):
        return "python"
    return ("cpp" if re.search(r"#include|\b(?:int|void) ", head) else "js") if _BRACED.match(head) else ""


def _is_code(block: FencedBlock) -> bool:
    if not block.language:
        return bool(_guessed_language(block.text))
    return block.language not in _NO_CODE and code_tokens.lexer_for(block.language) is not None


@lru_cache(maxsize=64)
def looks_like_code(reply: str) -> bool:
    return any(map(_is_code, find_fenced_blocks(reply))) or bool(_guessed_language(reply))


def program_in(reply: str, cut_off: bool) -> str | None:
    """Return the program in a fence that names its language: all blocks in the language of the longest.

    None if there is none, or if it is unfinished or does not parse.
    """
    found = [block for block in find_fenced_blocks(reply) if block.text.strip()]
    if not (found or looks_like_code(reply)) and declines(reply[:_HEAD]):
        return None
    found = list(filter(_is_code, found)) or found or [FencedBlock("", reply, is_closed=False)]
    if cut_off and not found[-1].is_closed:
        return None
    named = max(found, key=lambda block: len(block.text)).language
    code = "\n".join(textwrap.dedent(each.text).strip("\r\n") for each in found if each.language == named)
    program = f"```{named or _guessed_language(code)}\n{code}\n```"
    return None if _form(program) is None else program


def same_program(first: str, second: str) -> bool:
    """Say whether they differ only in layout, comments and the names of local variables."""
    return _form(first) == _form(second)


@cached_by_length
def _form(program: str) -> Hashable | None:
    language, _, code = program.removeprefix("```").removesuffix("\n```").partition("\n")
    lexer = code_tokens.lexer_for(language)
    if lexer is not None and lexer.name == "Python":
        return python_form.form(code)
    return (None if language else python_form.form(code)) or code_tokens.form(code, lexer) or None
