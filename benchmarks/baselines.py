"""What the parts that need no model give up: lexical against DeBERTa, and match against people."""

import csv
import json
from itertools import combinations

import numpy as np

from llm_uq import Scorer
from llm_uq.judging.match import matches
from tests.support.data import DATA, recorded_nli


def cluster_agreement() -> None:
    scorer, verdicts = Scorer("lexical", scores=["dse"]), []
    for row in recorded_nli():
        result = scorer.score(row["question"], row["samples"])
        ours = {text: number for number, cluster in enumerate(result.clusters) for text in cluster}
        theirs = dict(zip(reversed(result.samples), reversed(row["semantic_ids"]), strict=True))
        verdicts += [(ours[a] == ours[b], theirs[a] == theirs[b]) for a, b in combinations(ours, 2)]
    joined, truly = np.array(verdicts).T
    hits = (joined & truly).sum()
    print(
        f"lexical against DeBERTa, {len(verdicts):,} pairs of distinct answers: "
        f"precision {hits / joined.sum():.2f}, recall {hits / truly.sum():.2f}, "
        f"F1 {2 * hits / (joined.sum() + truly.sum()):.2f}"
    )


def labelled_by_people() -> dict[str, list[tuple[str, str, list[str], bool]]]:
    """Read each set's questions, answers, references and labels."""
    rows = [
        row for row in json.loads((DATA / "human-labels/evouna_NQ.json").read_text()) if not row["improper"]
    ]
    evouna = [
        (row["question"], row[f"answer_{system}"], row["golden_answer"].split("/"), row[f"judge_{system}"])
        for row in rows
        for system in ("fid", "gpt35", "chatgpt", "gpt4", "newbing")
        if isinstance(row[f"judge_{system}"], bool) and isinstance(row[f"answer_{system}"], str)
    ]
    references = {row["question"]: row["golden_answer"].split("/") for row in rows}
    with (DATA / "human-labels/NQ301_human.tsv").open(encoding="utf-8") as file:
        nq301 = [
            (row["Question"], row["Model answer"], references[row["Question"]], row["Acceptable?"] == "Yes")
            for row in csv.DictReader(file, delimiter="\t")
            if row["Question"] in references
        ]
    return {"EVOUNA NQ": evouna, "NQ301, with EVOUNA's references": nq301}


def judge_agreement() -> None:
    for name, labelled in labelled_by_people().items():
        people = np.array([row[3] for row in labelled])
        agrees = np.array([matches(*row[:3]) for row in labelled]) == people
        print(
            f"match against {name}, {len(people):,} answers: {agrees.mean():.1%}; "
            f"on correct {agrees[people].mean():.1%}, on incorrect {agrees[~people].mean():.1%}"
        )


if __name__ == "__main__":
    cluster_agreement()
    judge_agreement()
