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
from llm_uq.text.languages import is_foreign
from llm_uq.text.lists import lists_differ
from llm_uq.text.markup import strip_markup
from llm_uq.text.mentions import find_mentions
from llm_uq.text.openings import after_chatter
from llm_uq.text.refusals import declines
from llm_uq.text.sameness import same_answer, spelled_alike
from llm_uq.text.words import (
    FUNCTION_WORDS,
    IDEOGRAPH,
    NEGATIONS,
    SENTENCE_END,
    YES_OR_NO,
    is_figure,
    root,
    side_chosen,
    stems,
    words,
)

_SAME, _OPPOSED = Relation((1.0, 0.0, 0.0)), Relation((0.0, 0.0, 1.0))
_UNRELATED = Relation((0.0, 1.0, 0.0))
# An answer supports one that only adds words to it, however many, enough for one cluster.
_OF_MORE_WORDS = 0.55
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
    values: int
    negated: bool
    declines: bool
    yes_or_no: bool | None
    choice: str | None
    # The first letters of its new words, and its one new word if that is written in capitals.
    initials: str
    acronym: str | None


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
    same = same_answer(question, premise, hypothesis)
    if (gists := (_gist(question, premise), _gist(question, hypothesis))) != (premise, hypothesis):
        premise, hypothesis = gists
        same = same if same is not None else same_answer(question, premise, hypothesis)
    if same:
        return _SAME
    whole = premise, hypothesis = spelled_alike(question, premise, hypothesis)
    if premise[:12] == hypothesis[:12] and (shared := _shared_opening(question, premise, hypothesis)):
        premise = premise[shared:].lstrip()
        hypothesis = hypothesis[shared:].lstrip()
    claims = _claim(question, premise), _claim(question, hypothesis)
    relation = _relate(*claims)
    support = relation.probabilities[0]
    if support < _OF_A_CONTRAST:
        return relation
    if (
        same is False
        or contrast(question, *whole)
        or lists_differ(question, *whole, counts_gaps=False)
        or (_digits(premise) != _digits(hypothesis) and is_foreign(question))  # "once" may be 11
    ):
        # The words may be synonyms, so some similarity is left, though too little for one cluster.
        return Relation((_OF_A_CONTRAST, 0.0, 1 - _OF_A_CONTRAST))
    if _adds_a_value(claims[1], claims[0]):
        return Relation((_OF_A_CONTRAST, 1 - _OF_A_CONTRAST, 0.0))
    return relation


def _adds_a_value(claim: _Claim, other: _Claim) -> bool:
    """Say whether it adds a value, as "Apollo 11" does to "Apollo".

    "12 July 2017" adds none to "July 2017": it only states the same one more exactly.
    """
    added = claim.new_words - other.new_words
    is_more_exact = claim.values == other.values > 0 and all(word[-1].isalnum() for word in added)
    return any(map(is_figure, added)) and not is_more_exact


def _digits(text: str) -> set[str]:
    return set(re.findall(r"\d+", text))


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
        names = any(is_figure(word.stem) or (word.capital and word is not said[0]) for word in new)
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
        exact=frozenset(word for word in new if is_figure(word) or (IDEOGRAPH.match(word) and word != "是")),
        values=len(find_mentions(answer).values),
        negated=negated,
        declines=declines(answer),
        yes_or_no=yes_or_no,
        choice=side_chosen(asked, said),
        initials="".join(word[0] for word in said if word in new),
        acronym=min(new) if len(new) == 1 and min(new).upper() in answer.replace(".", "") else None,
    )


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
    # Mostly the share of the hypothesis that the premise covers. One word in two falls just short, so
    # "John Smith" is not "John Jones".
    support = (3 * shared / len(claimed) + shared / len(given)) / 4
    support -= 0.02 * support * (1 - support)
    if shared == min(len(given), len(claimed)):
        support = max(support, _OF_MORE_WORDS)
        return Relation((support, 1 - support, 0.0))
    return Relation((support, 0.0, 1 - support))
