"""Scores for each sentence or field of an answer, from premises x parts x (entailment, contradiction).

`overlap`, if given, is the support by word overlap, premises x sentences. It is blended with an NLI model's.
"""

import numpy as np
from scipy.special import expit, logit

from llm_uq.arrays import Floats

# Without a calibration, a sentence is marked as doubtful above this.
DOUBTFUL = 0.5
# Chosen on the tuning half (benchmarks/support_rule.py). With less, a free paraphrase would be doubtful.
_LEAST_WEIGHT = 0.3
# The weights of `ungrounded_by_covering`, chosen with DeBERTa by benchmarks/grounding_rule.py.
_OF_LOG_ODDS, _OF_OVERLAP, _OFFSET = 0.2, 4.0, 2.5
_LEAST_PROBABILITY = 1e-6


def ungrounded(support: Floats, overlap: Floats | None) -> Floats:
    """Return 1 minus each part's support by the context, as SummaC and AlignScore do."""
    entailment = support[..., 0]
    return np.asarray(1 - (entailment if overlap is None else _blend(entailment, overlap)).mean(axis=0))


def ungrounded_by_covering(support: Floats, overlap: Floats | None) -> Floats:
    """Weigh the model's log-odds against the word overlap. A part with no overlap was checked by a rule.

    DeBERTa calls many faithful sentences neutral, with entailment and contradiction both near 0. Which of
    the two is less small still tells much, and only log-odds show it.
    """
    assert overlap is not None
    entailment, contradiction = support[..., 0], support[..., 1]
    contradiction = np.where(np.isnan(contradiction), 1 - entailment, contradiction)
    against, in_favour = logit(
        np.clip([contradiction, entailment], _LEAST_PROBABILITY, 1 - _LEAST_PROBABILITY)
    )
    doubt = expit(_OF_LOG_ODDS * (against - in_favour) - _OF_OVERLAP * overlap + _OFFSET)
    return np.asarray(np.where(np.isnan(overlap), 1 - entailment, doubt).mean(axis=0))


def unsupported(support: Floats, overlap: Floats | None) -> Floats:
    """Return 1 minus each part's mean support by the samples, as LUQ does (Zhang et al. 2024).

    A sample often leaves out a true fact, so in the blend the model only says which way the sample leans.
    """
    entailment, contradiction = support[..., 0], support[..., 1]
    if overlap is None or np.isnan(contradiction).any():
        return ungrounded(support, overlap)
    leaning = _share(entailment, contradiction, if_neither=0)
    return np.asarray(1 - _blend(leaning, overlap).mean(axis=0))


def contradicted(support: Floats, overlap: Floats | None) -> Floats:
    """Return how much the samples contradict each part, as SelfCheckGPT does (Manakul et al. 2023)."""
    return np.asarray(_share(support[..., 1], support[..., 0], if_neither=0.5).mean(axis=0))


def _share(part: Floats, other: Floats, if_neither: float) -> Floats:
    either = part + other
    return np.asarray(
        np.divide(part, either, out=np.full(either.shape, float(if_neither)), where=either != 0)
    )


def _blend(by_model: Floats, overlap: Floats) -> Floats:
    """Blend the model's support with word overlap.

    The model counts most for a sentence in the premise's own words. Only the model sees a changed year or two
    swapped names there. Far from those words it often errs, while the share of new words stays a good sign of
    invention.
    """
    weight = _LEAST_WEIGHT + (1 - _LEAST_WEIGHT) * overlap**2
    return np.where(np.isnan(overlap), by_model, weight * by_model + (1 - weight) * overlap)


def combine_fields(values: Floats) -> float:
    """Return the worst field. One wrong field makes a call wrong, however many others it has."""
    return float(np.nanmax(values))


def combine_sentences(values: Floats) -> float:
    """Return the value halfway between the mean and the worst.

    The mean hides one bad sentence among many, and the worst alone cannot tell one from all.
    """
    return float((values.mean() + values.max()) / 2)
