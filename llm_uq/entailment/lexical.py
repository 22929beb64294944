"""Entailment from word overlap: a baseline that needs no model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from llm_uq.entailment.entailer import Pair, Relation, Sentences, Support
from llm_uq.entailment.support.word_overlap import measure_word_overlap
from llm_uq.kinds.reasoned import announced_value
from llm_uq.text.caching import cached_by_length
from llm_uq.text.contrasts import contrast
from llm_uq.text.markup import strip_markup
from llm_uq.text.numbers import is_number
from llm_uq.text.openings import after_chatter
from llm_uq.text.refusals import declines
from llm_uq.text.sameness import same_answer
from llm_uq.text.words import (
    FUNCTION_WORDS,
    IDEOGRAPH,
    NEGATIONS,
    SENTENCE_END,
    YES_OR_NO,
    Word,
    root,
    side_chosen,
    stems,
    words,
)

_SAME, _OPPOSED = Relation((1.0, 0.0, 0.0)), Relation((0.0, 0.0, 1.0))
_UNRELATED = Relation((0.0, 1.0, 0.0))
# A surname supports a name of any length as it supports one of two words.
_OF_A_SURNAME = 0.62
_OF_A_CONTRAST = 0.45
_YES_OR_NO_QUESTION = re.compile(r"(?:is|are|was|were|do|does|did|has|have)\b", re.IGNORECASE)
_PAUSE = re.compile(r"(?<=[,:!.…])\s+|(?<=[，：！。])")
_PERSONAL = frozenset(stems("I we you your our me thanks welcome hello hi"))


@dataclass(frozen=True)
class _Claim:
    """What an answer says, given its question."""

    words: frozenset[str]
    new_words: frozenset[str]
    # Numbers, and the characters of Chinese and Japanese: to replace one is to say something else.
    exact: frozenset[str]
    negated: bool
    declines: bool
    yes_or_no: bool | None
    choice: str | None
    # The first letters of its new words, and its one new word if that is written in capitals.
    initials: str
    acronym: str | None
    # The last of its new words, if they are all one name.
    surname: str | None


class LexicalEntailer:
    def classify(self, pairs: Sequence[Pair]) -> list[Relation | None]:
        return [_classify(*pair) for pair in pairs]

    def support(self, answers: Sequence[Sentences]) -> list[list[Support | None]]:
        return measure_word_overlap(answers)

    def close(self) -> None:
        """Do nothing, since there is nothing to release."""


def _classify(question: str, premise: str, hypothesis: str) -> Relation:
    if not question:  # texts of fields. With no question to tell the point from the rest, every word counts.
        first, second = (set(stems(text)) - FUNCTION_WORDS or {text} for text in (premise, hypothesis))
        return _SAME if first == second and not contrast("", premise, hypothesis) else _OPPOSED
    premise, hypothesis = _gist(question, premise), _gist(question, hypothesis)
    if (same := same_answer(question, premise, hypothesis)) is not None:
        return _SAME if same else _OPPOSED
    whole = premise, hypothesis
    if premise[:12] == hypothesis[:12] and (shared := _shared_opening(question, premise, hypothesis)):
        premise = premise[shared:].lstrip()
        hypothesis = hypothesis[shared:].lstrip()
    relation = _relate(_claim(question, premise), _claim(question, hypothesis))
    support = relation.probabilities[0]
    if support > 0.5 and contrast(question, *whole):
        # The words may be synonyms, so some similarity is left, though too little for one cluster.
        return Relation((_OF_A_CONTRAST * support, 0.0, 1 - _OF_A_CONTRAST * support))
    return relation


@cached_by_length
def _gist(question: str, answer: str) -> str:
    return announced_value(question, answer) or after_chatter(strip_markup(answer).strip())


def _shared_opening(question: str, first: str, second: str) -> int:
    """Return the length of a preamble that both begin with.

    It is longer than an answer, and has no name or number.
    """
    ends = [
        pause.start() for pause in _PAUSE.finditer(first[:400]) if pause.end() < min(len(first), len(second))
    ]
    asked = FUNCTION_WORDS.union(stems(question))
    shared = 0
    for end in takewhile(lambda end: first[:end] == second[:end], ends):
        said = words(first[shared:end])
        new = [word for word in said if word.stem not in asked]
        names = any(is_number(word.stem) or (word.capital and word is not said[0]) for word in new)
        if declines(first[:end]) or not (
            _PERSONAL & {word.stem for word in new} or (len(new) > 2 and not names)
        ):
            break
        shared = end
    return shared


@cached_by_length
def _claim(question: str, answer: str) -> _Claim:
    asked = stems(question)
    # The first sentence that adds something is the answer; the rest is elaboration.
    sentences = SENTENCE_END.split(answer)
    answer = next((s for s in sentences if not FUNCTION_WORDS.union(asked).issuperset(stems(s))), answer)
    said = stems(answer)
    # An answer made only of function words or symbols, such as "A" or "%", still says something.
    content = frozenset(said) - FUNCTION_WORDS - {"then"} or frozenset(said or answer.split())
    new = content.difference(asked)
    opening = said[0] if said and said[0] in YES_OR_NO else None
    is_reply = len(said) == 1 or answer[len(opening or "") :].startswith((",", ".", "!"))
    negated = sum(word in NEGATIONS for word in said) > sum(word in NEGATIONS for word in asked)
    yes_or_no = YES_OR_NO[opening] if opening and is_reply else None
    # "It is not open on Mondays" answers "Is it open on Mondays?" in the question's own words.
    if yes_or_no is None and _YES_OR_NO_QUESTION.match(question) and "or" not in asked and new <= {"not"}:
        yes_or_no = not negated
    return _Claim(
        words=content,
        new_words=new,
        exact=frozenset(word for word in new if is_number(word) or (IDEOGRAPH.match(word) and word != "是")),
        negated=negated,
        declines=declines(answer),
        yes_or_no=yes_or_no,
        choice=side_chosen(asked, said),
        initials="".join(word[0] for word in said if word in new),
        acronym=min(new) if len(new) == 1 and min(new).upper() in answer.replace(".", "") else None,
        surname=_read_surname([word for word in words(answer) if word.stem in new]),
    )


def _read_surname(name: Sequence[Word]) -> str | None:
    """Return the last word of a name. Short words within it, such as "von", need no capital."""
    is_name = all(word.capital or (word.stem.isalpha() and len(word.stem) < 4) for word in name)
    return name[-1].stem if name and is_name and all(word.joined for word in name[1:]) else None


def _abbreviates(short: _Claim, full: _Claim) -> bool:
    """Say whether one is the other's initials. "USA" has one letter more than "United States"."""
    if short.acronym is None or len(full.initials) < 2:
        return False
    return full.initials in (short.acronym, short.acronym[:-1])


def _relate(premise: _Claim, hypothesis: _Claim) -> Relation:
    if premise.declines or hypothesis.declines:  # "I do not know" supports no answer, and needs none
        return _SAME if premise.words == hypothesis.words else _UNRELATED
    if None not in (premise.yes_or_no, hypothesis.yes_or_no):
        return _SAME if premise.yes_or_no == hypothesis.yes_or_no else _OPPOSED
    if (
        premise.negated != hypothesis.negated
        or (premise.exact - hypothesis.exact and hypothesis.exact - premise.exact)
        or (premise.choice and hypothesis.choice and premise.choice != hypothesis.choice)
    ):
        return _OPPOSED
    given, claimed = premise.new_words, hypothesis.new_words
    if premise.choice and hypothesis.choice and not (given and claimed):
        return _SAME
    if not given and not claimed:  # both answer in the question's own words
        given, claimed = premise.words, hypothesis.words
    given, claimed = frozenset(map(root, given)), frozenset(map(root, claimed))
    if given == claimed or _abbreviates(premise, hypothesis) or _abbreviates(hypothesis, premise):
        return _SAME
    shared = len(given & claimed)
    if not shared:
        return _OPPOSED
    # Mostly the share of the hypothesis that the premise covers. The reverse share keeps "Einstein"
    # with "Albert Einstein". One word in two falls just short, so "John Smith" is not "John Jones".
    support = (3 * shared / len(claimed) + shared / len(given)) / 4
    support -= 0.02 * support * (1 - support)
    if shared == min(len(given), len(claimed)):
        if premise.surname and premise.surname == hypothesis.surname:
            support = max(support, _OF_A_SURNAME)
        return Relation((support, 1 - support, 0.0))
    return Relation((support, 0.0, 1 - support))
