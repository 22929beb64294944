"""Time lm-polygraph's own entailment step, in its own environment. benchmarks.entailment calls this."""

import json
import sys
import time

from lm_polygraph.stat_calculators.semantic_matrix import SemanticMatrixCalculator
from lm_polygraph.utils.deberta import Deberta

if __name__ == "__main__":
    texts = [
        [f"{row['question']} {sample.strip()}" for sample in row["samples"]] for row in json.load(sys.stdin)
    ]
    calculator = SemanticMatrixCalculator(Deberta(sys.argv[1], device="cpu"))
    calculator({"sample_texts": [["warm", "up"]]}, [], None)
    start = time.perf_counter()
    calculator({"sample_texts": texts}, [], None)
    print(time.perf_counter() - start)
