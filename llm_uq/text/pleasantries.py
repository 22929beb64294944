"""Recognise a reply that claims nothing: a greeting, thanks, or a question back to the user."""

import re

from llm_uq.text.openings import is_chatter

_LONGEST = 400
_PLEASANTRY = re.compile(
    r"(?i:hi|hello|hey|greetings|good (?:morning|afternoon|evening|night|day)|(?:good)?bye|see you|take care|"
    r"(?:you(?:['’]re| are) (?:very )?)?welcome|thanks?(?: you)?(?: for asking)?|no problem|my pleasure|"
    r"any ?time|have a \w+ (?:day|evening|weekend)|(?:nice|good|glad) to (?:meet|see|hear from) you|"
    r"i(?:['’]m| am) (?:doing )?(?:fine|well|good|great)|how are you(?: doing)?)"
    r"(?i: there| again| back| today| too| so much| very much)?(?: [A-Z][a-z]+)?"
)
_ASKS_BACK = re.compile(r"\b(?:you|your|help|assist)\b.*\?$")
_CLAUSE = re.compile(r"[^,.!?\n]+\??")


def claims_nothing(question: str, reply: str) -> bool:
    """Say whether the reply only greets, thanks or asks back.

    Its question matters: "Hello" may be the title of a song, and "Of course you can" a yes.
    """
    if len(reply) > _LONGEST or re.search(r"[\d{`]", reply):
        return False
    said = _clauses(reply)
    if not all(_is_pleasantry(each) or _ASKS_BACK.search(each) or is_chatter(each) for each in said):
        return False
    asked = _clauses(question[:_LONGEST])
    if (
        said
        and asked
        and all(_is_pleasantry(each) or (is_chatter(each) and "?" not in each) for each in asked)
    ):
        return True
    others = [each for each in said if not _ASKS_BACK.search(each)]
    asks_back = len(others) < len(said)
    return (asks_back or (len(said) > 1 and "?" not in question)) and all(map(_is_pleasantry, others))


def is_small_talk(text: str) -> bool:
    """Say whether a text has nothing but greetings and thanks, whatever it answers."""
    clauses = _clauses(text) if len(text) <= _LONGEST else []
    return bool(clauses) and all(map(_is_pleasantry, clauses))


def _clauses(text: str) -> list[str]:
    """Split a text at its punctuation. A name after a comma, as in "Hello, Ada", stays with its clause."""
    text = re.sub(r",(?= [A-Z][a-z]+[!.])", "", text)
    return [each.strip(" *_") for each in _CLAUSE.findall(text) if any(map(str.isalpha, each))]


def _is_pleasantry(clause: str) -> bool:
    return _PLEASANTRY.fullmatch(clause.rstrip("?")) is not None
