"""Precision and rejection metrics. Tied scores are taken together, so their order never matters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.special import digamma

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.stats.metrics.bootstrap import percentile_bounds, resample_weights
from llm_uq.stats.metrics.joint import LabelledScores
from llm_uq.stats.metrics.ranks import tally, tie_groups

METRICS = ("auprc", "aurac", "prr", "prr_50")
# Resamples are worked on in blocks of about this many values, which stay in the processor's cache.
_BLOCK = 50_000


@dataclass(frozen=True)
class Interval:
    estimate: float
    low: float
    high: float


def rejection_metrics(
    incorrect: Bools, scores: Floats, resamples: int, seed: int, units: Ints | None = None
) -> dict[str, Interval]:
    """Return AUPRC, AURAC and both PRRs, with 95% percentile intervals from resampling the questions.

    `units` number each row's question. Without them, every row is a question of its own.
    """
    groups = tie_groups(scores)
    random = np.random.default_rng(seed)
    wrong, right = tally(incorrect, groups)
    size = len(wrong)
    bins = groups + size * ~incorrect  # a row's place in the two tallies, set side by side
    if units is None or len(np.unique(units)) == len(units):
        largest = len(bins)
        drawn = _resampled_rows(bins, 2 * size, resamples, random)
    else:
        _, unit, rows = np.unique(units, return_inverse=True, return_counts=True)
        largest = len(rows) * rows.max()
        drawn = _resampled_units(bins, unit, 2 * size, resamples, random)
    harmonic = digamma(np.arange(1, largest + 2)) + np.euler_gamma
    estimates = _metrics(wrong[None], right[None], harmonic)[:, 0]
    values = np.hstack([_metrics(block[:, :size], block[:, size:], harmonic) for block in drawn])
    values = values[:, np.isfinite(values).all(axis=0)]  # a resample with one class has no metric
    bounds = percentile_bounds(values, axis=1) if values.size else np.full((2, len(METRICS)), np.nan)
    return {name: Interval(float(estimates[i]), *bounds[:, i].tolist()) for i, name in enumerate(METRICS)}


def _resampled_rows(bins: Ints, width: int, resamples: int, random: np.random.Generator) -> Iterator[Ints]:
    """Return blocks of resamples, each a row with the number drawn of each bin."""
    n, bins = len(bins), np.sort(bins)  # so that the intervals do not depend on the order of the questions
    occupied, counts = np.unique(bins, return_counts=True)
    few = len(occupied) * 8 < n
    rows = max(1, _BLOCK // (len(occupied) if few else n))
    for start in range(0, resamples, rows):
        count = min(rows, resamples - start)
        if few:
            drawn = np.zeros((count, width), dtype=np.int64)
            drawn[:, occupied] = random.multinomial(n, counts / n, size=count)
            yield drawn
        else:
            picks = bins[random.integers(0, n, size=(count, n))] + width * np.arange(count)[:, None]
            yield np.bincount(picks.ravel(), minlength=width * count).reshape(count, -1)


def _resampled_units(
    bins: Ints, unit: Ints, width: int, resamples: int, random: np.random.Generator
) -> Iterator[Ints]:
    """Return the same blocks, where all rows of a unit are drawn together."""
    units = int(unit.max()) + 1
    rows = max(1, _BLOCK // len(bins))
    members = sparse.csr_array((np.ones_like(bins), (unit, bins)), shape=(units, width))
    for start in range(0, resamples, rows):
        times = np.rint(units * resample_weights(units, min(rows, resamples - start), random))
        yield times.astype(np.int64) @ members


def _metrics(wrong: Ints, right: Ints, harmonic: Floats) -> Floats:
    """Return the metrics for each row of per-group tallies.

    AUPRC is the average precision for "incorrect". AURAC is the mean, over k = 1..n, of the accuracy of
    the k most certain answers, in expectation over the order of ties. PRR rescales AURAC so that
    random rejection is 0 and the oracle 1. PRR at 50% is the same over the larger half of the k.
    `harmonic[k]` is 1 + 1/2 + ... + 1/k.
    """
    size = wrong + right
    kept, kept_right = np.cumsum(size, axis=1), np.cumsum(right, axis=1)
    before, right_before = kept - size, kept_right - right
    n, all_right = kept[:, -1], kept_right[:, -1]
    flagged = n[:, None] - before
    precision = 1 - (all_right[:, None] - right_before) / np.maximum(flagged, 1)
    surplus = right_before - before * (right / np.maximum(size, 1))
    aurac = (all_right + np.einsum("ij,ij->i", surplus, harmonic[kept] - harmonic[before])) / n
    chance = all_right / n
    fewest = n - n // 2
    low, high = (np.maximum(each, fewest[:, None]) for each in (before, kept))
    gains = (right / np.maximum(size, 1) - chance[:, None]) * (high - low) + surplus * (
        harmonic[high] - harmonic[low]
    )
    perfect = np.maximum(all_right, fewest)
    oracle = perfect - fewest + all_right * (harmonic[n] - harmonic[perfect]) - chance * (n - fewest)
    with np.errstate(invalid="ignore", divide="ignore"):
        auprc = np.einsum("ij,ij->i", precision, wrong) / (n - all_right)
        prr = (aurac - chance) / (chance * (harmonic[n] - harmonic[all_right]))
        prr_50 = gains.sum(axis=1) / oracle
    return np.stack([auprc, aurac, prr, prr_50])


def roc_curve(incorrect: Bools, scores: Floats) -> tuple[Floats, Floats]:
    """Return false and true positive rates, a point per distinct score."""
    wrong, right = (np.append(0, np.cumsum(part[::-1])) for part in tally(incorrect, tie_groups(scores)))
    return right / right[-1], wrong / wrong[-1]


def accuracy_after_rejection(incorrect: Bools, scores: Floats, rejected: Floats) -> Floats:
    """Return the expected accuracy of the rest, when each share of the least certain answers is rejected."""
    wrong, right = tally(incorrect, tie_groups(scores))
    kept = (1 - rejected) * len(scores)
    correct = np.interp(kept, np.append(0, np.cumsum(wrong + right)), np.append(0, np.cumsum(right)))
    accuracy: Floats = correct / kept
    return accuracy


def part_metrics(
    incorrect: Bools, scores: Floats, units: Ints, resamples: int, seed: int
) -> dict[str, Interval]:
    """Return AUROC and AUPRC, with 95% percentile intervals from resampling whole units."""
    groups = tie_groups(scores)
    unit = np.unique(units, return_inverse=True)[1]
    size = int(groups.max()) + 1
    count = int(unit.max()) + 1
    random = np.random.default_rng(seed)

    def both(weights: Floats) -> tuple[float, float]:
        wrong, right = (np.bincount(groups, weights * side, size)[::-1] for side in (incorrect, ~incorrect))
        flagged, caught = np.cumsum(wrong + right), np.cumsum(wrong)
        with np.errstate(invalid="ignore", divide="ignore"):
            area = right @ (caught - wrong / 2) / (right.sum() * wrong.sum())
            return area, wrong @ (caught / np.maximum(flagged, 1)) / wrong.sum()

    drawn = (np.bincount(random.integers(0, count, count), minlength=count) for _ in range(resamples))
    values = np.array([both(times[unit].astype(float)) for times in drawn])
    values = values[np.isfinite(values).all(axis=1)]  # a resample with one class has no metric
    has_interval = count > 1 and len(values)
    bounds = percentile_bounds(values, axis=0) if has_interval else np.full((2, 2), np.nan)
    found = zip(("auroc", "auprc"), both(np.ones(len(unit))), bounds.T.tolist(), strict=True)
    return {name: Interval(float(estimate), *ends) for name, estimate, ends in found}


def error_after_declining(
    cells: Sequence[LabelledScores], share: float, resamples: int, seed: int
) -> Interval:
    """Return the error among the answers kept, where each cell declines this share by its first score.

    Within a tie the choice is random. The 95% interval resamples questions, each with its rows in every cell.
    """
    _, units = np.unique(np.concatenate([cell.units for cell in cells]), return_inverse=True)
    places = np.split(units, np.cumsum([len(cell.units) for cell in cells])[:-1])
    ties = [tie_groups(cell.scores[:, 0]) for cell in cells]
    random = np.random.default_rng(seed)

    def error(weights: Floats) -> float:
        wrong = kept = 0.0
        for cell, place, tie in zip(cells, places, ties, strict=True):
            rows, errors = (
                np.append(0, np.bincount(tie, weights[place] * each).cumsum()) for each in (1, cell.incorrect)
            )
            kept += (1 - share) * rows[-1]
            wrong += np.interp((1 - share) * rows[-1], rows, errors)
        return wrong / kept

    count = int(units.max()) + 1
    drawn = np.array([error(resample_weights(count, 1, random)[0]) for _ in range(resamples)])
    return Interval(error(np.ones(count)), *percentile_bounds(drawn, axis=0).tolist())
