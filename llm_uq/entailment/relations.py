"""What is known of one question's pairs of answers, and the work of finding out the rest."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.entailment.entailer import Entailer, Pair, Support
from llm_uq.entailment.support.checks import Check, run_checks
from llm_uq.kinds.answer_parser import ComparisonTexts
from llm_uq.kinds.fields import Agreement
from llm_uq.methods.table import (
    ANSWER_GRAPH,
    CLUSTERS,
    FIELD_SUPPORT,
    GRAPH,
    OF_PARTS,
    OF_TOKEN_PAIRS,
    SECOND_GRAPH,
)

Directed = tuple[str, str]

READ_FROM_PAIRS = frozenset(
    {CLUSTERS, GRAPH, ANSWER_GRAPH, SECOND_GRAPH, FIELD_SUPPORT, *OF_PARTS, *OF_TOKEN_PAIRS}
)
# Texts that begin with this are compared alone, and their pairs are kept apart from those of answers.
WITHOUT_QUESTION = "\x01"
_EQUAL, _DIFFERENT = (1.0, 0.0, 0.0), (0.0, 0.0, 1.0)
# A reply in any language is a refusal if it surely entails one of these. A multilingual model compares texts
# of two languages as well.
_REFUSALS = ("I do not know.", "I cannot help.", "I have no information about this.")
_SURELY = 0.7


def _refusal_pairs(reply: str) -> list[Directed]:
    return [(WITHOUT_QUESTION + reply, WITHOUT_QUESTION + refusal) for refusal in _REFUSALS]


@dataclass
class Relations:
    """Probabilities by (premise, hypothesis).

    Equal texts entail each other, and are never listed.
    """

    known: dict[Directed, Sequence[float]] = field(default_factory=dict)
    shortened: set[Directed] = field(default_factory=set)
    # Each sentence's support, by the key of the check.
    checked: dict[str, list[Support]] = field(default_factory=dict)
    # The pairs that a rule is sure are different.
    apart: set[Directed] = field(default_factory=set)

    @classmethod
    def from_records(cls, records: Iterable[dict[str, Any]]) -> "Relations":
        relations = cls()
        for record in records:
            texts = record["texts"]
            pairs = [
                (texts[i], texts[j]) for i, j in zip(record["premise"], record["hypothesis"], strict=True)
            ]
            relations.known = dict(zip(pairs, record["probabilities"], strict=True)) | relations.known
            relations.shortened.update(pairs[index] for index in record.get("shortened", ()))
            for key, rows in record.get("checked", {}).items():
                relations.checked.setdefault(key, [Support(*row) for row in rows])
        return relations

    def to_record(self) -> dict[str, Any]:
        index = {
            text: i for i, text in enumerate(dict.fromkeys(text for pair in self.known for text in pair))
        }
        record = {
            "texts": list(index),
            "premise": [index[premise] for premise, _ in self.known],
            "hypothesis": [index[hypothesis] for _, hypothesis in self.known],
            "probabilities": list(self.known.values()),
        }
        if self.shortened:
            record["shortened"] = [i for i, pair in enumerate(self.known) if pair in self.shortened]
        return record | ({"checked": self.checked} if self.checked else {})

    def given(self, compared: ComparisonTexts) -> "Relations":
        """Return these relations, and those that a rule settles."""
        if not (compared.settled or compared.open_prose or compared.apart):
            return self
        by_prose = {
            pair: [self.agrees(each) for each in prose] for pair, prose in compared.open_prose.items()
        }
        verdicts = {**compared.settled, **{pair: all(v) for pair, v in by_prose.items() if None not in v}}
        settled = {pair: _EQUAL if same else _DIFFERENT for pair, same in verdicts.items()}
        apart = {pair for pair, same in verdicts.items() if not same} | compared.apart
        return Relations({**self.known, **settled}, self.shortened, apart=apart)

    def refuses(self, reply: str) -> bool:
        """Say whether the backend has found that a reply declines to answer."""
        return any(self.known.get(pair, _DIFFERENT)[0] > _SURELY for pair in _refusal_pairs(reply))

    def unknown_refusals(self, compared: ComparisonTexts) -> list[Directed]:
        """List the pairs that must still be computed to tell which replies are refusals."""
        replies = dict.fromkeys(filter(None, compared.may_refuse))
        return [pair for reply in replies for pair in _refusal_pairs(reply) if pair not in self.known]

    def without_refusals(self, compared: ComparisonTexts) -> ComparisonTexts:
        """Give the texts in which each reply that the backend found to be a refusal agrees with nothing."""
        places = {place for place, reply in enumerate(compared.may_refuse) if reply and self.refuses(reply)}
        return compared.with_refusals(places) if places else compared

    def agrees(self, agreement: Agreement) -> bool | None:
        """Say whether two values of a field agree; None if that turns on a pair that is unknown."""
        verdict = agreement if isinstance(agreement, bool) else self._equivalent(*agreement)
        return verdict if isinstance(verdict, bool) else None

    def clusters(self, samples: Sequence[str]) -> tuple[list[int] | None, list[Directed]]:
        """Return the clusters if they are settled, and otherwise pairs that clustering is certain to ask for.

        Each answer joins the first cluster whose founder it entails and is entailed by, or founds a new
        one (Kuhn, Gal and Farquhar 2023). It never joins an answer that a rule sets apart from it: "5" may
        be "5 mg" or "5 g", but not both.

        An answer whose comparison is unknown is set aside. It cannot be told yet whether it founds a
        cluster, so later answers may be compared with the founders before it, but not become founders.
        """
        founders: list[str] = []
        ids: dict[str, int] = {}
        wanted: list[Directed] = []
        for text in dict.fromkeys(samples):
            for number, founder in enumerate(founders):
                if self.apart and any((text, other) in self.apart for other in ids if ids[other] == number):
                    continue
                verdict = self._equivalent(founder, text)
                if isinstance(verdict, tuple):
                    wanted.append(verdict)
                    break
                if verdict:
                    ids[text] = number
                    break
            else:
                if not wanted:
                    ids[text] = len(founders)
                    founders.append(text)
        return (None, wanted) if wanted else ([ids[text] for text in samples], [])

    def _equivalent(self, first: str, second: str) -> bool | Directed:
        """Say whether each entails the other, or the pair to compute next.

        One "no" settles it, and the shorter text is the less likely to entail the other, so it goes first.
        """
        unknown = None
        if len(first) > len(second):
            first, second = second, first
        for pair in ((second, first), (first, second)):
            p = self.known.get(pair)
            if p is None:
                unknown = pair
            elif p[0] < p[1] or p[0] < p[2]:
                return False
        return unknown or True

    def wanted(self, compared: ComparisonTexts, reads: frozenset[str]) -> list[Directed]:
        """Return the unknown pairs that the next round should compute; none once the inputs are complete."""
        if compared.fields:
            return [pair for pair in compared.prose if pair not in self.known and reads & READ_FROM_PAIRS]
        if reads & READ_FROM_PAIRS and (unknown := self.unknown_refusals(compared)):
            return unknown
        compared = self.without_refusals(compared)
        texts = list(dict.fromkeys(compared.samples))
        relations = self.given(compared)
        pairs: list[Directed] = []
        if GRAPH in reads:
            pairs = [(a, b) for a in texts for b in texts if a != b]
        elif CLUSTERS in reads:
            pairs = relations.clusters(texts)[1]
        judged = compared.judged
        rivals = [
            *(texts if ANSWER_GRAPH in reads else ()),
            *(compared.second if SECOND_GRAPH in reads else ()),
        ]
        pairs += [pair for text in rivals if text != judged for pair in ((judged, text), (text, judged))]
        return [pair for pair in pairs if pair not in relations.known]

    def array(self, samples: Sequence[str]) -> Floats | None:
        """Return n x n x 3 probabilities, or None if a pair is unknown."""
        index = {text: i for i, text in enumerate(dict.fromkeys(samples))}
        known = self.known
        places = np.array([index[text] for text in samples], dtype=np.intp)
        try:
            flat = [p for a in index for b in index for p in (_EQUAL if a == b else known[a, b])]
        except KeyError:
            return None
        return np.array(flat).reshape(len(index), len(index), 3)[places[:, None], places]

    def answer_array(self, judged: str, samples: Sequence[str]) -> Floats | None:
        """Return n x 2 x 3 probabilities between the judged answer and the samples, if all are known."""
        known = self.known
        try:
            flat = [
                p
                for s in samples
                for p in (_EQUAL * 2 if s == judged else (*known[judged, s], *known[s, judged]))
            ]
        except KeyError:
            return None
        return np.array(flat).reshape(len(samples), 2, 3)

    def support_array(self, checks: Sequence[Check], sentences: int) -> Floats | None:
        """Return premises x parts x 2 probabilities (entailment, contradiction), if all are known."""
        if any(check.key not in self.checked for check in checks):
            return None
        rows = [each[:2] for check in checks for each in self.checked[check.key]]
        return np.array(rows, dtype=float).reshape(len(checks), sentences, 2)


@dataclass(frozen=True)
class Task:
    """A question, each model's answers to it and their checks, and what is known so far."""

    question: str
    answers: Sequence[ComparisonTexts]
    relations: Relations
    checks: Sequence[Check] = ()
    token_pairs: Sequence[Directed] = ()

    def unchecked(self) -> list[Check]:
        return list({c.key: c for c in self.checks if c.key not in self.relations.checked}.values())

    def as_asked(self, pair: Directed) -> Pair:
        """Put a pair of texts as the backend is asked it.

        Texts of fields go without the question, from whose own words they are often taken.
        """
        if pair[0].startswith(WITHOUT_QUESTION):
            return Pair("", *(text.removeprefix(WITHOUT_QUESTION) for text in pair))
        return Pair("" if pair in self._of_fields else self.question, *pair)

    @cached_property
    def _of_fields(self) -> set[Directed]:
        return {pair for answers in self.answers for pair in answers.prose}

    def cost(self, reads: frozenset[str]) -> int:
        """Return about how many pairs' worth of work is left; 0 if none is."""
        return len(self.wanted(reads)) + sum(check.cost for check in self.unchecked())

    def wanted(self, reads: frozenset[str]) -> list[Directed]:
        pairs = [pair for answers in self.answers for pair in self.relations.wanted(answers, reads)]
        if reads & OF_TOKEN_PAIRS:
            pairs += [pair for pair in self.token_pairs if pair not in self.relations.known]
        return list(dict.fromkeys(pairs))


def complete(entailer: Entailer, tasks: Sequence[Task], reads: frozenset[str]) -> list[Relations]:
    """Compute what the tasks lack, in rounds pooled across them. Returns each task's new pairs."""
    found = [Relations() for _ in tasks]
    undecided: set[tuple[int, Directed]] = set()
    while asked := [
        (index, pair)
        for index, task in enumerate(tasks)
        for pair in task.wanted(reads)
        if (index, pair) not in undecided
    ]:
        worded = [tasks[index].as_asked(pair) for index, pair in asked]
        distinct = list(dict.fromkeys(worded))
        results = dict(zip(distinct, entailer.classify(distinct), strict=True))
        for (index, pair), relation in zip(asked, map(results.get, worded), strict=True):
            if relation is None:
                undecided.add((index, pair))
                continue
            probabilities = [round(p, 7) for p in relation.probabilities]  # all that float32 holds
            for relations in (tasks[index].relations, found[index]):
                relations.known[pair] = probabilities
                if relation.shortened:
                    relations.shortened.add(pair)
    if checks := [(index, check) for index, task in enumerate(tasks) for check in task.unchecked()]:
        for (index, check), rows in zip(checks, run_checks(entailer, [c for _, c in checks]), strict=True):
            if rows is not None:
                tasks[index].relations.checked[check.key] = found[index].checked[check.key] = rows
    return found
