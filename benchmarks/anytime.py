"""How many more labels the anytime-valid test needs than the fixed one, for a promise four times in five."""

from collections.abc import Callable

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.stats.calibration.fitting import fixed_candidates

# The bound, the scores from a uniform number, and the chance of an error at each. None chose a constant.
DESIGNS: dict[str, tuple[float, Callable[[Floats], Floats], Callable[[Floats], Floats]]] = {
    "one score, 4% wrong": (0.1, np.zeros_like, lambda u: np.full_like(u, 0.04)),
    "one score, 18% wrong": (0.3, np.zeros_like, lambda u: np.full_like(u, 0.18)),
    "60% tied and 5% wrong": (0.15, lambda u: np.maximum(u, 0.6), lambda u: np.where(u < 0.6, 0.05, 0.55)),
    "errors rise smoothly": (0.15, lambda u: u, lambda u: 0.7 * u**2),
}
SIZES = np.unique(np.geomspace(40, 700, 48).astype(int))
TRIALS = 150


def main() -> None:
    for name, (bound, score_of, risk_of) in DESIGNS.items():
        random, passed = np.random.default_rng(1), np.zeros((2, TRIALS, len(SIZES)), bool)
        for trial in range(TRIALS):
            uniform = random.random(SIZES[-1])
            scores, wrong = score_of(uniform), random.random(len(uniform)) < risk_of(uniform)
            for is_open, place in np.ndindex(2, len(SIZES)):
                candidates = fixed_candidates(scores[: SIZES[place]], wrong[: SIZES[place]], bool(is_open))
                passed[is_open, trial, place] = candidates.certify(bound, 0.9) is not None
        ways = passed[0], np.maximum.accumulate(passed[1], axis=1), passed[1]
        fixed, looking, once = (SIZES[np.argmax(each.mean(axis=0) >= 0.8)] for each in ways)
        print(
            f"{name}: {fixed} labels for the fixed test; {looking / fixed:.2f} times as many if one stops at "
            f"the first promise, and {once / fixed:.2f} if one looks only once",
            flush=True,
        )


if __name__ == "__main__":
    main()
