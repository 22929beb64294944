"""Scores of the judged answer's own tokens. They need no samples."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import entr, softmax

from llm_uq.arrays import Floats
from llm_uq.methods.evidence import Batch

# How many of each token's likeliest rivals are asked for: the most that every known service lists.
TOP_LOGPROBS_READ = 5


def least_likely(batch: Batch) -> Floats:
    return -np.array([min(item.answer_token_logprobs or ()) for item in batch.items])


def first(batch: Batch) -> Floats:
    return -np.array([(item.answer_token_logprobs or ())[0] for item in batch.items])


def _pad_alternatives(rivals: Sequence[Sequence[float]]) -> Floats:
    """Give tokens x 5 log-probs, the likeliest first. A run that keeps more has the same scores."""
    return np.array([[*each, *[-np.inf] * TOP_LOGPROBS_READ][:TOP_LOGPROBS_READ] for each in rivals])


def entropy(over_tokens: Callable[[Floats], float]) -> Callable[[Batch], Floats]:
    """Make a score from the entropy of each token's listed alternatives, scaled to sum to 1, as in uqlm."""
    return lambda batch: np.array(
        [
            over_tokens(entr(softmax(_pad_alternatives(item.rivals or ()), axis=1)).sum(axis=1))
            for item in batch.items
        ]
    )


def margin(batch: Batch) -> Floats:
    """Return 1 minus the mean lead of the likeliest token's probability over the next one's."""
    tops = (np.exp(_pad_alternatives(item.rivals or ())) for item in batch.items)
    return np.array([1 - (top[:, 0] - top[:, 1]).mean() for top in tops])
