"""Tell when two texts share most of their words, and yet say different things. `lexical` needs this.

It cannot know that two words are synonyms, so it takes a replaced word for a different answer.
"""

from collections.abc import Sequence
from difflib import SequenceMatcher
from itertools import pairwise

from llm_uq.text.caching import cached_by_length
from llm_uq.text.words import FUNCTION_WORDS, SENTENCE_END, YES_OR_NO, root, stems, words

_LONGEST = 2_000
_MOST_WORDS = 200
_MOST_REPLACED = 2
_LONGEST_LINK = 4
_ARTICLES = frozenset({"a", "an", "the"})
# What stands on either side of these may change places.
_SYMMETRIC = frozenset({"is", "are", "was", "were", "with", "as", "in", "of", "at", "on"})
_BREAK = ","
_CONJUNCTIONS = frozenset({"and", "or", _BREAK})
_NO_CONTENT = FUNCTION_WORDS | _CONJUNCTIONS
_TRUTHS = YES_OR_NO | {root(word): truth for word, truth in YES_OR_NO.items()}
_BE = frozenset({"is", "are", "was", "were", "be", "been"})


def contrast(question: str, first: str, second: str) -> bool:
    """Say whether the two have different words in one place, or the same words in swapped roles."""
    a, b = _first_that_differ(first, second)
    return (
        _differ_in_one_word(stems(first), stems(second))
        or _replaces_a_word(_tokens(question), a, b)
        or _swaps_roles(a, b)
        or _turns_around(a, b)
        or _turns_around(b, a)
    )


def _first_that_differ(first: str, second: str) -> tuple[Sequence[str], Sequence[str]]:
    """Return the first two sentences in which the texts differ. What follows those is elaboration."""
    sides = (map(_tokens, SENTENCE_END.split(text)) for text in (first, second))
    return next(((a, b) for a, b in zip(*sides, strict=False) if a != b), ((), ()))


@cached_by_length
def _tokens(text: str) -> tuple[str, ...]:
    """List the roots of its first words, without articles, and with a break at any punctuation."""
    found: list[str] = []
    for word in words(text[:_LONGEST])[:_MOST_WORDS]:
        if found and not word.joined:
            found.append(_BREAK)
        if word.stem not in _ARTICLES:
            found.append(word.stem if word.stem in FUNCTION_WORDS else root(word.stem))
    return tuple(found)


def _differ_in_one_word(a: Sequence[str], b: Sequence[str]) -> bool:
    """Say whether all is the same but one content word, even if each has the other's word elsewhere."""
    changed = [(x, y) for x, y in zip(a, b, strict=False) if root(x) != root(y)]
    if len(a) != len(b) or len(changed) != 1:
        return False
    ours, theirs = changed[0]
    are_letters = len(ours) == len(theirs) == 1  # as in "A major" and "D major"
    return are_letters or (_NO_CONTENT.isdisjoint(changed[0]) and not _are_spellings([ours], [theirs]))


def _replaces_a_word(asked: Sequence[str], a: Sequence[str], b: Sequence[str]) -> bool:
    """Say whether each has a content word of its own between the same neighbours."""
    only_a, only_b = set(a) - set(b) - _NO_CONTENT, set(b) - set(a) - _NO_CONTENT
    if not (only_a and only_b):
        return False
    for change, i, i_end, j, j_end in SequenceMatcher(None, a, b, autojunk=False).get_opcodes():
        ours, theirs = a[i:i_end], b[j:j_end]
        if change == "replace" and max(len(ours), len(theirs)) <= _MOST_REPLACED:
            own = [only_a.intersection(ours), only_b.intersection(theirs)]
            if all(own) and not set(asked) >= own[0] | own[1] and not _are_spellings(ours, theirs):
                return True
    return False


def _are_spellings(first: Sequence[str], second: Sequence[str]) -> bool:
    """Say whether they differ only in spacing, or one has initials for the other's words."""
    if _TRUTHS.keys() >= {*first, *second}:
        return len({_TRUTHS[word] for word in (*first, *second)}) == 1
    shorter, longer = sorted((first, second), key=lambda each: len("".join(each)))
    initials = "".join(word[0] for word in longer if word.isalpha())
    joined = "".join(shorter)
    is_acronym = len(initials) > 1 and initials == joined[:-1]
    return is_acronym or joined in (initials, "".join(longer))


def _swaps_roles(a: Sequence[str], b: Sequence[str]) -> bool:
    """Say whether one has "X link Y" and the other "Y link X", where a link is such as "beat" or "to"."""
    places = {word: b.index(word) for word in set(a) - _NO_CONTENT if a.count(word) == b.count(word) == 1}
    for i, x in enumerate(a):
        for j in range(i + 2, min(i + 2 + _LONGEST_LINK, len(a))) if x in places else ():
            link = list(a[i + 1 : j])
            if places.get(a[j], len(b)) < places[x] and _is_one_way(link):
                between = list(b[places[a[j]] + 1 : places[x]])
                # A name may have two more words on either side of the link.
                starts = range(max(0, len(between) - len(link) - 2), min(3, len(between)))
                if "by" not in set(between) - set(link) and any(
                    between[k : k + len(link)] == link for k in starts
                ):
                    return True
    return False


def _is_one_way(link: Sequence[str]) -> bool:
    return _CONJUNCTIONS.isdisjoint(link) and not _SYMMETRIC.issuperset(link)


def _turns_around(a: Sequence[str], b: Sequence[str]) -> bool:
    """Say whether "to X" has become "from X", or "X verb Y" has become "X was verb by Y"."""
    pairs_a, pairs_b = (set(pairwise(each)) for each in (a, b))
    if any(word == "to" and ("from", place) in pairs_b - pairs_a for word, place in pairs_a - pairs_b):
        return True
    return any(
        b[k] in _BE and b[k + 2] == "by" and {(b[k - 1], b[k + 1]), (b[k + 1], b[k + 3])} <= pairs_a
        for k in range(1, len(b) - 3)
    )
