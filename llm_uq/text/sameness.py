"""Tell whether two answers are the same, where a rule can be sure. Every other pair is left to a model.

Clusters, fields and the judge `match` all ask here. The verdict is True, False, or None for "cannot tell".
"""

import re
from collections.abc import Sequence

from llm_uq.text.caching import cached_by_length
from llm_uq.text.lists import asks_for_order, lists_differ
from llm_uq.text.mentions import PLACEHOLDER, Mention, Mentions, find_mentions
from llm_uq.text.values import has_structure, same_value, tidy
from llm_uq.text.words import FUNCTION_WORDS, NEGATIONS, YES_OR_NO, stems

_LONGEST = 600
_ARTICLES = frozenset({"a", "an", "the"})
# Beside a value and the question's own words, these change nothing. "By" and "from" would.
_IDLE = _ARTICLES | set(
    "it he she they there that is are was were has have had does do did in on at of for answer about around "
    "approximately".split()
)
_ONLY_FIGURES = re.compile(r"(?:[-\d\s,;.]|\band\b)+")
_WORKING = re.compile(r"[\\^=√]|\d ?[+*×÷] ?\d|\d [-/x] \d")
# Version 3.10 is not version 3.1.
_LABEL = re.compile(r"\b(?:version|release|section|chapter|verse|code|pin)s?\b", re.IGNORECASE)


def same_answer(question: str, first: str, second: str) -> bool | None:
    """Compare two replies by the values that they state, and by the items that they list."""
    if max(len(first), len(second)) > _LONGEST:
        return None
    same = None
    if _is_bare_value(first) or _is_bare_value(second):
        same = same_value(first, second, asks_for_order(question))
        if same is None and _ONLY_FIGURES.fullmatch(first + second):
            return None
    if same is None:
        same = _compare_mentions(question, first, second)
    if same and _may_be_labels(question, first, second):
        return None
    return False if same is None and lists_differ(question, first, second) else same


def same_final_answer(question: str, first: str, second: str) -> bool | None:
    """Compare two conclusions. Here a lone letter, too, is a formula."""
    same = same_value(first, second, asks_for_order(question))
    return same_answer(question, first, second) if same is None else same


@cached_by_length
def _is_bare_value(text: str) -> bool:
    """Say whether it is a yes or no, a formula or a row of figures. "U2" and "H2O" are names."""
    if len(text) < 12 and tidy(text).lower() in YES_OR_NO:
        return True
    return (_ONLY_FIGURES.fullmatch(text) is not None and "," in text) or has_structure(text)


def _may_be_labels(question: str, first: str, second: str) -> bool:
    """Say whether equal numbers differ in their zeros, where they may be names, as in "Python 3.10"."""
    a, b = (re.findall(r"[\d.]*\d", text) for text in (first, second))
    is_padded = a != b and [each.strip("0") for each in a] == [each.strip("0") for each in b]
    is_named = re.search(r"[A-Z]\w{3,} \d", f"{first}\n{second}") is not None
    return is_padded and (is_named or _LABEL.search(f"{question} {first} {second}") is not None)


def _compare_mentions(question: str, first: str, second: str) -> bool | None:
    a, b = find_mentions(first), find_mentions(second)
    if not (a.values and b.values) or _WORKING.search(first) or _WORKING.search(second):
        return None
    if _without_articles(a.frame) == _without_articles(b.frame):
        return _compare_in_one_frame(a, b)
    ours, theirs = _sole_value(question, first), _sole_value(question, second)
    if ours and theirs and (ours.bound or theirs.bound) is None:
        return ours.same_as(theirs)
    return False if _conflict(question, a, b) else None


def _without_articles(frame: Sequence[str]) -> list[str]:
    return [word for word in frame if word not in _ARTICLES]


def _compare_in_one_frame(a: Mentions, b: Mentions) -> bool | None:
    """Compare texts that differ only in their values. Values in a row may come in any order."""
    verdicts = {x.same_as(y) for x, y in zip(a.values, b.values, strict=False)}
    if verdicts == {True}:
        return True
    in_a_row = re.search(f"{PLACEHOLDER} (?:and |or )?{PLACEHOLDER}", " ".join(a.frame))
    is_sure = bool(_unmatched(a, b) or _unmatched(b, a)) if in_a_row else True
    return False if False in verdicts and is_sure else None


@cached_by_length
def _sole_value(question: str, answer: str) -> Mention | None:
    """Return the one value of an answer that adds nothing else to its question."""
    found = find_mentions(answer)
    asked = set(stems(question))
    echoed = set() if asked & {"or", *NEGATIONS} else asked
    if not set(found.frame) <= {PLACEHOLDER, *_IDLE, *echoed}:
        return None
    given = find_mentions(question[-_LONGEST:]).values
    new = [each for each in found.values if not any(map(each.same_as, given))] or list(found.values)
    return new[0] if len(new) == 1 else None


def _unmatched(ours: Mentions, theirs: Mentions) -> list[Mention]:
    """List our values that none of theirs may equal."""
    return [x for x in ours.values if not any(_may_equal(x, y) for y in theirs.values)]


def _may_equal(first: Mention, second: Mention) -> bool:
    same = first.same_as(second)
    return same or (same is None and not (first.has_unit and second.has_unit and _is_mixed(first, second)))


def _is_mixed(first: Mention, second: Mention) -> bool:
    return type(first.value) is not type(second.value)


def _conflict(question: str, a: Mentions, b: Mentions) -> bool:
    """Say whether each states a value that the other lacks, and both surely speak of one thing.

    They do if one has no words of its own, or if the figures are the same and only the unit is not.
    """
    rivals = [(x, y) for x in _unmatched(a, b) for y in _unmatched(b, a)]
    if any(x.is_confused_with(y) for x, y in rivals):
        return True
    known = FUNCTION_WORDS.union(stems(question))
    ours, theirs = set(a.frame) - known, set(b.frame) - known
    if (ours <= theirs or theirs <= ours) and any(
        x.bound == y.bound and x.same_as(y) is False for x, y in rivals
    ):
        return True
    bounds = [{each.bound for each in found.values} for found in (a, b)]
    are_opposed = bounds in ([{"lower"}, {"upper"}], [{"upper"}, {"lower"}])
    return are_opposed and not NEGATIONS & (ours | theirs)
