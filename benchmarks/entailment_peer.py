"""Time another tool's own entailment, in a Python that has it. benchmarks.entailment calls this.

The job comes as JSON on standard input: the tool, the model, and each question's distinct texts. Each tool
gives, for every ordered pair of a question's texts, the probability of entailment and whether it is the
likeliest class. Each runs with its default batch size.
"""

import json
import sys
import time
from collections.abc import Callable
from itertools import permutations
from typing import Any

Classify = Callable[[list[list[str]]], list[tuple[float, bool]]]


def by_pairs(predict: Callable[[list[Any]], Any], config: Any) -> Classify:
    entailment = config.label2id["entailment"]

    def classify(questions: list[list[str]]) -> list[tuple[float, bool]]:
        rows = predict([pair for texts in questions for pair in permutations(texts, 2)])
        return [(float(row[entailment]), bool(row.argmax() == entailment)) for row in rows]

    return classify


def load_uqlm(model: str) -> Classify:
    from uqlm.nli.nli import NLI

    nli = NLI(nli_model_name=model, device="cpu")
    return by_pairs(nli.predict_batch, nli.model.config)


def load_cross_encoder(model: str) -> Classify:
    from sentence_transformers import CrossEncoder

    encoder = CrossEncoder(model, device="cpu")
    return by_pairs(lambda pairs: encoder.predict(pairs, apply_softmax=True), encoder.config)


def load_polygraph(model: str) -> Classify:
    from lm_polygraph.stat_calculators.semantic_matrix import SemanticMatrixCalculator
    from lm_polygraph.utils.deberta import MultilingualDeberta

    # Its default class loads DeBERTa-v1 only; this one takes v2 and v3.
    calculator = SemanticMatrixCalculator(MultilingualDeberta(model, device="cpu"))

    def classify(questions: list[list[str]]) -> list[tuple[float, bool]]:
        rows = []
        for texts in questions:
            found = calculator({"sample_texts": [texts]}, [], None)
            entails = found["semantic_matrix_classes"][0] == found["entailment_id"]
            pairs = permutations(range(len(texts)), 2)
            rows += [(float(found["semantic_matrix_entail"][0][pair]), bool(entails[pair])) for pair in pairs]
        return rows

    return classify


TOOLS = {"uqlm": load_uqlm, "CrossEncoder": load_cross_encoder, "lm-polygraph": load_polygraph}


def main() -> None:
    job = json.load(sys.stdin)
    classify, results = TOOLS[job["tool"]](job["model"]), {}
    classify([["Warm up.", "Get warm."]])
    for name, questions in job["sets"].items():
        start = time.perf_counter()
        rows = classify(questions)
        results[name] = {"seconds": time.perf_counter() - start, "rows": rows}
    print("\n" + json.dumps(results))


if __name__ == "__main__":
    main()
