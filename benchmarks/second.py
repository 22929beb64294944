"""What a second opinion buys on two real models' recorded answers. It writes results/second.csv.

With --weak, the demo's small model also gives second opinions, live, on the first 200 questions.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.measure import command
from llm_uq import load_scores
from llm_uq.stats import auroc
from llm_uq.stats.calibration.fitting import fit_fixed
from tests.support.command import write_config
from tests.support.data import DATA, ROOT, read_jsonl, write_jsonl
from tests.support.gguf import small_gguf

FOLDER = Path("runs/second").resolve()
MODELS = {"Llama-2": "llama2-7b-chat", "Mistral": "mistral-7b"}
BOUNDS, TRIALS = (0.1, 0.2), 200
# A score, and how many own and second samples it gets.
SETTINGS = [("dse", 10, 0), ("second_opinion", 0, 5), ("consensus", 2, 2), ("consensus", 5, 5)]


def scored(name: str, rows: list[dict[str, Any]], key: str, own: int, **settings: Any) -> pd.DataFrame:
    path = write_jsonl(FOLDER / f"{name}.jsonl", [row | {"samples": row["samples"][:own]} for row in rows])
    config = {"answers": str(path), "entailment": "lexical", "judges": "match", "scores": key, **settings}
    command("generate", write_config(FOLDER / f"{name}.yaml", out=name, **config))
    return load_scores(FOLDER / name).dropna(subset=key)


def answered(scores: np.ndarray, wrong: np.ndarray, bound: float) -> float:
    """The mean share accepted, by calibrations on as many questions drawn with replacement."""
    drawn = np.random.default_rng(0).integers(0, len(wrong), (TRIALS, len(wrong)))
    return float(
        np.mean([fit_fixed(scores[rows], wrong[rows], bound, 0.9).accepts(scores) for rows in drawn])
    )


def figures(table: pd.DataFrame, key: str) -> list[float]:
    scores, wrong = table[key].to_numpy(), (table.correct == 0).to_numpy(bool)
    area = auroc(wrong, scores)
    return [len(table), area.estimate, *area.ci, *(answered(scores, wrong, bound) for bound in BOUNDS)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--weak", action="store_true")
    FOLDER.mkdir(parents=True, exist_ok=True)
    recorded = {model: read_jsonl(DATA / f"second/{file}_triviaqa.jsonl") for model, file in MODELS.items()}
    found = []
    for (model, rows), other in zip(recorded.items(), reversed(recorded), strict=True):
        for key, own, second in SETTINGS:
            table = scored(model, rows, key, own, second_samples=second or None)
            found.append([model, other if second else "", key, own, second, *figures(table, key)])
    if parser.parse_args().weak:
        keys, rows = ["disagreement", "second_opinion", "consensus"], recorded["Llama-2"][:200]
        weak = {"second": small_gguf(), "second_samples": 3, "sampling": {"max_tokens": 40}}
        for key in keys:
            table, own = scored("weak", rows, key, 5, **weak), 5 * (key != "second_opinion")
            asked = ("SmolLM2-135M-Instruct", 3) if key != "disagreement" else ("", 0)
            found.append(["Llama-2", asked[0], key, own, asked[1], *figures(table, key)])
    names = ["model", "second_model", "score", "samples", "second_samples", "n", "auroc", "ci_low", "ci_high"]
    result = pd.DataFrame(found, columns=[*names, *(f"answered_at_{bound}" for bound in BOUNDS)]).round(3)
    result.to_csv(ROOT / "results/second.csv", index=False)
    print(result.to_string(index=False))


if __name__ == "__main__":
    main()
