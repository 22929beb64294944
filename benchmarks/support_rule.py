"""The trials behind `unsupported` with an NLI model, on the tuning half of WikiBio.

It prints the AUROC on sentences of word overlap, of the model and of their blend, by the excerpt's size.
"""

from functools import cache

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.kept_pairs import KeptPairs
from benchmarks.subsets import BART, drawn, half
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.support.excerpts import Pieces
from llm_uq.entailment.support.word_overlap import measure_word_overlap
from llm_uq.methods.part_scores import unsupported

PASSAGES, SAMPLES = 24, 3
SIZES = (1000, 400)  # characters of an excerpt


def main() -> None:
    rows = drawn(half("long/gpt-3_wikibio.jsonl", tuning=True), PASSAGES)
    wrong = [not label for row in rows for label in row["sentence_correct"]]
    # For each sample's number, each passage's pairs.
    pairs = [
        [[Pair("", row["samples"][number], sentence) for sentence in row["sentences"]] for row in rows]
        for number in range(SAMPLES)
    ]
    overlap = np.array(
        [[each.entailment for found in measure_word_overlap(part) for each in found] for part in pairs]
    )
    print(f"word overlap {roc_auc_score(wrong, -overlap.mean(axis=0)):.3f}")
    model, pieces = KeptPairs(BART), cache(Pieces)

    def shortened(pair: Pair, size: int) -> Pair:
        _, premise, sentence = pair
        return (
            pair if len(premise) <= size else Pair("", pieces(premise).excerpt(sentence, size).text, sentence)
        )

    for size in SIZES:
        shown = [[shortened(pair, size) for passage in part for pair in passage] for part in pairs]
        support = np.array([[each[:2] for each in found] for found in model.support(shown)])
        alone, blended = (roc_auc_score(wrong, unsupported(support, each)) for each in (None, overlap))
        print(f"{size} characters: the model {alone:.3f}, the blend {blended:.3f}")


if __name__ == "__main__":
    main()
