"""What a fallback buys on NQ: Llama-2's recorded answers, and GPT-4's as people labelled them (EVOUNA)."""

import json
import sys
from pathlib import Path

import pandas as pd

from benchmarks.measure import command, recorded
from llm_uq.stats.metrics.sending_on import share_for
from tests.support.data import DATA, write_jsonl


def main(folder: Path) -> None:
    strong = {row["question"]: row for row in json.loads((DATA / "human-labels/evouna_NQ.json").read_text())}
    rows = [
        row | {"fallback_answer": other["answer_gpt4"], "fallback_correct": other["judge_gpt4"]}
        for row in recorded("llama2-7b-chat_nq-open")
        if isinstance((other := strong.get(row["question"], {})).get("judge_gpt4"), bool)
        and other["answer_gpt4"]
    ]
    folder.mkdir(parents=True, exist_ok=True)
    write_jsonl(folder / "nq.jsonl", rows)
    flags = ["--entailment", "lexical", "--judge", "match", "--scores", "default,learned"]
    flags += ["--price", "model=0.2,0.2", "--price", "fallback=30,60"]
    command("run", "--answers", folder / "nq.jsonl", "--model", "Llama-2-7B", *flags, "--out", folder / "run")
    for method, curve in pd.read_csv(folder / "run/fallback.csv").groupby("method", sort=False):
        shares, accuracy = curve.share.to_numpy(), curve.accuracy.to_numpy()
        half, most = (
            share_for(shares, accuracy, accuracy[0] + part * (accuracy[-1] - accuracy[0]))
            for part in (0.5, 0.8)
        )
        print(f"{method}: half of the gap at {half:.1%} sent on, four fifths at {most:.1%}")
    print(f"{len(rows):,} questions; {accuracy[0]:.1%} and {accuracy[-1]:.1%} right")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
