"""Find the program in a reply, and tell whether two are the same. Nothing is ever run."""

import re
import textwrap
from functools import lru_cache
from typing import Any

from llm_uq.hashing import digest
from llm_uq.kinds import code_tokens, python_form, python_tokens, sql_form
from llm_uq.text.caching import cached_by_digest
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
    r"\s*(?:(?:#|@).*\n\s*)*(?:(?:async )?def \w+[(\[]|class \w+[:(\[]|from [\w.]+ import |import [\w.]+.*\n|"
    r"type \w+(?:\[.*\])? = |lambda [\w, ]*:|print\(|(?:for|while|if|with) .*:\n[ \t]|\w+ = .*\n.*\w\()"
)
_BRACED = re.compile(
    r"\s*(?://.*\n\s*)*(?:#include\s*[<\"]|(?:const|let|var) \w+ *=|package \w+;?\n|"
    r"(?:export|async|function|public|private|static|fn|func|int|void|bool|class)\b[^\n.]*[()][^\n]*\s*\{)"
)
# What a block defines at its outermost level. A query is known by its first word, so the last one counts.
_DEFINITION = re.compile(
    r"^(?:\w{1,9} ){0,3}(?:def|class|function|fn|func|struct) (\w+)|"
    r"^(?:const|let|var) (\w+) = (?:\(|async|function)|"
    r"^(?:[\w:<>,*&\[\]]{1,40} ){1,5}[*&]?(\w{1,80})\([^;\n]{0,200}\)\s?\{|\A(?i:(select))\b",
    re.MULTILINE,
)
_HEAD = 400  # characters that tell a language
TOO_LONG_TO_COMPARE = (
    f"programs in this language cannot be compared beyond {code_tokens.LONGEST:,} characters, unless their "
    "lines are equal"
)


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
    """Return the program in a fence that names its language: the final blocks in that of the longest.

    None if there is none, if it is unfinished, or if it is Python that no version could parse.
    """
    found = [block for block in find_fenced_blocks(reply) if block.text.strip()]
    if not (found or looks_like_code(reply)) and declines(reply[:_HEAD]):
        return None
    found = list(filter(_is_code, found)) or found or [FencedBlock("", reply, is_closed=False)]
    if cut_off and not found[-1].is_closed:
        return None
    named = max(found, key=lambda block: len(block.text)).language
    blocks = [textwrap.dedent(each.text).strip("\r\n") for each in found if each.language == named]
    code = "\n".join(_final_blocks(blocks))
    program = f"```{named or _guessed_language(code)}\n{code}\n```"
    return None if _form(program) is None else program


def _final_blocks(blocks: list[str]) -> list[str]:
    """Leave out a draft, all of whose names a later block defines again, and a block that only calls them."""
    if len(blocks) == 1:
        return blocks
    names = [{"".join(found) for found in _DEFINITION.findall(block)} for block in blocks]
    last = {name: place for place, own in enumerate(names) for name in own}
    kept, defined = [], set[str]()
    for place, (block, own) in enumerate(zip(blocks, names, strict=True)):
        is_draft = own and all(last[name] > place for name in own)
        is_example = not own and not defined.isdisjoint(re.findall(r"\w+", block))
        if not (is_draft or is_example):
            kept.append(block)
        defined |= own
    return kept


def same_program(first: str, second: str) -> bool | None:
    """Say whether they differ only in layout, comments and local names. None if that cannot be told."""
    if _form(first) == _form(second):
        return True
    lexers = [code_tokens.lexer_for(_split_fence(program)[0]) for program in (first, second)]
    if max(len(first), len(second)) <= code_tokens.LONGEST or any(map(_is_python, lexers)):
        return False
    if all(map(code_tokens.is_free_form, lexers)):
        return _rough_form(first) == _rough_form(second)
    return None


def _split_fence(program: str) -> tuple[str, str]:
    language, _, code = program.removeprefix("```").removesuffix("\n```").partition("\n")
    return language, code


def _is_python(lexer: Any) -> bool:
    return lexer is not None and lexer.name == "Python"


@cached_by_digest
def _form(program: str) -> str | None:
    """Return a digest of the program's normal form, or None if it has none."""
    language, code = _split_fence(program)
    lexer = code_tokens.lexer_for(language)
    if _is_python(lexer):
        form = python_form.form(code) or python_tokens.form(code)
        return form and digest(form)
    form = None if language else python_form.form(code)
    if lexer is not None and "sql" in lexer.name.lower() and len(code) <= code_tokens.LONGEST:
        form = sql_form.form(code)
    found = form or code_tokens.form(code, lexer)
    return digest(found) if found else None


@cached_by_digest
def _rough_form(program: str) -> str:
    return digest(code_tokens.rough_form(_split_fence(program)[1]))
