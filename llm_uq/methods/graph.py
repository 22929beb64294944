"""Scores of the semantic graph. Each takes entailment arrays of shape (..., n, n, 3)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import entr

from llm_uq.arrays import Floats

# Their places among a pair's probabilities.
ENTAILMENT, NEUTRAL, CONTRADICTION = range(3)

# Lin et al.'s cut. The margin keeps an eigenvalue of exactly 0.9 out, whichever way it was rounded.
_ECCENTRICITY_CUT = 0.9 - 1e-9


@dataclass(frozen=True)
class Spectrum:
    """Eigenvalues and eigenvectors (columns) of I - D^(-1/2) W D^(-1/2)."""

    values: Floats
    vectors: Floats


def similarity(entailment: Floats) -> Floats:
    """Return W: the mean of the two directed entailment probabilities, with 1 on the diagonal."""
    directed = entailment[..., ENTAILMENT]
    return np.where(np.eye(directed.shape[-1], dtype=bool), 1.0, (directed + directed.swapaxes(-1, -2)) / 2)


def spectrum(entailment: Floats) -> Spectrum:
    w = similarity(entailment)
    scale = w.sum(axis=-1) ** -0.5
    return Spectrum(*np.linalg.eigh(np.eye(w.shape[-1]) - scale[..., :, None] * w * scale[..., None, :]))


def u_eigv(laplacian: Spectrum) -> Floats:
    """Return sum max(0, 1 - lambda): a soft count of meanings (Lin, Trivedi and Sun 2024)."""
    count: Floats = np.maximum(0, 1 - laplacian.values).sum(axis=-1)
    return count


def degree(entailment: Floats) -> Floats:
    """Return trace(n I - D) / n^2, which is 1 minus the mean of W (Lin, Trivedi and Sun 2024)."""
    distance: Floats = 1 - similarity(entailment).mean(axis=(-1, -2))
    return distance


def eccentricity(laplacian: Spectrum) -> Floats:
    """Return the norm of the answers' offsets from their centre, in the eigenvectors with lambda < 0.9.

    Lin, Trivedi and Sun (2024).
    """
    offsets = laplacian.vectors - laplacian.vectors.mean(axis=-2, keepdims=True)
    squared = (offsets**2).sum(axis=-2) * (laplacian.values < _ECCENTRICITY_CUT)
    norm: Floats = np.sqrt(squared.sum(axis=-1))
    return norm


def kle(entailment: Floats, t: float) -> Floats:
    """Return kernel language entropy with the heat kernel (Nikitin et al. 2024).

    f is 1, 0.5 or 0 by top class, W = f + f^T, K = expm(-t (D - W)), and the score is the von Neumann
    entropy of rho_ij = K_ij / (n sqrt(K_ii K_jj)).
    """
    n = entailment.shape[-2]
    f = 1 - entailment.argmax(axis=-1) / 2
    w = f + f.swapaxes(-1, -2)
    values, vectors = np.linalg.eigh(np.eye(n) * w.sum(axis=-1)[..., None] - w)
    root = vectors * np.exp(-t * values / 2)[..., None, :]
    root /= np.linalg.norm(root, axis=-1, keepdims=True)
    rho = root @ root.swapaxes(-1, -2) / n
    entropy: Floats = entr(np.maximum(np.linalg.eigvalsh(rho), 0)).sum(axis=-1)
    return entropy
