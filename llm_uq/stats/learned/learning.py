"""Combine scores by regularised logistic regression.

Each column enters by its rank, with a bend at the median. The best single score is hardly penalised and
all else strongly, so with few labels the result stays close to that score.
"""

import base64
import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import expit

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.errors import UsageError
from llm_uq.stats.learned.probe import Probe, fit_probe

BUCKETS = 16_384
_PACKED = re.compile(f"[A-Za-z0-9+/]{{{BUCKETS * 4 // 3 + 1}}}==")
FOLDS = 9
# The name of the column that a probe fills.
PROBE = "probe"
FEWEST_OF_A_CLASS = 5
_KNOTS = 33
# As both the knots and the effects of a column, these pass its log-odds on as they are.
_ANY_ODDS = [-30.0, 30.0]
# The prior standard deviation of a weight.
_BEST, _SCORE, _SURFACE, _WORD = 1.0, 0.3, 0.1, 0.7


@dataclass(frozen=True)
class Features:
    """A row per question, with NaN for a missing value. The first `scores` columns are scores.

    `words` is a sparse matrix of hashed words, and `states` are hidden states: rows x layers x width.
    """

    names: Sequence[str]
    values: Floats
    scores: int
    words: Any = None
    states: Any = None

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: Bools | Ints) -> "Features":
        words, states = (None if each is None else each[rows] for each in (self.words, self.states))
        return Features(self.names, self.values[rows], self.scores, words, states)

    @property
    def states_alone(self) -> "Features":
        return Features([], self.values[:, :0], 0, states=self.states)

    @property
    def has_states(self) -> Bools:
        return np.zeros(len(self), bool) if self.states is None else ~np.isnan(self.states[:, 0, 0])

    def with_probe(self, values: Floats) -> "Features":
        """Return the table with a probe's values as the first score, in place of the states."""
        column = np.broadcast_to(values, len(self))
        return Features(
            [PROBE, *self.names], np.column_stack([column, self.values]), self.scores + 1, self.words
        )

    def only(self, names: Sequence[str], words: bool) -> "Features":
        kept = [index for index, name in enumerate(self.names) if name in names]
        scores = sum(index < self.scores for index in kept)
        return Features(
            [self.names[i] for i in kept], self.values[:, kept], scores, self.words if words else None
        )

    @classmethod
    def of_table(cls, table: Any) -> "Features":
        """Read a DataFrame, a mapping of columns, or an array with a column per score."""
        try:
            columns = dict(table.items()) if hasattr(table, "items") else dict(enumerate(np.asarray(table).T))
            numbers = [c.astype(float) if hasattr(c, "astype") else c for c in columns.values()]
            values = np.column_stack([np.asarray(column, dtype=float) for column in numbers])
        except (TypeError, ValueError):
            raise UsageError("Every column of the table must hold numbers, one per question.") from None
        if np.isinf(values).any():
            raise UsageError("Some scores are infinite. Give NaN for a missing value.")
        return cls(list(map(str, columns)), values, len(columns))


@dataclass(frozen=True)
class InputEffect:
    """One input's effect on the log-odds: piecewise linear in its value, or `missing` without one.

    `missing` is None if the input was never missing, and so is needed.
    """

    name: str
    is_score: bool
    knots: list[float]
    effects: list[float]
    missing: float | None


@dataclass(frozen=True)
class Learned:
    """A learned score's weights.

    `words` holds a signed byte per bucket of hashed words, in base 64. Times `word_scale`, it is the weight.
    A `probe` makes one more column from the hidden states.
    """

    intercept: float
    columns: list[InputEffect]
    words: str = ""
    word_scale: float = 0.0
    probe: Probe | None = None

    @property
    def scores(self) -> list[str]:
        return [column.name for column in self.columns if column.is_score]

    @property
    def is_whole(self) -> bool:
        """Say whether its parts fit together, as a damaged file's may not."""
        fits = all(len(column.knots) == len(column.effects) > 0 for column in self.columns)
        return fits and (not self.words or _PACKED.fullmatch(self.words) is not None)

    def lacking(self, features: Features) -> list[str]:
        """Return the needed inputs that some row is without."""
        features = self._probed(features)
        has = {
            name for name, v in zip(features.names, features.values.T, strict=True) if not np.isnan(v).any()
        }
        return [column.name for column in self.columns if column.missing is None and column.name not in has]

    def _probed(self, features: Features) -> Features:
        return features.with_probe(self.probe(features.states)) if self.probe else features

    def __call__(self, features: Features) -> Floats:
        """Return each row's score, from 0 to 1. It ranks, and a calibration makes it a chance."""
        features, odds = self._probed(features), np.full(len(features), self.intercept)
        given = dict(zip(features.names, features.values.T, strict=True))
        for column in self.columns:
            values = given.get(column.name, np.full(len(features), np.nan))
            odds += np.where(
                np.isnan(values), column.missing or 0, np.interp(values, column.knots, column.effects)
            )
        if self.words:
            odds += features.words @ (np.frombuffer(base64.b64decode(self.words), np.int8) * self.word_scale)
        return np.asarray(np.round(expit(odds), 12))


def can_learn(incorrect: Bools) -> bool:
    return bool(min(incorrect.sum(), (~incorrect).sum()) >= FEWEST_OF_A_CLASS)


@dataclass(frozen=True)
class _Ranked:
    """One input, with its values turned into ranks that have a mean of 0 and a variance of about 1.

    `levels` are the ranks of the `knots`. In `ranks`, a missing value has 0.
    """

    name: str
    is_score: bool
    is_optional: bool
    knots: Floats
    levels: Floats
    ranks: Floats
    is_missing: Bools

    @classmethod
    def of(cls, name: str, values: Floats, is_score: bool, is_optional: bool) -> "_Ranked":
        ordered = np.sort(values[~np.isnan(values)])
        knots = np.unique(np.quantile(ordered, np.linspace(0, 1, _KNOTS), method="nearest"))
        middle = (np.searchsorted(ordered, knots, "left") + np.searchsorted(ordered, knots, "right")) / 2
        levels = (middle / len(ordered) - 0.5) * 12**0.5  # a uniform share has a variance of 1/12
        ranks = np.nan_to_num(np.interp(values, knots, levels))
        return cls(name, is_score, is_optional, knots, levels, ranks, np.isnan(values))

    def merit(self, incorrect: Bools) -> float:
        """Return how far its AUROC is from a half, up to a factor that all inputs share."""
        return float(abs(self.ranks[incorrect].mean() - self.ranks[~incorrect].mean()))

    def terms(self) -> Floats:
        """Return its three columns of the regression: the slope, the bend at the median, and absence."""
        return np.column_stack([self.ranks, np.maximum(self.ranks, 0), self.is_missing])

    def priors(self, is_best: bool) -> list[float]:
        usual = _SCORE if self.is_score else _SURFACE
        return [_BEST if is_best else usual, usual, usual]

    def column(self, slope: float, bend: float, missing: float) -> InputEffect:
        effects = np.round(slope * self.levels + bend * np.maximum(self.levels, 0), 6)
        if_missing = round(missing, 6) if self.is_optional else None
        return InputEffect(self.name, self.is_score, self.knots.tolist(), effects.tolist(), if_missing)


def learn(features: Features, incorrect: Bools, among: Features | None = None) -> Learned:
    """Fit a learned score.

    An input is needed, unless some row lacks it, here or `among` a larger table. States are read by a probe.
    It fits its own rows too well, so the regression sees its left-out values.
    """
    among = among or features
    has = features.has_states
    optional = np.asarray(np.isnan(among.values).any(axis=0))
    if not can_learn(incorrect[has]):
        return _combine(features, incorrect, optional)
    with _thread_pools().limit(limits=1):
        fit = fit_probe(features.states[has], incorrect[has])
    if not features.names:
        return Learned(0.0, [InputEffect(PROBE, True, _ANY_ODDS, _ANY_ODDS, None)], probe=fit.probe)
    values = np.full(len(features), np.nan)
    values[has] = fit.left_out
    optional = np.append(not among.has_states.all(), optional)
    return replace(_combine(features.with_probe(values), incorrect, optional), probe=fit.probe)


def _combine(features: Features, incorrect: Bools, optional: Bools) -> Learned:
    inputs = _varying(features, optional)
    best = max(
        (each for each in inputs if each.is_score), key=lambda each: each.merit(incorrect), default=None
    )
    blocks = [_Block(each.terms(), np.array(each.priors(each is best))) for each in inputs]
    words = sparse.csr_matrix((len(features), BUCKETS)) if features.words is None else features.words
    intercept, (*of_inputs, of_words) = _regression(
        [*blocks, _Block(words, np.full(BUCKETS, _WORD))], incorrect
    )
    columns = [each.column(*weights.tolist()) for each, weights in zip(inputs, of_inputs, strict=True)]
    return Learned(intercept, columns, *_pack(of_words))


def _varying(features: Features, optional: Any) -> list[_Ranked]:
    return [
        _Ranked.of(name, values, place < features.scores, bool(optional[place]))
        for place, (name, values) in enumerate(zip(features.names, features.values.T, strict=True))
        if len(np.unique(values[~np.isnan(values)])) > 1
    ]


def _pack(weights: Floats) -> tuple[str, float]:
    """Return the words' weights as Learned holds them: signed bytes in base 64, and the size of a step."""
    if not (step := float(np.abs(weights).max() / 127)):
        return "", 0.0
    return base64.b64encode(np.round(weights / step).astype(np.int8).tobytes()).decode(), step


@dataclass(frozen=True)
class _Block:
    """Some columns of the regression, and the prior standard deviation of each one's weight."""

    columns: Any
    priors: Floats


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _regression(blocks: Sequence[_Block], incorrect: Bools) -> tuple[float, list[Floats]]:
    """Return the intercept, and each block's weights.

    scikit-learn gives every weight a prior of N(0, 1). To multiply a column by s, and its fitted weight by
    s again, makes that N(0, s^2). With balanced classes the intercept is alike in every fold, whose values
    can then be ranked together.
    """
    from sklearn.linear_model import LogisticRegression

    priors = np.concatenate([block.priors for block in blocks])
    design = sparse.hstack([sparse.csr_matrix(block.columns) for block in blocks], format="csr")
    used = design.getnnz(axis=0) > 0
    weights = np.zeros(len(priors))
    intercept = 0.0
    if used.any():
        # On fits this small, threads spend their time waiting for each other.
        with warnings.catch_warnings(action="ignore"), _thread_pools().limit(limits=1):
            model = LogisticRegression(class_weight="balanced", solver="newton-cg")
            model.fit(design[:, used] @ sparse.diags(priors[used]), incorrect)
        weights[used] = model.coef_[0] * priors[used]
        intercept = float(model.intercept_[0])
    return intercept, np.split(weights, np.cumsum([len(block.priors) for block in blocks])[:-1])


def out_of_fold(features: Features, correct: Floats, units: Ints) -> Floats:
    """Return each row's value from a fit that saw no label of its unit; NaN if there are too few labels.

    `correct` is NaN where a row has no label. A unit has the same fold in every table.

    The folds stand in a circle, and each is scored by a fit on the half of the others that follow it. So
    no two folds learn from each other. If they did, as in plain cross-validation, a chance likeness between
    them would raise the AUROC in both, and an interval that takes rows as independent would be too narrow
    (Bengio and Grandvalet 2004). Here, of any two folds, one's values are fixed whatever the other's labels
    are. Their errors are thus uncorrelated, and the usual intervals and tests hold.
    """
    values = np.full(len(features), np.nan)
    folds = units % FOLDS
    for fold in np.unique(folds):
        steps_ahead = (folds - fold) % FOLDS
        unseen = steps_ahead == 0
        seen = (steps_ahead > 0) & (steps_ahead <= FOLDS // 2) & ~np.isnan(correct)
        if not can_learn(correct[seen] == 0):
            return np.full(len(features), np.nan)
        values[unseen] = learn(features[seen], correct[seen] == 0)(features[unseen])
    return values


def learn_from_half(features: Features, incorrect: Bools) -> tuple[Learned, Bools]:
    """Return a fit on half of the rows, and which rows it has not seen.

    No two rows may be of one question.
    """
    unseen = np.random.default_rng(2).permutation(len(features)) % 2 == 0
    return learn_without(features, incorrect, unseen), unseen


def learn_without(features: Features, incorrect: Bools, unseen: Bools) -> Learned:
    """Return a fit on the rows that are not `unseen`."""
    if not can_learn(incorrect[~unseen]):
        raise UsageError(
            f"Learning a score takes at least {4 * FEWEST_OF_A_CLASS} correct and as many incorrect answers, "
            f"and hundreds to be of use; there are {(~incorrect).sum()} and {incorrect.sum()}. Calibrate one "
            f"score."
        )
    return learn(features[~unseen], incorrect[~unseen], features)
