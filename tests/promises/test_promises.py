"""Enough trials of each promise to catch a doubled failure rate. benchmarks/promises.py runs more."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from tests.promises import guards
from tests.promises.table import PROMISES
from tests.promises.trials import power

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("promise", PROMISES, ids=lambda promise: promise.name)
def test_it_holds_on_each_design_and_over_all(promise):
    by_design = {design: promise.run(design, promise.quick) for design in promise.designs}
    assert [design for design, trials in by_design.items() if promise.is_breached(trials)] == []
    trials = [trial for of_design in by_design.values() for trial in of_design]
    assert not promise.is_breached(trials)
    assert power(sum(not trial.is_rough for trial in trials), promise.rate) >= 0.9
    assert not all(trial.is_empty for trial in trials)


def test_a_guard_that_is_broken_on_purpose_is_caught_nine_times_in_ten():
    """It tests its thresholds at too low a confidence, and so fails about twice as often as it may."""
    broken = replace(PROMISES[0], trial=partial(guards.fixed, confidence=0.68))
    simulations = [broken.run("always just too high", broken.quick, seed) for seed in range(30)]
    assert 0.17 < np.mean([trial.broken for trials in simulations for trial in trials]) < 0.21
    assert sum(map(broken.is_breached, simulations)) >= 27
