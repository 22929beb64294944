"""The trials behind `ungrounded` with an NLI model, on the tuning half of RAGTruth.

For each weight of the model's log-odds, it prints the AUROC on sentences and on answers, and how many right
and wrong sentences would be marked as doubtful.
"""

import argparse
from unittest.mock import patch

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.kept_pairs import KeptPairs
from benchmarks.subsets import RAGTRUTH, drawn, half
from llm_uq.arrays import Floats
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.support.checks import Check, run_checks
from llm_uq.entailment.support.word_overlap import measure_word_overlap
from llm_uq.methods import part_scores as rules
from llm_uq.recipe.entailers import DEFAULT_MODEL
from llm_uq.text.sentences import split_after_quotations, split_sentences
from llm_uq.text.titles import is_lead_in


def checked(model: KeptPairs, name: str, size: int) -> pd.DataFrame:
    """Give a row for each sentence, with its label, the model's probabilities and its word overlap."""
    rows = []
    for number, row in enumerate(drawn(half(f"context/ragtruth_{name}.jsonl", tuning=True), size)):
        found = split_after_quotations(split_sentences(row["best_guess"]))
        claims = [claim for claim in found if not is_lead_in(claim.statement)]
        said = tuple(claim.statement for claim in claims)
        (supports,) = run_checks(model, [Check("", row["context"], said, excerpts="covering")])
        (overlaps,) = measure_word_overlap([[Pair("", row["context"], text) for text in said]])
        for claim, support, overlap in zip(claims, supports, overlaps, strict=True):
            wrong = any(a < claim.end and claim.start < b for a, b in row["wrong_spans"])
            rows.append([number, wrong, *support[:2], overlap.entailment])
    return pd.DataFrame(rows, columns=["answer", "wrong", "entailment", "contradiction", "overlap"])


def doubts(table: pd.DataFrame) -> dict[str, Floats]:
    support, overlap = table[["entailment", "contradiction"]].to_numpy()[None], table.overlap.to_numpy()[None]
    found = {
        "word overlap": 1 - overlap[0],
        "entailment less contradiction": (1 + support[0, :, 1] - support[0, :, 0]) / 2,
        "entailment blended with overlap": rules.ungrounded(support, overlap),
    }
    for weight in (0.1, 0.15, 0.2, 0.3, 0.5):
        with patch.object(rules, "_OF_LOG_ODDS", weight):
            found[f"log-odds x {weight}"] = rules.ungrounded_by_covering(support, overlap)
    return found


def rate(table: pd.DataFrame, doubt: Floats) -> dict[str, float]:
    by_answer = table.assign(doubt=doubt).groupby("answer")
    wrong, is_marked = by_answer.wrong.any(), doubt > rules.DOUBTFUL
    return {
        "sentences": roc_auc_score(table.wrong, doubt),
        "answers": roc_auc_score(wrong, by_answer.doubt.agg(rules.combine_sentences)),
        "by the worst": roc_auc_score(wrong, by_answer.doubt.max()),
        "right marked": np.mean(is_marked[~table.wrong]),
        "wrong marked": np.mean(is_marked[table.wrong]),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--model", default=DEFAULT_MODEL)
    parser.add_argument("--answers", type=int, default=120, help="of each set")
    parser.add_argument("--sets", nargs="+", default=RAGTRUTH)
    given = parser.parse_args()
    model, rows = KeptPairs(given.model), []
    for name in given.sets:
        table = checked(model, name, given.answers)
        rows += [{"set": name, "rule": rule} | rate(table, doubt) for rule, doubt in doubts(table).items()]
    rated = pd.DataFrame(rows).set_index(["set", "rule"])
    for each in (rated, rated.groupby("rule", sort=False).mean()):
        print(each.round(3).to_string(), end="\n\n")


if __name__ == "__main__":
    main()
