"""Divide Markdown into the blocks that may claim something: not code, rules, or lists of sources."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from markdown_it import MarkdownIt
from markdown_it.token import Token

from llm_uq.text import citations

MARKER = re.compile(r"[\s>]*(?:(?:[-*+•]|\d{1,3}[.)]|[a-z]\))\s+(?:\[[ x]\]\s+)?)?")
_LINE = re.compile(r"[^\r\n]+")
_MARKDOWN = MarkdownIt("zero").enable("fence").disable("inline")
# A fence of Markdown only wraps the answer, and may hold code of its own.
_WRAPPER = re.compile(r"\s*(?:```+|~~~+)\s*(?:markdown|md)\b[^`]*$", re.IGNORECASE)
_HEADING = re.compile(r"\s*(?:#{1,6}\s|(\*\*|__)[^*_.!]{1,100}\1:?\s*$)")
_RULE = re.compile(r"[\s|:=*_-]*[=*_-]{3}")
_ENDED = re.compile(r"[.!?:。！？…|][\"'”’)\]*_\s]{0,6}$")
_WRAPPED = 50  # a line this long that stops in mid-sentence goes on in the next
_CODE = re.compile(r"[={}<>\\_]|\w\(|\$[ A-Za-z]|;\s*$|\s--?[a-z]|\b[A-Z]{3,} .* [A-Z]{3,}\b", re.MULTILINE)

_Line = re.Match[str]


@dataclass(frozen=True, slots=True)
class ProseBlock:
    """The span of a paragraph, a list item, a heading or a table's row. `header` is that table's."""

    start: int
    end: int
    header: str = ""
    is_heading: bool = False


def prose_blocks(text: str) -> list[ProseBlock]:
    lines = list(_without_sources(_without_code(text)))
    header = ""
    found: list[ProseBlock] = []
    for index, line in enumerate(lines):
        following = lines[index + 1][0] if index + 1 < len(lines) else ""
        start = _start(line)
        end = line.start() + len(line[0].rstrip())
        is_header = "|" in line[0] and "|" in following and _is_rule(following)
        header = line[0] if is_header else header if "|" in line[0] else ""
        if is_header or _is_rule(line[0]) or start >= end:
            continue
        block = ProseBlock(start, end, header, _HEADING.match(line[0]) is not None)
        if found and _continues(text, found[-1], lines[index - 1][0], block):
            found[-1] = replace(found[-1], end=end)
        else:
            found.append(block)
    return found


def _start(line: _Line) -> int:
    """Return where its text begins, after a list's marker or a heading's hashes."""
    mark = re.match(r"\s*#{1,6}\s+", line[0]) or MARKER.match(line[0])
    return line.start() + (mark.end() if mark else 0)


def _without_code(text: str) -> Iterator[_Line]:
    """Yield the lines outside fences, and those inside a fence that holds prose."""
    lines = list(_LINE.finditer(text))
    reached, has_begun = 0, False
    for fence in _fences([line[0] for line in lines]) if "```" in text or "~~~" in text else ():
        assert fence.map is not None
        first, end = fence.map
        before = [line for line in lines[reached:first] if not _WRAPPER.match(line[0])]
        inside = lines[first + 1 : first + 1 + fence.content.count("\n")]
        has_begun |= bool(before)
        yield from before
        if _is_prose("".join(fence.info.split()[:1]), inside, is_first=not has_begun):
            yield from inside
        reached = end
    yield from (line for line in lines[reached:] if not _WRAPPER.match(line[0]))


def _fences(lines: Sequence[str]) -> list[Token]:
    """Find the fenced blocks. Models indent them at will, so indentation is taken to mean nothing."""
    flush = ("" if _WRAPPER.match(line) else line.lstrip() for line in lines)
    tokens = _MARKDOWN.parse("".join(f"{line}\n" for line in flush))
    return [token for token in tokens if token.type == "fence"]


def _is_prose(language: str, lines: Sequence[_Line], is_first: bool) -> bool:
    """Say whether a fence holds sentences, or else a short answer that nothing precedes."""
    text = "\n".join(line[0] for line in lines).strip()
    if language.lower() not in ("", "text", "txt", "plain", "plaintext") or _CODE.search(text):
        return False
    return any(_ENDED.search(line[0][-10:]) for line in lines) or (is_first and not text[:1].islower())


def _without_sources(lines: Iterator[_Line]) -> Iterator[_Line]:
    """Leave out the lines that only list sources.

    At the very start, a list under "Sources" may be the answer, so there each line must name one.
    """
    has_begun = in_list = False
    for line in lines:
        said = line.string[_start(line) : line.end()].strip()
        rest = citations.after_sources_label(line[0])
        if rest is not None and (not rest or has_begun or citations.names_a_source(rest)):
            in_list = True
            continue
        is_item = _start(line) > line.start() and not _HEADING.match(line[0])
        is_entry = citations.names_a_source(said) or (
            has_begun and (is_item or not _ENDED.search(said[-10:]))
        )
        in_list = in_list and (not said or is_entry) and not _HEADING.match(line[0])
        if not (in_list or (has_begun and citations.is_only_a_source(said))):
            has_begun = has_begun or bool(said)
            yield line


def _is_rule(line: str) -> bool:
    return not line.strip(" \t|:=*_-") and _RULE.match(line[:200]) is not None


def _continues(text: str, block: ProseBlock, last_line: str, following: ProseBlock) -> bool:
    if block.header or block.is_heading or following.header or following.is_heading:
        return False
    between = text[block.end : following.start]
    is_next_line = between.count("\n") == 1 and not between.strip()
    is_open = not _ENDED.search(last_line[-10:])
    return is_next_line and is_open and (len(last_line) > _WRAPPED or text[following.start].islower())
