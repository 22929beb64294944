"""Entailment from word overlap: a baseline that needs no model."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from llm_uq.entailment.entailer import Pair, Relation, Sentences, Support
from llm_uq.entailment.support.word_overlap import measure_word_overlap
from llm_uq.kinds.reasoned import announced_value
from llm_uq.text.caching import cached_by_length
from llm_uq.text.markup import strip_markup
from llm_uq.text.numbers import is_number
from llm_uq.text.openings import after_chatter
from llm_uq.text.refusals import declines
from llm_uq.text.values import has_structure, same_value
from llm_uq.text.words import FUNCTION_WORDS, IDEOGRAPH, NEGATIONS, YES_OR_NO, side_chosen, stems, words

_SAME, _OPPOSED = Relation((1.0, 0.0, 0.0)), Relation((0.0, 0.0, 1.0))
_UNRELATED = Relation((0.0, 1.0, 0.0))
# A full stop after a short word, as in "Mr." or "St.", is more often an abbreviation's.
_SENTENCE_END = re.compile(r"(?<=[a-z\d]{4}[.!?])\s+(?=[A-Z])")


_PAUSE = re.compile(r"(?<=[,:!.…])\s+|(?<=[，：！。])")
_PERSONAL = frozenset(stems("I we you your our me thanks welcome hello hi"))


@dataclass(frozen=True)
class _Claim:
    """It holds what an answer says, given its question."""

    words: frozenset[str]
    new_words: frozenset[str]
    # Numbers, and the characters of Chinese and Japanese: to replace one is to say something else.
    exact: frozenset[str]
    negated: bool
    declines: bool
    yes_or_no: bool | None
    choice: str | None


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
        return _SAME if first == second else _OPPOSED
    premise, hypothesis = _gist(question, premise), _gist(question, hypothesis)
    if (has_structure(premise) or has_structure(hypothesis)) and (
        same := same_value(premise, hypothesis)
    ) is not None:
        return _SAME if same else _OPPOSED
    if premise[:12] == hypothesis[:12] and (shared := _shared_opening(question, premise, hypothesis)):
        premise = premise[shared:].lstrip()
        hypothesis = hypothesis[shared:].lstrip()
    return _relate(_claim(question, premise), _claim(question, hypothesis))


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
    sentences = _SENTENCE_END.split(answer)
    answer = next((s for s in sentences if not FUNCTION_WORDS.union(asked).issuperset(stems(s))), answer)
    said = stems(answer)
    # An answer made only of function words or symbols, such as "A" or "%", still says something.
    content = frozenset(said) - FUNCTION_WORDS or frozenset(said or answer.split())
    new = content.difference(asked)
    opening = said[0] if said and said[0] in YES_OR_NO else None
    is_reply = len(said) == 1 or answer[len(opening or "") :].startswith((",", ".", "!"))
    return _Claim(
        words=content,
        new_words=new,
        exact=frozenset(word for word in new if is_number(word) or (IDEOGRAPH.match(word) and word != "是")),
        negated=sum(word in NEGATIONS for word in said) > sum(word in NEGATIONS for word in asked),
        declines=declines(answer),
        yes_or_no=YES_OR_NO[opening] if opening and is_reply else None,
        choice=side_chosen(asked, said),
    )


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
    if given == claimed:
        return _SAME
    shared = len(given & claimed)
    if not shared:
        return _OPPOSED
    # Mostly the share of the hypothesis that the premise covers. The reverse share keeps "Einstein"
    # with "Albert Einstein". One word in two falls just short, so "John Smith" is not "John Jones".
    support = (3 * shared / len(claimed) + shared / len(given)) / 4
    support -= 0.02 * support * (1 - support)
    if shared == min(len(given), len(claimed)):
        return Relation((support, 1 - support, 0.0))
    return Relation((support, 0.0, 1 - support))
