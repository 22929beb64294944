"""Which scores cannot be told from the best?

Each pair of scores has one test. A pair with the baseline was chosen in advance, and has its Holm-corrected
p-value. Any other pair could have been picked from the data, so its z must beat the largest that chance
gives over all pairs. A score stays in the set unless some test finds it worse than another. Nothing is
tested on too few labels.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

from scipy.special import ndtr

from llm_uq.stats.metrics.joint import EstimateWithError, JointAurocs
from llm_uq.stats.metrics.pooling import holm
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_A_VERDICT

SIGNIFICANT = 0.05
# With the baseline's tests at 5%, this brings the chance of any false finding to about 5% in all.
_OTHER_PAIRS = 0.01


@dataclass(frozen=True)
class Contest:
    """Scores are known by their columns. `against_baseline` holds each difference and its corrected p.

    `best` is empty if no score has enough labels for a verdict.
    """

    against_baseline: dict[int, tuple[EstimateWithError, float]]
    best: list[int]


def _p(difference: EstimateWithError) -> float:
    return difference.p if difference.rarer >= FEWEST_FOR_A_VERDICT else math.nan


def contest(joint: JointAurocs, scores: Sequence[int], baseline: int) -> Contest:
    others = [score for score in scores if score != baseline]
    paired = {score: joint.difference(score, baseline) for score in others}
    paired = {score: found for score, found in paired.items() if not math.isnan(found.estimate)}
    corrected = holm([_p(found) for found in paired.values()]).tolist()
    tests = dict(zip(paired, zip(paired.values(), corrected, strict=True), strict=True))
    beaten = {s if found.estimate < 0 else baseline for s, (found, p) in tests.items() if p < SIGNIFICANT}
    critical = joint.critical_z(_OTHER_PAIRS if tests else SIGNIFICANT) if len(others) > 1 else 0
    for first, second in combinations(others, 2):
        found = joint.difference(first, second)
        if _p(found) < 2 * ndtr(-critical):
            beaten.add(first if found.estimate < 0 else second)
    entrants = [score for score in scores if joint.auroc(score).rarer >= FEWEST_FOR_A_VERDICT]
    # Scores that are empty for different questions can beat each other in a circle.
    return Contest(tests, [score for score in entrants if score not in beaten] or entrants)
