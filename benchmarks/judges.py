"""Both LLM judges and `match`, against people's labels on a small part of NQ301.

It writes results/paper/judges.csv. The LLM is the largest that runs here on a CPU, and its replies are kept
in runs/judges. Half of the answers are correct, so a judge that has one verdict agrees on half.
"""

from pathlib import Path

import pandas as pd

from benchmarks.baselines import labelled_by_people
from benchmarks.subsets import drawn
from llm_uq import load_scores
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.stages.sequence import run_stages
from llm_uq.pipeline.storage.opening import prepare
from tests.support.data import ROOT, write_jsonl

FOLDER = Path("runs/judges")
OF_EACH_LABEL = 20
MODEL = {
    "name": "HuggingFaceTB/SmolLM2-1.7B-Instruct",
    "backend": "transformers",
    "concurrency": 40,
}
# A rating takes a few tokens, and a reply that rambles on would take minutes.
JUDGES = [{"kind": "consistency", "max_tokens": 16}, {"kind": "binary", "max_tokens": 16}, {"kind": "match"}]


def main() -> None:
    every = [
        {"question": question, "best_guess": answer, "references": references, "correct": correct}
        for question, answer, references, correct in labelled_by_people()["NQ301, with EVOUNA's references"]
        if len(references) == 1
    ]
    by_label = ([row for row in every if row["correct"] == label] for label in (True, False))
    rows = [row for alike in by_label for row in drawn(alike, OF_EACH_LABEL)]
    FOLDER.mkdir(parents=True, exist_ok=True)
    path = write_jsonl((FOLDER / "labels.jsonl").resolve(), rows)
    config = Config(
        answers=str(path), entailment="lexical", judges=JUDGES, judge_model=MODEL, trust_judge=True
    )
    with prepare(config, FOLDER / "run", FOLDER) as run:
        run_stages(run)
    people, found = pd.Series([row["correct"] for row in rows]), []
    for judge in (each["kind"] for each in JUDGES):
        verdicts = load_scores(FOLDER / "run", judge=judge).correct.dropna().astype(bool)
        agrees = verdicts == people[verdicts.index]
        found.append([judge, len(rows), len(verdicts), verdicts.sum(), agrees.sum()])
    table = pd.DataFrame(
        found, columns=["judge", "answers", "judged", "called_correct", "agrees_with_people"]
    )
    table.to_csv(ROOT / "results/paper/judges.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
