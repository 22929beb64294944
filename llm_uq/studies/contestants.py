"""The estimators that a study compares, and the tables in which they meet."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from numbers import Real
from typing import Any

import numpy as np

from llm_uq.errors import UsageError, suggest
from llm_uq.estimators.by_name import ENTROPY, MISSING_MASS, Estimator
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.studies.choices import by_title

_Choice = str | Callable[[Any], float]
Estimators = _Choice | Iterable[_Choice] | Mapping[str, _Choice]

# The paper's heading of each estimator's column, and its name in full.
_OF_ENTROPY = {
    "plugin": ("ML", "Plug-in"),
    "grassberger": ("G", "Grassberger"),
    "james_stein": ("JS", "James-Stein"),
    "bonachela": ("B", "Bonachela"),
    "chao_shen": ("CS", "Chao-Shen"),
    "chao_wang_jost": ("CWJ", "Chao-Wang-Jost"),
    "valiant_valiant": ("VV", "Valiant-Valiant"),
    "seneca": ("SENECA", "SENECA"),
}
_WITH_OTHER_SUPPORTS = {
    "seneca_chao1_bias_corrected": ("SC-C1", "SENECA with Chao1"),
    "seneca_wu_yang": ("SC-WY", "SENECA with Wu-Yang"),
    "seneca_valiant_valiant": ("SC-VV", "SENECA with Valiant-Valiant"),
    "seneca_rwc": ("SC-RWC", "SENECA with RWC"),
}
_OF_MASS = {
    "good_turing": ("GT", "Good-Turing"),
    "lee_boehme": ("LB", "Lee-Böhme"),
    "wu_yang": ("WY", "Wu-Yang"),
    "painsky": ("P", "Painsky"),
    "self_consistent": ("SENECA", "SENECA"),
}
_NAMES = _OF_ENTROPY | _WITH_OTHER_SUPPORTS | {"dirichlet_mixture": ("DM", "Dirichlet mixture")}


@dataclass(frozen=True)
class Contestant:
    """A contestant is an estimator with its names: `method` in CSV files, `column` in tables, and `title`."""

    method: str
    column: str
    title: str
    estimate: Estimator = field(compare=False)


@dataclass(frozen=True)
class Contest:
    """A contest is one table of the simulation: estimators of one quantity, at one sample size."""

    kind: str
    subject: str
    quantity: str
    n: int
    contestants: list[Contestant]

    @property
    def name(self) -> str:
        return f"{self.kind}_rmse_n{self.n}"


def chosen(estimators: Estimators | None) -> list[Contestant]:
    """Return the entropy estimators that the user chose, or else the paper's."""
    given = by_title(list(_OF_ENTROPY) if estimators is None else estimators, "estimator")
    found = [_contestant(title, choice) for title, choice in given.items()]
    for names in ([each.method for each in found], [each.column for each in found]):
        if twice := next((name for name in names if names.count(name) > 1), None):
            raise UsageError(f"More than one estimator is called '{twice}'. Give each its own title.")
    return found


def contests(estimators: Estimators | None, sizes: Sequence[int]) -> list[Contest]:
    """Return a contest for each size. Without a choice of estimators, add the paper's other contests."""
    of_entropy = chosen(estimators)
    found = [Contest("entropy", "Entropy", "entropy", n, of_entropy) for n in sizes]
    if estimators is not None:
        return found
    of_mass = [Contestant(key, *names, cache(MISSING_MASS[key])) for key, names in _OF_MASS.items()]
    variants = chosen(["plugin", *_WITH_OTHER_SUPPORTS, "seneca"])
    found.append(Contest("mass", "Missing mass", "missing_mass", sizes[0], of_mass))
    return found + [Contest("ablation", "SENECA by support estimator", "entropy", n, variants) for n in sizes]


def _contestant(title: str, choice: _Choice) -> Contestant:
    if callable(choice):
        return Contestant(title, title, title, cache(_of_counts(title, choice)))
    key = "plugin" if choice == "shannon" else choice
    if key not in ENTROPY:
        raise UsageError(f"There is no estimator '{key}'. {suggest(key, ENTROPY)}")
    if title != choice:
        return Contestant(title, title, title, cache(ENTROPY[key]))
    column, in_full = _NAMES[key]
    return Contestant(key, column, in_full, cache(ENTROPY[key]))


def _of_counts(title: str, function: Callable[[Any], float]) -> Estimator:
    def estimate(sample: Fingerprint) -> float:
        counts = [count for count, labels in reversed(sample.pairs) for _ in range(labels)]
        value = function(np.array(counts))
        if not isinstance(value, Real) or not math.isfinite(value):
            raise UsageError(
                f"The estimator '{title}' gave {value} for the counts {counts}. It must give a finite number "
                "for every sample."
            )
        return float(value)

    return estimate
