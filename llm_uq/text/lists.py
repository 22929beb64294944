"""Read an answer as a list, and tell when two lists surely differ: in an item, or in their order."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from llm_uq.text.caching import cached_by_length
from llm_uq.text.dates import DATE
from llm_uq.text.markup import strip_markup
from llm_uq.text.words import FUNCTION_WORDS, SENTENCE_END, stems

_MOST_WORDS = 5  # content words in an item
_FEW_ITEMS = 4
_END_OF_A_SCALE = r"(?:\w+est|low|high|first|last|most|least)"
_ASKS_FOR_ORDER = re.compile(
    r"\b(?:sort(?:ed)?\b(?! of)|rank\b(?! (?:is|was|did|does|of))|(?:re)?arrange|reorder|alphabeti[sz]e|"
    r"respectively|(?:alphabetical|chronological)(?:ly)?|(?:a|de)scending|order (?:these|them|the|by)|"
    r"in (?!any |no )(?:\w+ ){0,2}(?:order|sequence)\b(?! (?:to|for|that)\b)|"
    r"(?:what|the|correct|right) (?:order|sequence)\b(?= (?:of|in|do|does|did|are|is|should)\b)|"
    r"(?:\w+est|most \w+) (?:first|last)(?=\W*$)|"
    r"(?:left|right|top|north|east) to (?:right|left|bottom|south|west)|"
    rf"{_END_OF_A_SCALE} to {_END_OF_A_SCALE})\b",
    re.IGNORECASE,
)
_MARKER = re.compile(r"^[ \t]*(?:[-*•]|\d{1,2}[.)])[ \t]+", re.MULTILINE)
_NEXT = r"\bthen\b|\bfollowed by\b|->|→"
_SEPARATOR = re.compile(rf",(?!\d{{3}}\b)|[;\n&]|\band\b|{_NEXT}", re.IGNORECASE)
_JOINED = re.compile(r"\b\w{1,40} and \w{1,40}")
_STEP = re.compile(r"^\W*(?:first(?:ly)?|next|after that|finally|lastly|last)\b(?! [A-Z])", re.IGNORECASE)
_COPULA = re.compile(r"\b(?:is|are|was|were|includes?)\b|:(?!\d)")

# The stems of an item's content words.
Item = tuple[str, ...]


@dataclass(frozen=True)
class Listing:
    """An answer's items. "Lima, Peru" is not `is_sure`, and "A, then B" `is_sequence`."""

    items: tuple[Item, ...]
    # Every word of the answer, also those around the list.
    words: frozenset[str]
    is_sure: bool = False
    is_sequence: bool = False


@cached_by_length
def asks_for_order(question: str) -> bool:
    return _ASKS_FOR_ORDER.search(question) is not None


def lists_differ(
    question: str, first: str, second: str, allows_synonyms: bool = False, counts_gaps: bool = True
) -> bool:
    """Say whether two answers list different things, or the same things in an order that counts.

    With `allows_synonyms`, a replaced item in a short list is left for a model to judge. Without
    `counts_gaps`, a list that only leaves an item out does not differ.
    """
    if not (_SEPARATOR.search(first) or _SEPARATOR.search(second) or asks_for_order(question)):
        return False
    a, b = _read_listing(question, first), _read_listing(question, second)
    if a is None or b is None:
        return False
    if (asks_for_order(question) or (a.is_sequence and b.is_sequence)) and _are_reordered(a.items, b.items):
        return True
    only_a, only_b = _count_unmatched(a, b), _count_unmatched(b, a)
    if only_a == len(a.items) or not (a.is_sure or b.is_sure):
        return False
    if only_a and only_b:
        is_short = len(a.items) == len(b.items) <= _FEW_ITEMS
        return a.is_sure and b.is_sure and not (allows_synonyms and is_short)
    return counts_gaps and bool((only_a and a.is_sure) or (only_b and b.is_sure))


def lacks_an_item(question: str, answer: str, reference: str) -> bool:
    """Say whether the reference lists three or more items, and the answer has no trace of one."""
    wanted = _read_listing(question, reference) if _SEPARATOR.search(reference) else None
    said = Listing((), frozenset(stems(answer)))
    return (
        wanted is not None and wanted.is_sure and len(wanted.items) > 2 and _count_unmatched(wanted, said) > 0
    )


@cached_by_length
def _read_listing(question: str, answer: str) -> Listing | None:
    """Split an answer into items. None if one of them is too long to be an item."""
    text, markers = _MARKER.subn("", strip_markup(answer).strip())
    text = text if markers else SENTENCE_END.split(text.partition("\n\n")[0])[0]
    text = DATE.sub(lambda date: date[0].replace(",", ""), text)
    asked = set(stems(question))
    if not asks_for_order(question):  # what the question joins is no list of the answer's
        text = _JOINED.sub(
            lambda found: (
                found[0].replace(" and ", " ") if found[0].lower() in question.lower() else found[0]
            ),
            text,
        )
    parts = _SEPARATOR.split(text)
    parts[0] = _COPULA.split(parts[0])[-1]
    parts[-1] = _COPULA.split(parts[-1])[0]
    if any(map(_COPULA.search, parts)):  # clauses, and no items
        return None
    items = [item for part in parts if (item := _read_item(part))]
    if len(items) > 1 and any(len(item) > _MOST_WORDS for item in items):
        return None
    if not (asks_for_order(question) or all(map(asked.issuperset, items))):
        items = [item for item in items if not asked.issuperset(item)]  # they only repeat the question
    is_sequence = re.search(_NEXT, text, re.IGNORECASE) is not None
    # The parts of an address are no list.
    is_long = len(items) > 2 and "where" not in asked
    is_joined = bool(markers or is_sequence or re.search(r"\band\b|&", text))
    return Listing(
        tuple(items), frozenset(stems(answer)), len(items) > 1 and (is_long or is_joined), is_sequence
    )


def _read_item(text: str) -> Item:
    said = stems(_STEP.sub("", text))
    return tuple(word for word in said if word not in FUNCTION_WORDS) or tuple(said if len(text) < 4 else ())


def _may_be_one(first: Item, second: Item) -> bool:
    """Say whether two items share a word, or one is the other's initials."""
    initials = ["".join(word[0] for word in item) if len(item) > 1 else "\0" for item in (first, second)]
    is_short_form = any(word.startswith(initials[0]) for word in second) or any(
        word.startswith(initials[1]) for word in first
    )
    return is_short_form or not set(first).isdisjoint(second)


def _count_unmatched(ours: Listing, theirs: Listing) -> int:
    """Count our items of which the other answer has no trace, beyond the items that both have."""
    shared = set(ours.items) & set(theirs.items)
    spare = [item for item in theirs.items if item not in shared]
    loose = theirs.words.difference(*shared)
    return sum(
        loose.isdisjoint(item) and not any(_may_be_one(item, each) for each in spare)
        for item in ours.items
        if item not in shared
    )


def _are_reordered(first: Sequence[Item], second: Sequence[Item]) -> bool:
    words = [[word for item in items for word in item] for items in (first, second)]
    if words[0] != words[1] and sorted(words[0]) == sorted(words[1]):
        return True
    matches = ([place for place, other in enumerate(second) if _may_be_one(item, other)] for item in first)
    places = [found[0] for found in matches if len(found) == 1]
    return places != sorted(places)
