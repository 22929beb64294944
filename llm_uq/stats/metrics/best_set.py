"""Which scores may be the best? The model confidence set of Hansen, Lunde and Nason (2011).

Every pair of scores is tested, against the largest z that chance gives over all pairs. The losers leave, and
the rest are tested again among themselves, until none loses. What remains holds every best score with a
confidence of 95%. No score is a baseline here, and no order counts. Nothing is tested on too few labels.
"""

import math
from collections.abc import Sequence
from itertools import combinations

from scipy.special import ndtr

from llm_uq.stats.metrics.joint import EstimateWithError, JointAurocs
from llm_uq.stats.metrics.pooling import holm
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_A_VERDICT

SIGNIFICANT = 0.05


def _p(difference: EstimateWithError) -> float:
    return difference.p if difference.rarer >= FEWEST_FOR_A_VERDICT else math.nan


def find_best(joint: JointAurocs, scores: Sequence[int]) -> list[int]:
    """List the columns of the scores that may be the best. Empty if none has enough labels for a verdict."""
    best = [score for score in scores if joint.auroc(score).rarer >= FEWEST_FOR_A_VERDICT]
    gaps = {pair: joint.difference(*pair) for pair in combinations(best, 2)}
    while len(best) > 1:
        level = 2 * ndtr(-joint.critical_z(SIGNIFICANT, best))
        pairs = (pair for pair in combinations(best, 2) if _p(gaps[pair]) < level)
        beaten = {pair[gaps[pair].estimate > 0] for pair in pairs}
        # Scores that are empty for different questions can beat each other in a circle.
        if len(beaten) in (0, len(best)):
            break
        best = [score for score in best if score not in beaten]
    return best


def level_with(joint: JointAurocs, leader: int, scores: Sequence[int]) -> list[int]:
    """Keep the scores whose gap to the leader has a plain 95% interval that reaches 0.

    Only such a score is ever recommended in the leader's place.
    """
    return [score for score in scores if not joint.difference(leader, score).ci[0] > 0]


def against_baseline(
    joint: JointAurocs, scores: Sequence[int], baseline: int
) -> dict[int, tuple[EstimateWithError, float]]:
    """Give each score's difference from the baseline, and its p after Holm's correction."""
    paired = {score: joint.difference(score, baseline) for score in scores if score != baseline}
    paired = {score: found for score, found in paired.items() if not math.isnan(found.estimate)}
    corrected = holm([_p(found) for found in paired.values()]).tolist()
    return dict(zip(paired, zip(paired.values(), corrected, strict=True), strict=True))
