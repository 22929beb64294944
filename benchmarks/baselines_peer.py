"""lm-polygraph's TokenSAR, SAR and CCP of given answers. benchmarks.peer_baselines calls this."""

import json
import sys
import time
from types import SimpleNamespace
from typing import Any

import numpy as np
import transformers
from lm_polygraph import estimators
from lm_polygraph.stat_calculators import (
    CrossEncoderSimilarityMatrixCalculator,
    GreedyAlternativesNLICalculator,
)
from lm_polygraph.utils.deberta import MultilingualDeberta
from sentence_transformers import CrossEncoder


class EntailmentAsSimilarity:
    """It stands where the peer has its cross-encoder, and gives the probability that b entails a."""

    def __init__(self, name: str) -> None:
        self._encoder = CrossEncoder(name, device="cpu")

    def predict(self, pairs: list[tuple[str, str]], batch_size: int) -> Any:
        found = self._encoder.predict([(b, a) for a, b in pairs], batch_size=batch_size, apply_softmax=True)
        similarity = found[:, self._encoder.config.label2id["entailment"]].astype(float)
        return np.where([a.strip() == b.strip() for a, b in pairs], 1, similarity)


def main() -> None:
    job = json.load(sys.stdin)
    tokenizer = transformers.AutoTokenizer.from_pretrained(job["model"])
    model = SimpleNamespace(tokenizer=tokenizer, device=lambda: "cpu")
    items, judged = job["items"], [item["judged"] for item in job["items"]]

    def ids(answer: dict[str, Any]) -> list[int]:
        return [tokenizer.encode(text, add_special_tokens=False)[0] for text in answer["tokens"]]

    def of_samples(read: Any) -> list[list[Any]]:
        return [[read(item, each) for each in item["samples"]] for item in items]

    given = {
        "input_texts": [item["question"] for item in items],
        "greedy_tokens": list(map(ids, judged)),
        "greedy_log_likelihoods": [each["logprobs"] for each in judged],
        "greedy_tokens_alternatives": [
            [
                list(zip(*place, strict=True))
                for place in zip(each["rival_tokens"], each["rivals"], strict=True)
            ]
            for each in judged
        ],
        "sample_tokens": of_samples(lambda _, each: ids(each)),
        "sample_texts": of_samples(lambda item, each: f"{item['question']} {each['text']}"),
        "sample_log_likelihoods": of_samples(lambda _, each: each["logprobs"]),
    }
    similarity = CrossEncoderSimilarityMatrixCalculator()
    similarity.crossencoder, similarity.crossencoder_setup = EntailmentAsSimilarity(job["entailment"]), True
    alternatives = GreedyAlternativesNLICalculator(MultilingualDeberta(job["entailment"], device="cpu"))
    results = {}
    for key, calculator, estimator in (
        ("token_sar", similarity, estimators.TokenSAR()),
        ("sar", similarity, estimators.SAR()),
        ("ccp", alternatives, estimators.ClaimConditionedProbability()),
    ):
        # Its calculator would also do the samples for TokenSAR, and the answer for SAR. It is spared that.
        spared = {"token_sar": {"sample_tokens": [], "sample_texts": [["a"]]}, "sar": {"greedy_tokens": []}}
        start = time.perf_counter()
        found = given | calculator(given | spared.get(key, {}), given["input_texts"], model)
        if key == "sar":
            both = found["sample_sentence_similarity"]
            found["sample_sentence_similarity"] = (both + both.transpose(0, 2, 1)) / 2
        results[key] = {"values": estimator(found).tolist(), "seconds": time.perf_counter() - start}
    print("\n" + json.dumps(results))


if __name__ == "__main__":
    main()
