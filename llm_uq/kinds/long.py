"""Long answers: their opening, and the claims that an LLM splits them into."""

import re
from collections import defaultdict
from collections.abc import Sequence

from llm_uq.records import Answer
from llm_uq.text.sentences import Claim, split_sentences

_LISTED = re.compile(
    r"^[ \t*•-]*(?:sentence )?(\d{1,4})(?:\.\d+|[a-z])?\W{0,2}[:.)]\**[ \t]+(\S.*)", re.I | re.M
)


def opening(text: str) -> str:
    """Return the first sentence that claims something. Scores of whole answers compare these."""
    return next((claim.statement for claim in split_sentences(text[:3000])), text)


def number_sentences(found: Sequence[Claim]) -> str:
    return "\n".join(f"{number}: {' '.join(each.statement.split())}" for number, each in enumerate(found, 1))


def listed_claims(found: Sequence[Claim], reply: Answer) -> list[Claim]:
    """Return the reply's claims, each with the span of its sentence.

    A sentence that got none stands for itself.
    """
    listed: dict[int, list[str]] = defaultdict(list)
    for number, text in _LISTED.findall(reply.text):
        listed[int(number)].append(text.strip())
    if reply.cut_off and listed:  # the last sentence's list may be unfinished
        listed.popitem()
    return [
        claim
        for number, each in enumerate(found, 1)
        for claim in [Claim(text, each.start, each.end) for text in dict.fromkeys(listed[number])] or [each]
    ]
