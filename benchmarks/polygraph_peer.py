"""Time lm-polygraph's own entailment step, in its own environment. benchmarks.entailment calls this."""

import json
import sys
import time

from lm_polygraph.stat_calculators.semantic_matrix import SemanticMatrixCalculator
from lm_polygraph.utils.deberta import MultilingualDeberta

if __name__ == "__main__":
    texts = [
        [f"{row['question']} {sample.strip()}" for sample in row["samples"]] for row in json.load(sys.stdin)
    ]
    # Its default class loads DeBERTa-v1 only; this one takes v2 and v3.
    calculator = SemanticMatrixCalculator(MultilingualDeberta(sys.argv[1], device="cpu"))
    calculator({"sample_texts": [["warm", "up"]]}, [], None)
    start = time.perf_counter()
    calculator({"sample_texts": texts}, [], None)
    print(time.perf_counter() - start)
