"""What entailment says of single tokens: how much each matters, and how its rivals relate to it."""

import string
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from llm_uq.entailment.relations import WITHOUT_QUESTION, Directed
from llm_uq.methods import table
from llm_uq.methods.evidence import Evidence
from llm_uq.records import Answer, Answers

Known = Mapping[Directed, Sequence[float]]
_CLASSES = ("entails", "neutral", "contradicts")


@dataclass(frozen=True)
class TokenPairs:
    """The pairs of texts behind the inputs in `reads`, and those inputs as read from their probabilities.

    Of each token's rivals, the likeliest `listed` are read.
    """

    answers: Answers
    reads: frozenset[str]
    listed: int

    def wanted(self) -> list[Directed]:
        if not self.reads & table.OF_TOKEN_PAIRS:
            return []
        weighed = [self.answers.judged] if table.ANSWER_RELEVANCE in self.reads else []
        if table.SAMPLE_RELEVANCE in self.reads:
            weighed += self.answers.samples
        pairs = [pair for answer in weighed for pair in _without_each_token(answer)]
        if table.RIVAL_RELATIONS in self.reads:
            for token, rivals in self._places():
                pairs += [pair for rival in rivals for pair in _both_ways(token, rival)]
        return [pair for pair in pairs if pair[0] != pair[1]]

    def add_to(self, evidence: Evidence, known: Known) -> Evidence:
        """Fill in the inputs, if all their pairs are known."""
        if not self.reads & table.OF_TOKEN_PAIRS or any(pair not in known for pair in self.wanted()):
            return evidence
        if table.ANSWER_RELEVANCE in self.reads:
            evidence = replace(evidence, answer_relevance=_weigh_tokens(self.answers.judged, known))
        if table.SAMPLE_RELEVANCE in self.reads:
            weights = [_weigh_tokens(sample, known) for sample in self.answers.samples]
            evidence = replace(evidence, sample_relevance=weights)
        if table.RIVAL_RELATIONS in self.reads:
            relations = [_relate_rivals(token, rivals, known) for token, rivals in self._places()]
            evidence = replace(evidence, rival_relations=relations)
        return evidence

    def _places(self) -> Iterator[tuple[str, Sequence[str]]]:
        judged = self.answers.judged
        for token, rivals in zip(judged.tokens or (), judged.rival_tokens or (), strict=False):
            yield token, rivals[: self.listed]


def _without_each_token(answer: Answer) -> list[Directed]:
    """Pair the answer less each token, as the premise, with the whole answer."""
    texts = list(answer.tokens or ())
    if texts and texts[-1].strip() not in answer.text:  # the end token says nothing
        texts[-1] = ""
    whole = "".join(texts).strip()
    return [("".join(texts[:place] + texts[place + 1 :]).strip(), whole) for place in range(len(texts))]


def _weigh_tokens(answer: Answer, known: Known) -> list[float]:
    return [
        0.0 if less == whole else 1 - known[less, whole][0] for less, whole in _without_each_token(answer)
    ]


def _both_ways(token: str, rival: str) -> tuple[Directed, Directed]:
    first, second = (WITHOUT_QUESTION + each.strip(string.punctuation + " \n") for each in (token, rival))
    return (first, second), (second, first)


def _relate_rivals(token: str, rivals: Sequence[str], known: Known) -> list[str]:
    """Relate each rival to the token. One direction decides, unless the other says the opposite."""
    found = []
    for rival in rivals:
        pairs = _both_ways(token, rival)
        classes = {"entails" if a == b else _CLASSES[int(np.argmax(known[a, b]))] for a, b in pairs} - {
            "neutral"
        }
        found.append("itself" if rival == token else classes.pop() if len(classes) == 1 else "neutral")
    return found
