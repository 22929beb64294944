"""The judge that needs no model: does the answer state a reference?"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from difflib import SequenceMatcher
from itertools import pairwise

from llm_uq.kinds.reasoned import announced_value
from llm_uq.text.lists import asks_for_order, lists_differ
from llm_uq.text.mentions import PLACEHOLDER, find_mentions
from llm_uq.text.numbers import is_number
from llm_uq.text.sameness import same_answer
from llm_uq.text.values import has_structure, read_value, same_value
from llm_uq.text.words import (
    FUNCTION_WORDS,
    IDEOGRAPH,
    MONTHS,
    NEGATIONS,
    YES_OR_NO,
    Word,
    side_chosen,
    stems,
    words,
)

_RANGE = re.compile(r"\s*\(acceptable range:(.*)\)", re.IGNORECASE)
_IDEOGRAPHS = re.compile(rf"{IDEOGRAPH.pattern}{{2,}}")
_LONGEST_WORD = 40
_ASIDE = re.compile(r"\([^()]*\)")


def matches(question: str, answer: str, references: Sequence[str]) -> bool:
    """Say whether the answer states any of the references."""
    asked = frozenset(stems(question))
    said = words(answer)
    if not said:  # nothing but symbols, or nothing at all
        return bool(answer.strip()) and answer.strip() in references
    side = side_chosen(stems(question), stems(answer))
    value = announced_value(question, answer)
    for written in references:
        reference = announced_value(question, written) or written
        if (same := _by_rule(question, value, answer, reference)) is not None:
            if same:
                return True
            continue
        if side and side_chosen(stems(question), stems(reference)) not in (side, None):
            continue  # "A is older than B" mentions B, but chooses A
        if not all(run in answer for run in _IDEOGRAPHS.findall(_ASIDE.sub(" ", reference))[:20]):
            continue  # half of a Chinese or Japanese word is another word
        tolerance = _RANGE.search(reference)
        if tolerance and _within(tolerance[1], asked, said):
            return True
        reference = _RANGE.sub("", reference)
        if any(_states(asked, said, words(form)) for form in {reference, _ASIDE.sub(" ", reference)}):
            return True
    return False


def _by_rule(question: str, announced: str | None, answer: str, reference: str) -> bool | None:
    """Return the verdict where values or lists settle it. An answer may say more than its reference."""
    given = announced or answer
    is_formula = announced is not None or has_structure(answer) or has_structure(reference)
    if is_formula and read_value(given) is not None and read_value(reference) is not None:
        return same_value(given, reference, asks_for_order(question))
    if same_answer(question, given, reference):
        return True
    if lists_differ(question, given, reference, counts_gaps=False):
        return False
    return _by_mention(given, reference)


def _by_mention(answer: str, reference: str) -> bool | None:
    """Say whether the answer has the reference's value in another unit, or its figures for another value."""
    wanted = find_mentions(reference)
    if not any(each.has_unit or each.bound for each in wanted.values):
        return None
    said = find_mentions(answer)
    for value in wanted.values:
        equal = [each for each in said.values if value.same_as(each)]
        if not equal and any(map(value.is_confused_with, said.values)):
            return False
        if equal and value.bound and all(each.bound not in (None, value.bound) for each in equal):
            return False
    is_one_value = [word for word in wanted.frame if word not in FUNCTION_WORDS] == [PLACEHOLDER]
    if is_one_value and NEGATIONS.isdisjoint(said.frame):
        return any(each.has_unit and each.same_as(wanted.values[0]) for each in said.values) or None
    return None


def _within(bounds: str, asked: frozenset[str], said: Sequence[Word]) -> bool:
    limits = [Decimal(stem) for stem in stems(bounds) if is_number(stem)]
    given = [Decimal(word.stem) for word in said if is_number(word.stem) and word.stem not in asked]
    return len(limits) == 2 and any(min(limits) <= number <= max(limits) for number in given)


def _states(asked: frozenset[str], said: Sequence[Word], reference: Sequence[Word]) -> bool:
    wanted = [word.stem for word in reference]
    said = _spelled_as(said, wanted)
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
    if not missing or _run_together(wanted, spoken):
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


def _spelled_as(said: Sequence[Word], wanted: list[str]) -> list[Word]:
    """Return the words, with each near miss spelled as in the reference.

    An index spares comparing all with all.
    """
    index: dict[str, list[str]] = defaultdict(list)
    for stem in dict.fromkeys(wanted):
        for form in _shortenings(stem):
            index[form].append(stem)
    exact = set(wanted)
    initials = {stem[0] for stem in wanted}
    spellings = {}
    for stem in {word.stem for word in said if word.stem[0] in initials} - exact:
        near = (each for form in _shortenings(stem) for each in index.get(form, ())[:8])
        if alike := min((each for each in near if each[0] == stem[0] and _alike(each, stem)), default=None):
            spellings[stem] = alike
    return [replace(word, stem=spellings[word.stem]) if word.stem in spellings else word for word in said]


def _shortenings(stem: str) -> set[str]:
    """Return the word, and what is left of it without one letter or without its ending."""
    if not 5 <= len(stem) <= _LONGEST_WORD:
        return set()
    return {stem, stem[:-2], stem[:-3], *(stem[:i] + stem[i + 1 :] for i in range(len(stem)))}


def _alike(first: str, second: str) -> bool:
    """Say whether long words differ only by an ending or a letter."""
    shorter, longer = sorted((first, second), key=len)
    if len(shorter) < 5 or not shorter.isalpha():
        return False
    if longer.startswith(shorter):
        return len(longer) - len(shorter) <= 3
    return len(shorter) > 5 and SequenceMatcher(None, first, second).ratio() > 0.88


def _run_together(wanted: list[str], spoken: list[str]) -> bool:
    """Say whether the two differ only in spacing, as "Spider-Man" and "Spiderman" do."""
    if any(map(is_number, wanted)):
        return False
    target = "".join(wanted)
    return any("".join(spoken[i : i + size]) == target for size in (1, 2, 3) for i in range(len(spoken)))


def _only_denied(found: set[str], spoken: list[str], wanted: set[str]) -> bool:
    """Say whether each mention of the reference comes straight after "not"."""
    content = [stem for stem in spoken if stem not in FUNCTION_WORDS]
    starts = [i for i, s in enumerate(content) if s in found and (i == 0 or content[i - 1] not in wanted)]
    return "not" not in wanted and bool(starts) and all(i > 0 and content[i - 1] == "not" for i in starts)


def _figure_kind(stem: str) -> str | None:
    if is_number(stem):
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
        is_short_form = step < 0 and other[0] == expected[0] and _is_shortened(other, expected)
        return (said[beside].capital or len(said) <= len(wanted) + 1) and not is_short_form

    mentions = [index for index, word in enumerate(said) if word.stem in found]
    return bool(mentions) and all(replaced(index, -1) or replaced(index, 1) for index in mentions)


def _is_shortened(first: str, second: str) -> bool:
    return min(len(first), len(second)) <= 2 or first[:3] == second[:3]
