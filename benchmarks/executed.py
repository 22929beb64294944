"""The paper's comparison over twelve models on CRUXEval, whose labels come from running the code."""

import shutil
import tempfile
from pathlib import Path

import pandas as pd

from benchmarks.measure import command
from tests.support.data import DATA

KEPT = Path(__file__).parents[1] / "results" / "executed"
SCORES = ["dse", "seneca", "seneca_m", "kle", "u_eigv", "dissent"]
_TABLES = ("ranking.md", "pooled.csv", "auroc.csv", "comparisons.csv", "auroc_by_samples.csv")


def main() -> None:
    files = sorted((DATA / "executed").glob("*_cruxeval.jsonl"))
    entries = [
        f"  - {{path: '{file}', model: '{file.stem.removesuffix('_cruxeval')}', dataset: CRUXEval}}"
        for file in files
    ]
    settings = ["kind: exact", "entailment: lexical", "judges: given", f"scores: [{', '.join(SCORES)}]"]
    KEPT.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory() as work:
        config, run = Path(work, "executed.yaml"), Path(work, "run")
        config.write_text("\n".join([*settings, "answers:", *entries]))
        seconds, _ = command("run", config, "--out", run)
        for name in (*_TABLES, "figures/pooled.png", "figures/cells.png"):
            shutil.copy(run / name, KEPT)
        scores = pd.read_csv(run / "scores.csv")[["model", "id", "correct", *SCORES]]
        scores.to_csv(KEPT / "scores.csv", index=False, float_format="%.4g")
    print((KEPT / "ranking.md").read_text(), f"It took {seconds:.0f} s.")


if __name__ == "__main__":
    main()
