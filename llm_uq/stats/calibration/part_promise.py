"""The promise for kept sentences.

Take a new question, one of its answers, and one sentence of that answer, each at random. If the sentence is
kept, it is wrong with a chance of at most max_error. So every question weighs the same, however long its
answers are. No test could promise that of the share among all sentences while an answer may have any
length, since a rare, long and wrong one can be missing from any sample (Bahadur and Savage 1956).

Give each sentence the chance of being taken from its question as its weight. For a threshold, let `kept` be
the weight that a question has below it, and `wrong` the part of that which is wrong. The promise is

    E[wrong] <= max_error E[kept],   or   E[wrong - max_error kept] <= 0.

The excess in the brackets is at most 1 - max_error, whatever the lengths and however errors go together
within a question. So it can be tested by betting, with the questions as the observations.
"""

from dataclasses import dataclass, replace

import numpy as np

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.stats.calibration.abstention import Candidates, split_pilot
from llm_uq.stats.calibration.anytime import OpenCandidates, is_ever_shown_negative
from llm_uq.stats.calibration.betting import is_shown_negative

_STEPS = np.linspace(0, 1, 101)


@dataclass(frozen=True)
class Shares:
    """The weights `kept` and `wrong`, with a row per question and a column per threshold."""

    kept: Floats
    wrong: Floats
    copies: float = 1
    is_open: bool = False

    @property
    def tested(self) -> float:
        return len(self.kept) * self.copies

    @property
    def accepted(self) -> Floats:
        return np.asarray(self.kept.sum(axis=0) * self.copies)

    def passes(self, max_error: float, levels: Floats) -> Bools:
        test = is_ever_shown_negative if self.is_open else is_shown_negative
        return test(self.wrong - max_error * self.kept, 1 - max_error, levels, self.copies)

    def grown(self, factor: float) -> "Shares":
        return replace(self, copies=self.copies * factor)


def part_weights(units: Ints, answers: Ints) -> Floats:
    """Return each sentence's chance of being taken from its question.

    These number its question and its answer.
    """
    _, question = np.unique(units, return_inverse=True)
    _, first, answer, lengths = np.unique(answers, return_index=True, return_inverse=True, return_counts=True)
    answers_to = np.bincount(question[first])
    return np.asarray(1 / (answers_to[question] * lengths[answer]))


def part_candidates(
    scores: Floats, incorrect: Bools, units: Ints, weights: Floats, is_open: bool = False
) -> Candidates:
    distinct, question = np.unique(units, return_inverse=True)
    pilot, test = split_pilot(len(distinct), is_open)
    pilot_scores = scores[np.isin(question, pilot)]
    # The thresholds must not depend on the questions that test them.
    thresholds = np.union1d(np.quantile(pilot_scores, _STEPS), _STEPS)

    def weight_below(chosen: Bools) -> Floats:
        table = np.zeros((len(distinct), len(thresholds) + 1))
        np.add.at(table, (question, np.searchsorted(thresholds, scores)), weights * chosen)
        return np.asarray(table.cumsum(axis=1)[test, :-1])

    shares = Shares(
        kept=weight_below(np.ones_like(incorrect)), wrong=weight_below(incorrect), is_open=is_open
    )
    return (OpenCandidates if is_open else Candidates)(thresholds, shares, pilot_scores)
