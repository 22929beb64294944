"""Tell when a reply holds no answer. Such replies are much alike, and must never pass for agreement."""

import re

from llm_uq.kinds.statements import LONGEST, opening_sentence
from llm_uq.kinds.table import EXACT, STRUCTURED, Kind
from llm_uq.records import Answer
from llm_uq.text.literals import literal_form
from llm_uq.text.reasoning import answer_in, answer_start
from llm_uq.text.refusals import declines
from llm_uq.text.sentences import only_declines, split_sentences

# Each finishes the sentence "Most samples ...".
CUT_OFF = "were cut off before their answer; raise max_tokens, their cap (--max-tokens)"
EMPTY = "are empty"
REFUSED = "decline to answer"
WITHHELD = {"filter": "were stopped by a content filter", "refusal": REFUSED, "tool": "call a tool"}
# The reason of a sample that calls a tool, where the judged answer is in words.
WOULD_CALL = "would call a tool"
# A sample with one of these reasons is evidence all the same, namely against the answer.
DOUBTS = (REFUSED, WOULD_CALL)

_ENDED = re.compile(r"[.!?。！？][\"'”’)\]*_]*$")
# "I am not sure, but I think it is Lima" is an answer.
_GUESSES = re.compile(
    r"\b(?:but|however|though)\b[^.]{0,40}?"
    r"\b(?:i (?:think|believe|guess)|my (?:best )?guess|probably|likely|perhaps|possibly|(?:may|might) be|"
    r"answer is)\b",
    re.IGNORECASE,
)


def is_blank(text: str, kind: Kind | None = None) -> bool:
    """Say whether it has nothing but reasoning, dots, quotes and Markdown's marks.

    A symbol is an answer, and for the kind `exact` so is the empty string in its quotation marks.
    """
    is_literal = kind is EXACT and literal_form(text) is not None
    return not (is_literal or answer_in(text).strip(" .…*_`\"'\n"))


def is_withheld(reply: Answer, kind: Kind) -> bool:
    """Say whether the reply was filtered, was marked as a refusal, or is a tool call where none is wanted.

    Tool calls are an answer only of the kind `structured`.
    """
    return reply.withheld is not None and not (reply.withheld == "tool" and kind is STRUCTURED)


def why_no_answer(reply: Answer, kind: Kind) -> str | None:
    """Return the reason, or None if the reply may hold an answer.

    A kind with final answers looks for its own.
    """
    if is_withheld(reply, kind):
        return WITHHELD[str(reply.withheld)]
    if is_blank(reply.text, kind):
        return CUT_OFF if reply.cut_off or answer_start(reply.text) is None else EMPTY
    if kind.extract:
        return None
    if _refuses(reply.text, kind):
        return REFUSED
    return CUT_OFF if reply.cut_off and not _finishes_a_claim(reply.text) else None


def _finishes_a_claim(text: str) -> bool:
    first = next(iter(split_sentences(text[: 8 * LONGEST])), None)
    return first is not None and (first.end != len(text) or _ENDED.search(first.text) is not None)


def _refuses(text: str, kind: Kind) -> bool:
    """Say whether the reply declines to answer.

    A long answer may open with a disclaimer, and go on to answer.
    """
    if kind.by_sentence:
        return only_declines(text)
    opening = text[:LONGEST]
    return declines(opening) and declines(opening_sentence(opening)) and not _GUESSES.search(opening)
