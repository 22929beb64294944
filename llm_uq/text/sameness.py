"""Tell whether two answers are the same, where a rule can be sure. Every other pair is left to a model.

The rule is there for what an NLI model overlooks: units, order, a letter's case. It joins only texts that are
equal as written, apart from the spelling of their values. The verdict is None for "cannot tell".
"""

import re

from llm_uq.text.caching import cached_by_length
from llm_uq.text.languages import is_foreign
from llm_uq.text.lists import asks_for_order, lists_differ
from llm_uq.text.literals import same_literal
from llm_uq.text.mentions import (
    MOST_VALUES,
    PLACEHOLDER,
    Mention,
    Mentions,
    find_mentions,
    read_alike_everywhere,
)
from llm_uq.text.values import has_structure, same_value
from llm_uq.text.words import FUNCTION_WORDS, NEGATIONS, YES_OR_NO, differ_in_case, stems

_LONGEST = 600
_ONLY_FIGURES = re.compile(r"(?:[-+\d\s,;.()]|\band\b)+")
_WORKING = re.compile(r"[\\^=√]|\d ?[+*×÷] ?\d|\d [-/x] \d")
_FORMULA = re.compile(r"\\[a-z]|[\^√π]")
# Brackets and underscores may be markup, which is dropped, or part of a name.
_MAY_BE_MARKUP = re.compile(r"[\[_]")
_PHONE_NUMBER = re.compile(r"\+?(?:[ ()-]{0,2}\d){9,}")
_AMBIGUOUS_FIGURES = re.compile(r"[1-9]\d{0,2}(?:[., ]?\d{3})+")
_NEEDS_A_LANGUAGE = re.compile(r"\d[.,]\d{3}|\d/\d+/|(?<![\\a-z])[A-Za-z]{3}|[^\0-\u2fff]")
_ASKS_FOR_AMOUNT = re.compile(r"\bhow (?:many|much)\b", re.IGNORECASE)


@cached_by_length
def same_answer(question: str, first: str, second: str) -> bool | None:
    """Compare two replies by their spelling, the values that they state and the items that they list."""
    if (same := same_literal(first, second)) is not None:
        return same
    if _spelling(first) == _spelling(second):
        return True
    if max(len(first), len(second)) > _LONGEST:
        return None
    if differ_in_case(first, second):
        return False
    if _PHONE_NUMBER.fullmatch(first) and _PHONE_NUMBER.fullmatch(second):
        a, b = (re.findall(r"\+|\d+", text) for text in (first, second))
        if a == b or (
            "".join(a) == "".join(b) and any(text.lstrip("+").isdigit() for text in (first, second))
        ):
            return True
    same = _compare_values(question, first, second)
    if same is None and lists_differ(question, first, second, allows_synonyms=True):
        same = False
    if same is not None and is_foreign(question) and not _need_no_language(first, second):
        return None
    return same


def same_final_answer(question: str, first: str, second: str) -> bool | None:
    """Compare two conclusions. Here every number is an amount, and a lone letter is a formula."""
    if any(map(_NEEDS_A_LANGUAGE.search, (first, second))) and is_foreign(question):
        are_grouped = all(map(_AMBIGUOUS_FIGURES.fullmatch, (first, second)))
        is_equal = are_grouped and re.sub(r"\D", "", first) == re.sub(r"\D", "", second)
        return is_equal or same_answer(question, first, second)
    same = same_value(first, second, asks_for_order(question))
    return same_answer(question, first, second) if same is None else same


def spelled_alike(question: str, text: str, other: str) -> tuple[str, str]:
    """Give both texts with their equal values in one spelling, so that their words can be compared."""
    ours, theirs = find_mentions(text), find_mentions(other)
    if not (ours.values and theirs.values):
        return text, other
    if is_foreign(question) and not (read_alike_everywhere(text) and read_alike_everywhere(other)):
        return text, other
    are_amounts = _ASKS_FOR_AMOUNT.search(question) is not None
    return ours.spelled_like(theirs, are_amounts), theirs.spelled_like(Mentions())


def _spelling(text: str) -> str:
    return " ".join(text.split()).removesuffix(".")


def _need_no_language(first: str, second: str) -> bool:
    """Say whether two texts differ only in values that are read alike in every language."""
    a, b = (list(map(str.strip, find_mentions(text).pieces)) for text in (first, second))
    return bool(a) and a == b and read_alike_everywhere(first) and read_alike_everywhere(second)


def _compare_values(question: str, first: str, second: str) -> bool | None:
    if _is_bare_value(first) or _is_bare_value(second):
        same = same_value(first, second, asks_for_order(question))
        # "2:1" and "4:2" are equal only as mathematics.
        if same is False or (same and (_FORMULA.search(first) or _FORMULA.search(second))):
            return same
    a, b = find_mentions(first), find_mentions(second)
    if not (a.values and b.values) or _WORKING.search(first) or _WORKING.search(second):
        return None
    is_equal = _spelling(a.spelled_like(b)) == _spelling(b.spelled_like(Mentions()))
    if is_equal and not _MAY_BE_MARKUP.search(first + second):
        return True
    return False if _conflict(question, a, b) else None


@cached_by_length
def _is_bare_value(text: str) -> bool:
    """Say whether it is a yes or no, a formula or a row of figures. "U2" and "H2O" are names."""
    is_row = "," in text and _ONLY_FIGURES.fullmatch(text) is not None
    return is_row or text.strip("*.!").lower() in YES_OR_NO or has_structure(text)


def _conflict(question: str, a: Mentions, b: Mentions) -> bool:
    """Say whether each states a value that the other lacks, and both surely speak of one thing.

    They do if they have the same words, or if the figures are the same and only the unit is not. They also do
    if one has no words of its own, and they agree on no value.
    """
    in_a_row = any(
        f"{PLACEHOLDER} {PLACEHOLDER}" in " ".join(w for w in each.frame if w not in ("and", "or"))
        for each in (a, b)
    )
    if a.frame == b.frame and not in_a_row:
        return any(x.same_as(y) is False for x, y in zip(a.values, b.values, strict=True))
    if max(len(a.values), len(b.values)) > MOST_VALUES:
        return False
    ours, theirs = _unmatched(a, b), _unmatched(b, a)
    rivals = [(x, y) for x in ours for y in theirs]
    if any(x.is_confused_with(y) for x, y in rivals):
        return True
    known = FUNCTION_WORDS.union(stems(question))
    our_words, their_words = set(a.frame) - known, set(b.frame) - known
    given = find_mentions(question[-_LONGEST:]).distinct
    agree = any(
        x.same_as(y) and not any(map(x.same_as, given)) and not any(map(y.same_as, given))
        for x in a.values
        for y in b.values
    )
    is_one_thing = (our_words <= their_words or their_words <= our_words) and not (agree or in_a_row)
    if (is_one_thing or a.frame == b.frame) and any(
        x.bound == y.bound and x.same_as(y) is False for x, y in rivals
    ):
        return True
    bounds = [{each.bound for each in found.values} for found in (a, b)]
    are_opposed = bounds in ([{"lower"}, {"upper"}], [{"upper"}, {"lower"}])
    return are_opposed and not NEGATIONS & (our_words | their_words)


def _unmatched(ours: Mentions, theirs: Mentions) -> list[Mention]:
    """List our values that none of theirs may equal."""
    return [x for x in ours.values if not any(_may_equal(x, y) for y in theirs.values)]


def _may_equal(first: Mention, second: Mention) -> bool:
    same = first.same_as(second)
    is_mixed = first.has_unit and second.has_unit and type(first.value) is not type(second.value)
    return same or (same is None and not is_mixed)
