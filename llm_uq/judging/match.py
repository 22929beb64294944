"""The judge that needs no model: does the answer state a reference?"""

import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from itertools import islice, pairwise

from llm_uq.kinds.reasoned import announced_value
from llm_uq.text.languages import is_foreign
from llm_uq.text.lists import lacks_an_item, lists_differ
from llm_uq.text.literals import same_literal
from llm_uq.text.mentions import PLACEHOLDER, find_mentions
from llm_uq.text.numbers import is_number
from llm_uq.text.sameness import same_answer, spelled_alike
from llm_uq.text.values import read_value
from llm_uq.text.words import (
    FUNCTION_WORDS,
    IDEOGRAPH,
    MONTHS,
    NEGATIONS,
    YES_OR_NO,
    Word,
    differ_in_case,
    is_figure,
    root,
    side_chosen,
    stems,
    words,
)

_RANGE = re.compile(r"\(acceptable range:(.{0,200})\)", re.IGNORECASE)
_IDEOGRAPHS = re.compile(rf"{IDEOGRAPH.pattern}{{2,}}")
_MOST_WORDS = 60
# An answer with more words of its own may well have one word of the reference by chance.
_FEW_WORDS = 6
# Words that share so long a beginning are forms of one, as Zoroastrian and Zoroastrianism are.
_OF_ONE_FAMILY = 9
_ARTICLES = frozenset({"a", "an", "the"})
_DIGITS = re.compile(r"\d+")
_ASIDE = re.compile(r"\([^()]*\)")


def matches(question: str, answer: str, references: Sequence[str]) -> bool:
    """Say whether the answer states any of the references."""
    if not words(answer):  # nothing but punctuation, or nothing at all
        return bool(answer.strip()) and answer.strip() in references
    value = announced_value(question, answer)
    return any(_matches_one(question, answer, value, reference) for reference in references)


def _matches_one(question: str, answer: str, announced: str | None, written: str) -> bool:
    reference = announced_value(question, written) or written
    if (same := _by_rule(question, announced or answer, reference)) is not None:
        return same
    answer, reference = spelled_alike(question, answer, reference)
    side = side_chosen(stems(question), stems(answer))
    if side and side_chosen(stems(question), stems(reference)) not in (side, None):
        return False  # "A is older than B" mentions B, but chooses A
    if not all(run in answer for run in _IDEOGRAPHS.findall(_ASIDE.sub(" ", reference))[:20]):
        return False  # half of a Chinese or Japanese word is another word
    if not set(_DIGITS.findall(reference)) <= set(_DIGITS.findall(answer)) and is_foreign(question):
        return False  # "once" may be 11
    asked, said = frozenset(stems(question)), words(answer)
    tolerance = _RANGE.search(written)
    if tolerance and _within(tolerance[1], asked, said):
        return True
    reference = _RANGE.sub("", reference)
    if _only_places_it(reference, asked, said):
        return False
    return any(_states(asked, said, words(form)) for form in {reference, _ASIDE.sub(" ", reference)})


def _by_rule(question: str, answer: str, reference: str) -> bool | None:
    """Return the verdict where values or lists settle it. An answer may say more than its reference."""
    same = same_answer(question, answer, reference)
    are_values = read_value(answer) is not None and read_value(reference) is not None
    if same or (same is False and (are_values or same_literal(answer, reference) is False)):
        return same
    if differ_in_case(answer, reference):
        return False
    if lacks_an_item(question, answer, reference) or lists_differ(
        question, answer, reference, counts_gaps=False
    ):
        return False
    return None if is_foreign(question) else _by_mention(answer, reference)


def _by_mention(answer: str, reference: str) -> bool | None:
    """Say whether the answer has the reference's value in another unit, or its figures for another value."""
    wanted = find_mentions(reference)
    said = find_mentions(answer) if wanted.values else wanted
    for value in wanted.distinct:
        equal = [each for each in said.values if value.same_as(each)]
        if not equal and any(map(value.is_confused_with, said.values)):
            return False
        if equal and value.bound and all(each.bound not in (None, value.bound) for each in equal):
            return False
    is_one_value = [word for word in wanted.frame if word not in FUNCTION_WORDS] == [PLACEHOLDER]
    if is_one_value and NEGATIONS.isdisjoint(said.frame):
        return any(each.has_unit and each.same_as(wanted.values[0]) for each in said.values) or None
    return None


def _only_places_it(reference: str, asked: frozenset[str], said: Sequence[Word]) -> bool:
    """Say whether the answer lacks all before the reference's comma: "England" for "Leeds, England"."""
    head, *places = re.split(r", | \(", reference, maxsplit=1)
    wanted = {_family(stem) for stem in stems(head) if stem not in FUNCTION_WORDS and stem not in asked}
    is_name = bool(places and wanted) and not _DIGITS.search(reference)
    return is_name and wanted.isdisjoint(_family(word.stem) for word in said)


def _within(bounds: str, asked: frozenset[str], said: Sequence[Word]) -> bool:
    limits = [Decimal(stem) for stem in stems(bounds) if is_number(stem)]
    given = [Decimal(word.stem) for word in said if is_number(word.stem) and word.stem not in asked]
    return len(limits) == 2 and any(min(limits) <= number <= max(limits) for number in given)


def _states(asked: frozenset[str], said: Sequence[Word], reference: Sequence[Word]) -> bool:
    wanted = [word.stem for word in reference]
    said = _in_forms_of(said, wanted)
    spoken = [word.stem for word in said]
    is_wanted, is_spoken = set(wanted), set(spoken)
    if len(wanted) == 1 and wanted[0] in YES_OR_NO:
        return _yes_or_no(spoken) == YES_OR_NO[wanted[0]]
    content = [stem for stem in wanted if stem not in FUNCTION_WORDS] or wanted
    if not content or (NEGATIONS.intersection(content) and not NEGATIONS.intersection(spoken)):
        return False
    # Words of the question prove nothing: "Lake Huron" does not answer "which lake" with "Lake Erie".
    telling = [stem for stem in content if stem not in asked] or content
    found = [stem for stem in telling if stem in is_spoken]
    missing = set(telling) - is_spoken
    if _only_denied(set(found), spoken, is_wanted):
        return False
    if _run_together(wanted, spoken) or _abbreviated(said, reference, asked):
        return True
    is_brief = len(is_spoken - is_wanted - asked - FUNCTION_WORDS) <= _FEW_WORDS
    if _replaces_a_word(said, reference, is_brief) or any(
        is_figure(stem) and not stem[-1].isdigit() for stem in missing
    ):
        return False
    if not missing:
        return True
    if not _figures_agree(telling, missing, [s for s in spoken if s not in asked and s not in is_wanted]):
        return False
    if _names_another(said, wanted, set(found), asked):
        return False
    # "Einstein" or "1972" is less exact than the reference but says nothing else.
    if found and all(s in is_wanted or s in asked or s in FUNCTION_WORDS for s in spoken):
        return 3 * len(found) >= len(telling)
    return 2 * len(found) >= len(telling)


def _yes_or_no(spoken: list[str]) -> bool | None:
    if spoken[0] in YES_OR_NO:
        return YES_OR_NO[spoken[0]]
    for before, word in pairwise(spoken):
        if word in YES_OR_NO and word != "no":
            return YES_OR_NO[word] != (before == "not")
    return False if NEGATIONS.intersection(spoken) else None


def _in_forms_of(said: Sequence[Word], wanted: list[str]) -> list[Word]:
    """Return the words, with each that is a form of one of the reference's in the reference's form."""
    forms, exact = {_family(stem): stem for stem in wanted}, set(wanted)
    return [
        word if word.stem in exact else replace(word, stem=forms.get(_family(word.stem), word.stem))
        for word in said
    ]


def _family(stem: str) -> str:
    """Give one form for flood and flooded, Russia and Russian, or Roentgen and Röntgen."""
    return (
        re.sub("(?<=[a-z]{4}a)n$|(?<=[ou])e(?=[a-z]{3})", "", root(stem))[:_OF_ONE_FAMILY]
        if stem.isalpha()
        else stem
    )


def _replaces_a_word(said: Sequence[Word], reference: Sequence[Word], is_brief: bool) -> bool:
    """Say whether the answer has the reference word for word but for one, and nowhere has it whole."""
    said, reference = (
        [word for word in each if word.stem not in _ARTICLES or (word.stem == "a" and word.capital)]
        for each in (said, reference)
    )
    size, is_replaced = len(reference), False
    for start in range(len(said) - size + 1) if 1 < size <= _MOST_WORDS else ():
        changed = list(islice((i for i in range(size) if said[start + i].stem != reference[i].stem), 2))
        if not changed:
            return False
        if len(changed) == 1:
            place = changed[0]
            # "John Charles Daly" only puts a word in.
            around = said[max(0, start - 2) : start] + said[start + size : start + size + 2]
            is_moved = reference[place].stem in (word.stem for word in around)
            is_replaced |= not is_moved and _is_rival(said[start : start + size], reference, place, is_brief)
    return is_replaced


def _is_rival(window: Sequence[Word], reference: Sequence[Word], place: int, is_brief: bool) -> bool:
    """Say whether the one word that differs says something else, and is no mere neighbour or short form."""
    ours, theirs = window[place].stem, reference[place].stem
    if len(ours) == len(theirs) == 1 and window[place].capital:  # as in "D major" for "A major"
        return ours.lower() != theirs.lower()
    if is_figure(ours) or is_figure(theirs):
        return _figure_kind(ours) == _figure_kind(theirs) or len(ours) == len(theirs)
    is_given_name = place + 1 < len(window) and window[place].capital and window[place + 1].capital
    if ours in FUNCTION_WORDS or theirs in FUNCTION_WORDS or (is_given_name and _is_shortened(ours, theirs)):
        return False
    if 0 < place < len(window) - 1:
        return True
    # At either end it may only stand beside the rest, as in "the physicist Einstein".
    beside = window[1 if place == 0 else place - 1]
    is_phrase = window[max(place, 1)].joined and (window[place].capital or not beside.capital)
    return is_phrase and is_brief and beside.stem not in FUNCTION_WORDS


def _run_together(wanted: list[str], spoken: list[str]) -> bool:
    """Say whether the two differ only in spacing, as "Spider-Man" and "Spiderman" do."""
    if any(map(is_figure, wanted)):
        return False
    target = "".join(wanted)
    return any("".join(spoken[i : i + size]) == target for size in (1, 2, 3) for i in range(len(spoken)))


def _abbreviated(said: Sequence[Word], reference: Sequence[Word], asked: frozenset[str]) -> bool:
    """Say whether one has the other's initials, as "UK" and "United Kingdom" do."""
    ours, theirs = ([word for word in each if word.stem not in FUNCTION_WORDS] for each in (said, reference))
    if len(theirs) > 1:
        initials = "".join(word.stem[0] for word in theirs)
        return initials not in asked and any(word.capital and word.stem == initials for word in ours)
    initials = "".join(word.stem[0] if word.capital else " " for word in ours)
    return (
        bool(theirs) and theirs[0].capital and len(theirs[0].stem) > 1 and theirs[0].stem in initials.split()
    )


def _only_denied(found: set[str], spoken: list[str], wanted: set[str]) -> bool:
    """Say whether each mention of the reference comes straight after "not"."""
    content = [stem for stem in spoken if stem not in FUNCTION_WORDS]
    starts = [i for i, s in enumerate(content) if s in found and (i == 0 or content[i - 1] not in wanted)]
    return "not" not in wanted and bool(starts) and all(i > 0 and content[i - 1] == "not" for i in starts)


def _figure_kind(stem: str) -> str | None:
    if stem[-1].isdigit():
        return "year" if len(stem) == 4 and stem.isdigit() and "1000" <= stem <= "2100" else "number"
    return "month" if stem in MONTHS else None


def _figures_agree(telling: list[str], missing: set[str], others: list[str]) -> bool:
    """Say whether the answer's figures agree with the reference's.

    A year, month or number may be left out, but not all of them, and none may be replaced.
    """
    figures = [stem for stem in telling if _figure_kind(stem)]
    left_out = {_figure_kind(stem) for stem in figures if stem in missing}
    if figures and all(stem in missing for stem in figures):
        return False
    return not any(_figure_kind(stem) in left_out for stem in others)


def _names_another(said: Sequence[Word], wanted: list[str], found: set[str], asked: frozenset[str]) -> bool:
    """Say whether the shared words sit only in another name, as "John" does in "John Jones"."""

    places = {stem: place for place, stem in reversed(list(enumerate(wanted)))}

    def replaced(index: int, step: int) -> bool:
        place, beside = places[said[index].stem] + step, index + step
        if not (0 <= place < len(wanted) and 0 <= beside < len(said) and said[max(index, beside)].joined):
            return False
        expected = wanted[place]
        other = said[beside].stem
        if {expected, other} & FUNCTION_WORDS or other in places or other in asked or expected in found:
            return False
        # Before a surname, the same initial allows for "J.", "Chris" and "Christopher".
        is_short_form = step < 0 and _is_shortened(other, expected)
        return (said[beside].capital or len(said) <= len(wanted) + 1) and not is_short_form

    mentions = [index for index, word in enumerate(said) if word.stem in found]
    return bool(mentions) and all(replaced(index, -1) or replaced(index, 1) for index in mentions)


def _is_shortened(first: str, second: str) -> bool:
    return first[:3] == second[:3] or (min(len(first), len(second)) <= 2 and first[0] == second[0])
