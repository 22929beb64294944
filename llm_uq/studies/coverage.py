"""How often the entropy's interval holds the truth. This study is not in the paper."""

from itertools import product

import numpy as np
import pandas as pd
from scipy.special import entr

from llm_uq.diversity.interval import entropy_interval, of_rows
from llm_uq.studies import families
from llm_uq.terminal import progress

_SIZES = (10, 20, 50, 200)
_METHODS = ("seneca", "chao_shen", "chao_wang_jost", "plugin")


def measure_coverage(trials: int, seed: int) -> pd.DataFrame:
    """Return how often the interval holds the true entropy, over the paper's families.

    `open` is the share of intervals that have no upper end, and `width` the mean width of the rest.
    """
    design = list(product(_SIZES, (0.5, 2), families.BY_NAME))
    rows = []
    estimators = {method: of_rows(method) for method in _METHODS}
    with progress("intervals", len(design)) as advance:
        for n, ratio, family in design:
            random = np.random.default_rng([seed, n, families.BY_NAME[family].number])
            p = families.BY_NAME[family].probabilities(int(n * ratio), random)
            for counts, (method, estimator) in product(
                random.multinomial(n, p, trials).tolist(), estimators.items()
            ):
                estimate = estimator(np.array([counts]))[0]
                low, high = entropy_interval(counts, estimate, estimator)
                rows.append([n, len(p), method, low <= entr(p).sum() <= high, high - low])
            advance(1)
    table = pd.DataFrame(rows, columns=["n", "labels", "method", "coverage", "width"])
    table = table.assign(open=np.isinf(table.width), width=table.width.replace(np.inf, np.nan))
    return table.groupby(["n", "labels", "method"], sort=False).mean().reset_index()
