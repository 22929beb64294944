"""The distributions and estimators of the paper's simulation."""

from collections.abc import Callable

import numpy as np

from llm_uq.arrays import Floats

FIXED: dict[str, Callable[[Floats], Floats]] = {
    "Uniform": np.ones_like,
    "Step": lambda u: np.where(u <= len(u) / 2, 1.0, 3.0),
    "Zipf-0.5": lambda u: u**-0.5,
    "Zipf-1": lambda u: u**-1.0,
    "Zipf-1.5": lambda u: u**-1.5,
    "BB-2": lambda u: u * (len(u) + 1 - u),
}
DIRICHLET = {"Diri-0.5": 0.5, "Diri-1": 1.0}
FAMILIES = (*list(FIXED)[:5], *DIRICHLET, "BB-2")

# Estimators by the paper's column names.
ENTROPY_COLUMNS = {
    "ML": "plugin",
    "G": "grassberger",
    "JS": "james_stein",
    "B": "bonachela",
    "CS": "chao_shen",
    "CWJ": "chao_wang_jost",
    "VV": "valiant_valiant",
    "SENECA": "seneca",
}
ABLATION_COLUMNS = {
    "SC-C1": "seneca_chao1_bias_corrected",
    "SC-WY": "seneca_wu_yang",
    "SC-VV": "seneca_valiant_valiant",
    "SC-RWC": "seneca_rwc",
}
MASS_COLUMNS = {
    "GT": "good_turing",
    "LB": "lee_boehme",
    "WY": "wu_yang",
    "P": "painsky",
    "SENECA": "self_consistent",
}


def support_sizes(n: int) -> list[int]:
    """Return every even size up to n, then 2n to 5n.

    At n = 20 the paper's table fits these, not its text's.
    """
    return [*range(2, n + 1, 2), *range(2 * n, 5 * n + 1, n)]


def probabilities(family: str, size: int, random: np.random.Generator | None = None) -> Floats:
    if family in DIRICHLET:
        assert random is not None
        return random.dirichlet(np.full(size, DIRICHLET[family]))
    weights = FIXED[family](np.arange(1.0, size + 1))
    return np.asarray(weights / weights.sum())
