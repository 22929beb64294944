"""What one trial of a promise gives, and how many failures a simulation lets through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from llm_uq.hashing import seed_for

# How often an interval may miss that the product calls rough, as docs/promises.md states.
ROUGH_RATE = 0.1
# The chance that a test fails although its promise holds exactly.
FALSE_ALARM = 0.001


@dataclass(frozen=True)
class Trial:
    """Every trial counts. `is_rough` if the product said so, and `is_empty` if it claimed nothing."""

    broken: bool
    is_rough: bool = False
    is_empty: bool = False


def most_failures(trials, rate):
    return binom.ppf(1 - FALSE_ALARM, trials, rate) if trials else 0


def power(trials, rate):
    """The chance that so many trials catch twice the allowed rate."""
    return binom.sf(most_failures(trials, rate), trials, 2 * rate)


@dataclass(frozen=True)
class Promise:
    """It may break in a share `rate` of trials. CI runs `quick` trials of each design."""

    name: str
    trial: Callable[[np.random.Generator, str], Trial]
    designs: Sequence[str]
    rate: float
    quick: int

    def run(self, design, trials, seed=0):
        random = np.random.default_rng(seed_for(seed, self.name, design))
        return [self.trial(random, design) for _ in range(trials)]

    def is_breached(self, trials):
        """Whether these trials show it to fail too often. Rough intervals are held to their own rate."""
        for is_rough, rate in ((False, self.rate), (True, ROUGH_RATE)):
            broken = [trial.broken for trial in trials if trial.is_rough == is_rough]
            if sum(broken) > most_failures(len(broken), rate):
                return True
        return False
