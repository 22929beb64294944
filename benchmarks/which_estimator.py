"""Entropy RMSE as the sample grows, for the guide in docs/estimators.md."""

import warnings

import numpy as np
from scipy.special import entr

from llm_uq import entropy
from llm_uq.report.tables import markdown

METHODS = ("seneca", "chao_shen", "chao_wang_jost", "plugin", "dirichlet_mixture")
TRIALS = 300


def main() -> None:
    warnings.simplefilter("ignore")
    random, rows = np.random.default_rng(0), []
    for case, size_for in {"2n": lambda n: 2 * n, "10": lambda n: 10, "500": lambda n: 500}.items():
        for n in {"2n": (10, 20, 50, 100, 200, 1000), "10": (10, 50, 1000), "500": (10, 50)}[case]:
            size, errors = size_for(n), dict.fromkeys(METHODS, 0.0)
            for exponent in (0, 0.5, 1):
                p = np.arange(1.0, size + 1) ** -exponent
                samples, truth = random.multinomial(n, p / p.sum(), TRIALS), entr(p / p.sum()).sum()
                for method in METHODS:
                    bound = 2 * size if method == "dirichlet_mixture" else None
                    errors[method] += (
                        np.sqrt(np.mean((entropy(samples, method, max_support=bound) - truth) ** 2)) / 3
                    )
            rows.append([case, str(n), *(f"{error:.2f}" for error in errors.values())])
    print(markdown(["Labels", "n", *METHODS], rows))


if __name__ == "__main__":
    main()
