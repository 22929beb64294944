"""Find the fenced blocks of a Markdown text."""

import re
from dataclasses import dataclass

_OPENING = re.compile(r"(`{3,}|~{3,}(?=[\w+#.-]*[ \t]*\r?\n))(?:[ \t]*([A-Za-z][\w+#.-]*)(?=[\s{\[])|)")


@dataclass(frozen=True)
class FencedBlock:
    """One fenced block of Markdown.

    `language` is the word after the opening fence, in lower case; empty if there is none.
    """

    language: str
    text: str
    is_closed: bool


def find_fenced_blocks(text: str) -> list[FencedBlock]:
    found, reached = [], 0
    closings: dict[str, re.Match[str] | None] = {}
    while opening := _OPENING.search(text, reached):
        fence = opening[1]
        start = opening.end()
        # A fence inside a line, as in a string, closes the block only if none begins or ends a line.
        if closings.get(fence, opening):  # a search that found none would find none again
            closings[fence] = re.compile(rf"^[ \t]*{fence}|{fence}[ \t\r]*$", re.MULTILINE).search(
                text, start
            )
        closing = closings[fence]
        end = closing.start() if closing else text.find(fence, start)
        found.append(
            FencedBlock((opening[2] or "").lower(), text[start : end if end >= 0 else None], end >= 0)
        )
        reached = closing.end() if closing else end + len(fence) if end >= 0 else len(text)
    return found
