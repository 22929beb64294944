"""The probe and RAUQ beside the other scores, on SQuAD 2. It writes results/inside.csv.

The run is in runs/inside, and takes about half an hour of one core. Its own report has folds by question.
Here they are by article, and the articles are not those on which the stored layers were chosen.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import squad
from benchmarks.subsets import Row
from llm_uq.methods import table
from llm_uq.pipeline.analysis.cell_tables import CellTable, read_cell_tables
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.settings.shards import Shard
from llm_uq.pipeline.stages.sequence import run_stages
from llm_uq.pipeline.storage.opening import prepare
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.learned.learning import out_of_fold
from llm_uq.stats.metrics.joint import auroc_by_question
from tests.support.data import ROOT, write_jsonl

FOLDER = Path("runs/inside").resolve()
SIZE = 1000
# Each score, and the answers that it needs per question. G-NLL needs one if the greedy answer is judged.
ANSWERS = {"g_nll": 1, "perplexity": 1, "rauq": 1, "probe": 1, "dse": 11, "learned": 12}
SHUFFLES = 10


def opened(rows: list[Row]) -> Run:
    FOLDER.mkdir(parents=True, exist_ok=True)
    write_jsonl(FOLDER / "squad.jsonl", rows)
    (FOLDER / "prompt.txt").write_text(squad.PROMPT)
    config = Config(
        models=[{"name": squad.MODEL, "backend": "transformers", "engine": {"instruct": True}}],
        datasets=[{"path": str(FOLDER / "squad.jsonl")}],
        prompts={"question": str(FOLDER / "prompt.txt")},
        sampling={"max_tokens": 32},
        entailment="lexical",
        judges="match",
        scores=[*ANSWERS, "seneca", "dissent"],
    )
    return prepare(config, FOLDER, FOLDER)


def rated(run: Run, cell: CellTable, rows: list[Row]) -> Iterator[Row]:
    keys, correct = table.unfitted_scores(run.scores), next(iter(cell.correct.values()))
    values = dict(zip(run.scores, cell.scores.T, strict=True))
    features = cell.features.beside(keys, np.column_stack([values[key] for key in keys]))
    articles = np.unique([row["source_id"] for row in rows], return_inverse=True)[1]
    answerable = np.array([row["references"] != [squad.UNANSWERABLE] for row in rows])
    judged = features.has_states & ~np.isnan(correct)
    for name, used in {"all": judged, "answerable": judged & answerable}.items():

        def area(labels: np.ndarray, scores: np.ndarray, used: np.ndarray = used) -> Row:
            has = ~np.isnan(scores)
            if not has.any():
                return {}
            found = auroc_by_question(labels[has] == 0, scores[has], cell.units[used][has])
            return {"n": has.sum(), "auroc": found.estimate, "ci_low": found.ci[0], "ci_high": found.ci[1]}

        labels, probed = correct[used], features[used].states_alone
        scores = {key: each[used] for key, each in values.items()} | {
            "probe": out_of_fold(probed, labels, articles[used]),
            "learned": out_of_fold(features[used], labels, articles[used]),
        }
        about = {"questions": name, "wrong": (labels == 0).mean()}
        for key, answers in ANSWERS.items():
            yield about | {"score": key, "answers": answers} | area(labels, scores[key])
        shuffled = map(np.random.default_rng(0).permutation, [labels] * SHUFFLES)
        areas = pd.DataFrame(area(each, out_of_fold(probed, each, articles[used])) for each in shuffled)
        yield about | {"score": "probe, shuffled labels", "answers": 1} | areas.mean().to_dict()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shard", type=Shard.parse, default=Shard(), help="only answer this part")
    rows = squad.questions(SIZE, tuning=False)
    with opened(rows) as run:
        run.shard = parser.parse_args().shard
        run_stages(run)
        if run.shard.count == 1:
            found = pd.DataFrame(rated(run, read_cell_tables(run)[0], rows)).round(3)
            found.astype({"n": "Int64"}).to_csv(ROOT / "results/inside.csv", index=False)
            print(found.to_string(index=False))


if __name__ == "__main__":
    main()
