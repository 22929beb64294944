"""The accuracy of all answers given, when the most doubtful share is answered by a fallback."""

from collections.abc import Sequence

import numpy as np

from llm_uq.arrays import Floats, Ints

SHARES = np.round(np.linspace(0, 1, 21), 2)


def rank_doubts(scores: Floats) -> Ints:
    """Number the scores from the most doubtful on.

    Equal ones share a number, and a missing one comes first.
    """
    return np.asarray(np.unique(-np.where(np.isnan(scores), np.inf, scores), return_inverse=True)[1])


def count_right(ranks: Ints, first: Floats, fallback: Floats, weights: Floats, shares: Floats) -> Floats:
    """Count the right answers at each share sent on. Among equal scores, the choice is at random."""
    sent, gained = (
        np.r_[0, np.bincount(ranks, each).cumsum()] for each in (weights, weights * (fallback - first))
    )
    return np.asarray(weights @ first + np.interp(shares * sent[-1], sent, gained))


def accuracy_with_intervals(cells: Sequence[tuple[Floats, Floats, Floats, Ints]], draws: int) -> Floats:
    """Give a row of accuracy, and its 95% bootstrap interval, for each of SHARES.

    A cell has scores, whether each model is right, and a number for each question. Each sends on the same
    share, and a question is drawn in all cells at once.
    """
    ranked = [(rank_doubts(scores), first, fallback) for scores, first, fallback, _ in cells]
    questions, places = np.unique(np.concatenate([cell[3] for cell in cells]), return_inverse=True)
    by_cell = np.split(places, np.cumsum([len(cell[3]) for cell in cells])[:-1])

    def accuracy(counts: Floats) -> Floats:
        right = [count_right(*cell, counts[rows], SHARES) for cell, rows in zip(ranked, by_cell, strict=True)]
        return np.asarray(np.sum(right, axis=0) / counts[places].sum())

    size, generator = len(questions), np.random.default_rng(0)
    drawn = [
        accuracy(np.bincount(generator.integers(size, size=size), minlength=size).astype(float))
        for _ in range(draws)
    ]
    return np.column_stack([accuracy(np.ones(size)), *np.quantile(drawn, [0.025, 0.975], axis=0)])


def share_for(shares: Floats, accuracies: Floats, target: float) -> float | None:
    """Give the first share at which a curve reaches the target, along straight lines between its points."""
    reached = np.flatnonzero(accuracies >= target - 1e-12)
    if not len(reached):
        return None
    around = slice(max(reached[0] - 1, 0), reached[0] + 1)
    return float(np.interp(target, accuracies[around], shares[around]))
