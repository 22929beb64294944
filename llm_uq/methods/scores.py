"""Scores of clusters, log-probs and the judged answer. l is a sample's mean token log-prob."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.special import entr, logsumexp, softmax

from llm_uq.arrays import Bools, Floats
from llm_uq.estimators import seneca
from llm_uq.estimators.by_name import ENTROPY, Estimator
from llm_uq.methods import graph
from llm_uq.methods.evidence import Batch
from llm_uq.methods.graph import CONTRADICTION, ENTAILMENT, NEUTRAL

_SAR_TEMPERATURE = 0.001
# Any weight from 0.01 to 0.2 does about as well.
LENGTH_WEIGHT = 0.05


def over_clusters(estimator: Estimator) -> Callable[[Batch], Floats]:
    """Apply an estimator to the cluster sizes. The plug-in entropy gives DSE (Farquhar et al. 2024)."""
    remembered = cache(estimator)
    return lambda batch: np.array([remembered(sizes) for sizes in batch.fingerprints])


def seneca_m(batch: Batch) -> Floats:
    """Return the larger of SENECA with RWC-S and with U_EigV as the support; it is not monotone in that."""
    default = over_clusters(ENTROPY["seneca"])(batch)
    semantic = np.round(graph.u_eigv(batch.spectrum), 10).tolist()
    larger: Floats = np.maximum(default, list(map(cache(seneca.seneca), batch.fingerprints, semantic)))
    return larger


def semantic_entropy(batch: Batch) -> Floats:
    """Return the entropy of the clusters' masses, each the normalised sum of exp(l) (Kuhn et al. 2023)."""
    clusters = batch.stacked("clusters").astype(np.int64)
    masses = np.zeros(clusters.shape)
    np.add.at(masses, (np.arange(len(clusters))[:, None], clusters), softmax(batch.mean_logprobs, axis=1))
    entropy: Floats = entr(masses / masses.sum(axis=1, keepdims=True)).sum(axis=1)
    return entropy


def predictive_entropy(batch: Batch) -> Floats:
    """Return the mean of -l (Kadavath et al. 2022)."""
    mean: Floats = np.sort(batch.mean_logprobs, axis=1).mean(axis=1)
    return -mean


def surprise(batch: Batch) -> Floats:
    """Return the mean of 2^(-l) (Ismayilzada et al. 2025)."""
    mean: Floats = np.exp2(-np.sort(batch.mean_logprobs, axis=1)).mean(axis=1)
    return mean


def g_nll(batch: Batch) -> Floats:
    """Return minus the sum of the greedy answer's token log-probs (Aichberger et al. 2026)."""
    return batch.per_answer("greedy_token_logprobs")[0]


def perplexity(batch: Batch) -> Floats:
    """Return exp(-l) of the judged answer."""
    nll, length = batch.per_answer("answer_token_logprobs")
    return np.exp(nll / length)


def disagreement(batch: Batch, pairs: str = "answer_entailment") -> Floats:
    """Return 1 minus the judged answer's mean similarity W to the samples: Lin et al.'s degree confidence."""
    distance: Floats = 1 - batch.stacked(pairs)[..., ENTAILMENT].mean(axis=(1, 2))
    return distance


def second_opinion(batch: Batch) -> Floats:
    """Return disagreement with another model's samples, after SAC3 (Zhang et al. 2023)."""
    return disagreement(batch, "second_entailment")


def consensus(batch: Batch) -> Floats:
    return (disagreement(batch) + second_opinion(batch)) / 2


def dissents(answer_entailment: Floats) -> Bools:
    """Return, for each sample, whether it and the judged answer fail to entail each other."""
    return np.asarray((answer_entailment.argmax(axis=-1) != ENTAILMENT).any(axis=-1))


def dissent(batch: Batch) -> Floats:
    """Return the share of samples that dissent from the judged answer."""
    share: Floats = dissents(batch.stacked("answer_entailment")).mean(axis=1)
    return share


def reply_length(batch: Batch) -> Floats:
    """Return the natural logarithm of the mean number of tokens that a reply took."""
    return np.log([np.mean(item.input("spent_tokens")) for item in batch.items])


def dissent_and_length(batch: Batch) -> Floats:
    """Return dissent, with its ties broken by the length."""
    return dissent(batch) + LENGTH_WEIGHT * reply_length(batch)


def cocoa(batch: Batch) -> Floats:
    """Return G-NLL times disagreement, after CoCoA (Vashurin et al. 2025)."""
    return g_nll(batch) * disagreement(batch)


def sentence_sar(batch: Batch) -> Floats:
    """Return the mean of -ln(p_i + sum of W_ij p_j / t over the other samples) (Duan et al. 2024)."""
    logprobs = np.array([[sum(each) for each in item.token_logprobs or ()] for item in batch.items])
    return sar_of_samples(logprobs, batch.entailment)


def sar_of_samples(logprobs: Floats, entailment: Floats) -> Floats:
    """Compute SentenceSAR from a log-probability for each question's samples."""
    weights = np.where(np.eye(logprobs.shape[1]), 1, graph.similarity(entailment) / _SAR_TEMPERATURE)
    return np.asarray(-logsumexp(logprobs[:, None, :], axis=2, b=weights).mean(axis=1))


def semantic_density(batch: Batch) -> Floats:
    """Return 1 minus the samples' density around the answer (Qiu and Miikkulainen 2024), as in uqlm."""
    as_premise = batch.stacked("answer_entailment")[:, :, 0]
    distances = as_premise[..., CONTRADICTION] + as_premise[..., NEUTRAL] / 2
    return np.asarray((softmax(batch.mean_logprobs, axis=1) * distances).sum(axis=1))


def non_contradiction(batch: Batch) -> Floats:
    """Return the mean contradiction between the answer and the samples, both ways (Chen and Mueller 2024)."""
    return np.asarray(batch.stacked("answer_entailment")[..., CONTRADICTION].mean(axis=(1, 2)))


def verbalised(batch: Batch) -> Floats:
    """Return 1 minus the chance that the model states for its answer when asked (Tian et al. 2023)."""
    return 1 - batch.stacked("stated_confidence")


def p_true(batch: Batch) -> Floats:
    """Return 1 - P(True), so that higher is less certain (Kadavath et al. 2022)."""
    return 1 - batch.stacked("p_true")
