"""Statistics for rating uncertainty scores. The positive class is "incorrect"; higher is less certain.

It has `auroc`, `auroc_difference` to compare two scores, and `pool` to combine several results.
"""

from llm_uq.stats.metrics.delong import auroc, auroc_difference
from llm_uq.stats.metrics.pooling import pool

__all__ = ["auroc", "auroc_difference", "pool"]
