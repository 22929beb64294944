"""Statistics for rating uncertainty scores. The positive class is "incorrect"; higher is less certain.

It has `auroc`, and `pool` to combine several of those.
"""

from llm_uq.stats.metrics.delong import auroc
from llm_uq.stats.metrics.pooling import pool

__all__ = ["auroc", "pool"]
