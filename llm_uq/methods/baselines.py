"""Baselines that reviewers ask for. docs/methods.md says where each differs from its source."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.special import logsumexp

from llm_uq.arrays import Floats
from llm_uq.methods.evidence import Batch
from llm_uq.methods.scores import sar_of_samples

_RIDGE = 0.001
_UNSPACED = "\u3040-\u30ff\u3400-\u9fff"
_WORD = re.compile(rf"[{_UNSPACED}]|[^\W_{_UNSPACED}]+")


def length(batch: Batch) -> Floats:
    """Count the judged answer's words, as spaces part them."""
    return np.array([len(item.answer.split()) for item in batch.items], dtype=float)


def _weigh_surprise(logprobs: Sequence[float], relevance: Sequence[float]) -> float:
    """Average -ln p_j, weighed by the tokens' relevance. If none has any, all weigh the same."""
    return -float(np.average(logprobs, weights=relevance if sum(relevance) > 0 else None))


def token_sar(batch: Batch) -> Floats:
    """Return the judged answer's surprise, weighed by its tokens' relevance (Duan et al. 2024)."""
    return np.array(
        [
            _weigh_surprise(item.answer_token_logprobs or (), item.answer_relevance or ())
            for item in batch.items
        ]
    )


def sar(batch: Batch) -> Floats:
    """Return SentenceSAR, with exp(-TokenSAR) as each sample's probability (Duan et al. 2024)."""
    surprises = [
        list(map(_weigh_surprise, item.token_logprobs or (), item.sample_relevance or ()))
        for item in batch.items
    ]
    return sar_of_samples(-np.array(surprises), batch.entailment)


def ccp(batch: Batch) -> Floats:
    """Return minus the product over tokens of E / (E + C) (Fadeeva et al. 2024).

    E is the probability of the token and of its rivals that entail it, and C that of those that contradict
    it.
    """
    values = []
    for item in batch.items:
        total = 0.0
        places = zip(
            item.answer_token_logprobs or (), item.rivals or (), item.rival_relations or (), strict=True
        )
        for logprob, rivals, relations in places:
            related = list(zip(rivals, relations, strict=False))
            entailing = np.logaddexp.reduce([logprob, *(p for p, how in related if how == "entails")])
            total += entailing - np.logaddexp.reduce(
                [entailing, *(p for p, how in related if how == "contradicts")]
            )
        values.append(-np.exp(total))
    return np.array(values)


def eigenscore(batch: Batch) -> Floats:
    """Return the mean log eigenvalue of the centred states' Gram matrix, plus 0.001 I (Chen et al. 2024)."""
    eigenvalues = np.linalg.eigvalsh(batch.stacked("state_products"))
    # Those of equal samples are 0, but for rounding, which may be larger than the ridge.
    noise = 1e-12 * eigenvalues[:, -1:]
    return np.asarray(np.log(np.where(eigenvalues > noise, eigenvalues, 0) + _RIDGE).mean(axis=1))


def snne(batch: Batch) -> Floats:
    """Return minus the mean of ln sum_j exp(f_ij), with f two samples' ROUGE-L (Nguyen et al. 2025)."""
    similarities = [
        [[rouge_l(min(a, b), max(a, b)) for b in item.samples] for a in item.samples] for item in batch.items
    ]
    return np.asarray(-logsumexp(similarities, axis=2).mean(axis=1))


@lru_cache(maxsize=1024)
def rouge_l(first: str, second: str) -> float:
    """Return the F1 of the longest common subsequence of words, or 0 if either text has none."""
    a, b = _WORD.findall(first.lower()), _WORD.findall(second.lower())
    return 2 * _count_common(a, b) / (len(a) + len(b)) if a and b else 0.0


def _count_common(a: Sequence[str], b: Sequence[str]) -> int:
    """Find the length of the longest common subsequence, with a row of the usual table in one integer.

    The method is that of Crochemore, Iliopoulos, Pinzon and Reid (2001).
    """
    places: dict[str, int] = {}
    for place, word in enumerate(a):
        places[word] = places.get(word, 0) | 1 << place
    row = whole = (1 << len(a)) - 1
    for word in b:
        matched = row & places.get(word, 0)
        row = ((row + matched) | (row - matched)) & whole
    return len(a) - row.bit_count()
