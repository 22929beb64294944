"""The intervals and tests. Each function is one trial, and says whether the truth was missed."""

import math
from functools import cache

import numpy as np
from scipy import sparse
from scipy.special import entr, ndtr, ndtri
from sklearn.metrics import average_precision_score, roc_auc_score

from llm_uq.diversity.interval import entropy_interval, of_rows
from llm_uq.pipeline.analysis.comparing import Comparer, widen_interval
from llm_uq.pipeline.analysis.error_rates import rates_by_share
from llm_uq.stats import auroc
from llm_uq.stats.learned.learning import BUCKETS, Features, out_of_fold
from llm_uq.stats.metrics.best_set import find_best
from llm_uq.stats.metrics.bootstrap import bca_interval, pivot_interval, resample_weights
from llm_uq.stats.metrics.joint import JointAurocs, LabelledScores, auroc_by_question
from llm_uq.stats.metrics.paired_means import mean_difference
from llm_uq.stats.metrics.rejection import METRICS, error_after_declining, part_metrics, rejection_metrics
from llm_uq.stats.metrics.resampled import resampled_difference
from llm_uq.studies.real_collections import FEWEST_COLLECTIONS
from tests.promises.designs import DESIGNS, OF_SENTENCES, Design
from tests.promises.trials import Trial

RESAMPLES, SCORES = 300, 9
COMMUNITIES = {
    "20 even species, n = 10": (np.ones(20), 10),
    "100 species, n = 200": (np.arange(1, 101) ** -0.5, 200),
    "Zipf, 1,000 species, n = 20": (1 / np.arange(1, 1001), 20),
    "Zipf, 5,000 species, n = 100": (1 / np.arange(1, 5001), 100),
    "one dominant species, n = 30": (np.append(900, np.ones(100)), 30),
}


@cache
def truth(design: Design):
    """By scikit-learn and by plain means, on 200,000 questions."""
    rows = design.draw(np.random.default_rng(0), questions=200_000)
    scores, right = rows.scores[:, 0], ~rows.incorrect
    kept = np.arange(1, len(right) + 1)
    aurac, oracle = (
        np.mean(np.cumsum(right[np.argsort(by, kind="stable")]) / kept) for by in (scores, ~right)
    )
    half = len(right) // 2
    aurac_50, oracle_50 = (
        np.mean((np.cumsum(right[np.argsort(by, kind="stable")]) / kept)[-half:]) for by in (scores, ~right)
    )
    other = _other_run(rows, np.random.default_rng(1))
    return {
        "prr_50": (aurac_50 - right.mean()) / (oracle_50 - right.mean()),
        "other run": roc_auc_score(other.incorrect, other.scores[:, 0]),
        "auroc": roc_auc_score(rows.incorrect, scores),
        "auprc": average_precision_score(rows.incorrect, scores),
        "aurac": aurac,
        "error left": rows.incorrect[np.argsort(scores, kind="stable")[: len(right) * 4 // 5]].mean(),
        "prr": (aurac - right.mean()) / (oracle - right.mean()),
    }


def _cell(rows):
    return LabelledScores(rows.incorrect, rows.scores, rows.units)


def _other_run(rows, random):
    """The same questions, with noisier scores, and the opposite labels for a tenth of them."""
    is_flipped = (random.random(rows.units.max() + 1) < 0.1)[rows.units]
    scores = rows.scores + random.normal(0, 0.5, rows.scores.shape)
    return LabelledScores(rows.incorrect ^ is_flipped, scores, rows.units)


def _area(rows):
    return auroc_by_question(rows.incorrect, rows.scores[:, 0], rows.units)


def _within(low, high, value, is_rough):
    if math.isnan(high - low):
        return Trial(broken=False, is_rough=is_rough, is_empty=True)
    return Trial(not low <= value <= high, is_rough)


def _held(figure, value):
    return _within(*figure.ci, value, figure.is_rough)


def area(random, design):
    return _held(_area(DESIGNS[design].draw(random)), truth(DESIGNS[design])["auroc"])


def between_runs(random, design):
    rows, known = DESIGNS[design].draw(random), truth(DESIGNS[design])
    found = resampled_difference([_other_run(rows, random)], [_cell(rows)], int(random.integers(2**31)))
    return _held(found, known["other run"] - known["auroc"])


def learned_area(random, design):
    """The labels are coin tosses, and each question has words to memorise."""
    rows = Design(questions=100, wrong=0.5, gap=0, rows=DESIGNS[design].rows, alike=1).draw(random, scores=8)
    words = sparse.csr_matrix(random.random((100, 60)) < 0.1, dtype=float)[rows.units]
    words.resize(len(rows.units), BUCKETS)
    features = Features(list("abcdefgh"), rows.scores, 8, words)
    values = out_of_fold(features, 1.0 - rows.incorrect, rows.units)
    return _held(auroc_by_question(rows.incorrect, values, rows.units), 0.5)


def probe_area(random, design):
    """The labels are coin tosses, and each question has states to memorise."""
    rows = Design(questions=100, wrong=0.5, gap=0, rows=DESIGNS[design].rows, alike=1).draw(random)
    states = random.normal(size=(100, 2, 60))[rows.units]
    features = Features([], np.empty((len(states), 0)), 0, states=states)
    values = out_of_fold(features, 1.0 - rows.incorrect, rows.units)
    return _held(auroc_by_question(rows.incorrect, values, rows.units), 0.5)


def headline(random, design):
    """No score is better than another, so none may be called behind."""
    best = find_best(JointAurocs([_cell(DESIGNS[design].draw(random, SCORES))]), range(SCORES))
    return Trial(0 < len(best) < SCORES, is_empty=not best)


def paired_tests(random, design):
    keys = list("abcdefghi")
    names = {"model": "m", "dataset": "d"}
    table = Comparer([_cell(DESIGNS[design].draw(random, SCORES))], [names], keys, "a").by_cell()
    return Trial((table.p < 0.05).any(), (table.note != "").any(), is_empty=table.p.isna().all())


def _one_of(random, found, design, rows):
    """One of the metrics, at random."""
    name = random.choice([name for name in found if name in ("auroc", *METRICS)])
    return _within(found[name].low, found[name].high, truth(design)[name], _area(rows).is_rough)


def rejection(random, design):
    rows = DESIGNS[design].draw(random)
    found = rejection_metrics(rows.incorrect, rows.scores[:, 0], RESAMPLES, 0, rows.units)
    return _one_of(random, found, DESIGNS[design], rows)


def declining(random, design):
    rows = DESIGNS[design].draw(random)
    found = error_after_declining([_cell(rows)], 0.2, RESAMPLES, 0)
    return _within(found.low, found.high, truth(DESIGNS[design])["error left"], _area(rows).is_rough)


def of_sentences(random, design):
    rows = OF_SENTENCES[design].draw(random)
    found = part_metrics(rows.incorrect, rows.scores[:, 0], rows.units, RESAMPLES, 0)
    return _one_of(random, found, OF_SENTENCES[design], rows)


def pooled(random, design):
    """Each cell's true AUROC is drawn around 0.75."""
    sizes, spread = {
        "5 equal cells": ([300] * 5, 0.04),
        "2 cells": ([300] * 2, 0.04),
        "no true spread": ([300] * 5, 0),
        "uneven cells": ([60, 100, 150, 300, 3000], 0.04),
        "20 cells of 30 labels": ([30] * 20, 0.04),
        "shared questions": ([300] * 6, 0),
    }[design]
    cells = []
    for number, size in enumerate(sizes):
        gap = 2**0.5 * ndtri(random.normal(0.75, spread))  # two normals that far apart have that AUROC
        rows = Design(size, wrong=0.4, gap=gap).draw(random)
        cells.append(LabelledScores(rows.incorrect, rows.scores, rows.units + 10_000 * number))
    cells = cells[:2] * 3 if design == "shared questions" else cells
    cells = [cell for cell in cells if 1 < cell.incorrect.sum() < len(cell.incorrect) - 1]
    each = [auroc(cell.incorrect, cell.scores[:, 0]) for cell in cells]
    here = JointAurocs(cells).auroc(0)
    is_rough = any(_area(cell).is_rough for cell in cells)
    shown = widen_interval([e.estimate for e in each], [e.variance for e in each], here, 0, is_rough)
    return _within(shown.low, shown.high, 0.75, is_rough)


def entropy_of_a_sample(random, weights, n):
    """Whether the interval missed the community's entropy, and its width."""
    shares, estimator = weights / weights.sum(), _seneca()
    counts = random.multinomial(n, shares)
    low, high = entropy_interval(counts.tolist(), estimator(counts[None])[0], estimator)
    return not low <= entr(shares).sum() <= high, high - low


def entropy(random, design):
    missed, _ = entropy_of_a_sample(random, *COMMUNITIES[design])
    return Trial(missed)


@cache
def _seneca():
    return of_rows("seneca")


def studies(random, design):
    """The mean of 1,000 squared errors, by BCa; and of the points of some collections, by the pivot."""
    if design == "errors of 1,000 trials":
        values, true = random.normal(size=1000) ** 2, 1
    else:
        values, true = (
            np.floor(30 * ndtr(random.normal(1, 1, int(design.split()[0])))) + 0.5,
            30 * ndtr(2**-0.5),
        )
    resampled = resample_weights(len(values), RESAMPLES, random) @ values
    low, high = pivot_interval(values.mean(), resampled)
    if len(values) == 1000:
        low, high = bca_interval(values.mean(), resampled, (values.sum() - values) / 999)
    return Trial(not low <= true <= high, len(values) < FEWEST_COLLECTIONS)


def error_rate(random, design):
    """A sheet is drawn from 2,000 answers. One of the table's rows is checked, at random."""
    size, skipping = {"150 labels": (150, 0), "30 labels": (30, 0), "hard ones left empty": (150, 0.4)}[
        design
    ]
    scores = random.integers(0, 11, 2000) / 10
    wrong, is_drawn = random.random(2000) < 0.05 + 0.7 * scores, random.permutation(2000) < size
    labels = np.where(is_drawn & ~(wrong & (random.random(2000) < skipping)), ~wrong, np.nan)
    rows = list(rates_by_share(scores, labels, is_drawn))
    _, _, low, high, _, threshold, _ = rows[random.integers(len(rows))]
    return Trial(not low <= wrong[scores <= threshold].mean() <= high)


def gate(random, design):
    """Two runs of one system differ only by their samples."""
    size, repeats = {"10 questions": (10, 1), "200 questions": (200, 1), "repeated questions": (30, 8)}[
        design
    ]
    chances = random.beta(0.3, 0.8, size)
    differences = (random.binomial(10, chances) - random.binomial(10, chances)) / 10
    found = mean_difference(np.tile(differences, repeats), np.tile(np.arange(size), repeats))
    return Trial(found.difference > 0 and found.p < 0.05)
