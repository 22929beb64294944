"""Recognise the words with which a reply opens or closes, and which claim nothing."""

import re

from llm_uq.text.words import FUNCTION_WORDS, stems

_CHATTER = frozenset(
    stems(
        "great good excellent interesting nice fantastic wonderful fascinating tricky question questions "
        "sure certainly absolutely course okay ok well alright hello hi hey dear thanks thank you your i me "
        "my we us our am im ill id happy glad pleased help helps helpful assist let lets think thinking work "
        "through step see look break down go so based according provided given above below following "
        "retrieved available supplied shared documents document context passage passages text sources source "
        "information info search results article data here heres can could will would tell say says states "
        "mentions found find appears seems believe knowledge best understand short summary summarize hope "
        "know if any other more further need else anything feel free ask asking please like explain "
        "carefully reviewing after reading very really quite such details response brief briefly overview "
        "problem solve analyze try now want"
    )
)
# One of these must be present: "Good" or "Data" alone may be the answer.
_CUES = frozenset(
    stems(
        "question sure certainly absolutely course okay ok alright hello hi thanks thank you your i me my we "
        "let lets based according provided here heres hope please well im"
    )
)
_CLAUSE = re.compile(r"[^,:;!.…\n—]{1,120}(?:[,:;!.…—]+\s+|\s*\n\s*)")


def is_chatter(text: str) -> bool:
    """Say whether it is all words such as those of "Great question!" or "Based on the provided documents"."""
    content = set(stems(text)) - FUNCTION_WORDS
    return content <= _CHATTER and not content.isdisjoint(_CUES)


def after_chatter(text: str) -> str:
    """Return the text from its first clause that is not chatter. If that leaves nothing, the whole text."""
    start = 0
    while (clause := _CLAUSE.match(text, start)) and is_chatter(clause[0]):
        start = clause.end()
    return text[start:] or text
