"""DeBERTa beside `lexical`, on held-out, seeded subsets. It writes results/backends.csv.

Each subset has a run folder under runs/backends, so that no pair is computed twice. It takes half an hour
of one core. To share that out, first give several processes `--shard I/N`.
"""

import argparse
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import auc, precision_recall_curve, roc_auc_score

from benchmarks.subsets import RAGTRUTH, Row, drawn, half
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.settings.shards import Shard
from llm_uq.pipeline.stages.sequence import run_stages
from llm_uq.pipeline.storage.opening import prepare
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.entailers import DEFAULT_MODEL
from tests.support.data import ROOT, write_jsonl

FOLDER = Path("runs/backends")
BACKENDS = ("lexical", "trained")
RESAMPLES = 1000
SIZES = {"summary": 120, "qa": 70, "data2txt": 50}


@dataclass(frozen=True)
class Subset:
    name: str
    rows: Callable[[], list[Row]]
    settings: dict[str, Any]
    model: str = DEFAULT_MODEL


def with_context(name: str, size: int) -> Callable[[], list[Row]]:
    return lambda: drawn(half(f"context/{name}.jsonl", tuning=False), size)


def wikibio() -> list[Row]:
    rows = drawn(half("long/gpt-3_wikibio.jsonl", tuning=False), 16)
    return [row | {"samples": row["samples"][:4]} for row in rows]


UNGROUNDED = {"scores": "ungrounded", "kind": "long"}
SUBSETS = [
    *(Subset(f"RAGTruth {n}", with_context(f"ragtruth_{n}", size), UNGROUNDED) for n, size in SIZES.items()),
    Subset("WikiBio", wikibio, {"scores": "unsupported,contradicted", "kind": "long"}),
]


def opened(subset: Subset, backend: str, shard: Shard) -> Run:
    folder = FOLDER / f"{subset.name.replace(' ', '-')}-{Path(subset.model).name}"
    if not (path := folder.with_suffix(".jsonl").resolve()).exists():
        write_jsonl(path, subset.rows())
    trained = {"model": subset.model, "device": "cpu"}
    config = Config(
        answers=str(path), entailment=trained if backend == "trained" else backend, **subset.settings
    )
    run = prepare(config, folder, FOLDER)
    run.shard = shard
    run_stages(run)
    return run


def observations(subset: Subset, run: Run) -> Iterator[Row]:
    """List what is rated. `truth` says whether it is wrong."""
    (cell,), (judge,) = run.cells, run.judges
    for number, (row, (question, answers)) in enumerate(zip(subset.rows(), run.items(cell), strict=True)):
        record, known = (
            run.scored(cell, question, answers),
            {"source": row.get("source_id", number), "row": number},
        )
        correct = run.verdict(judge, cell.case(question, answers))["correct"]
        for key in run.scores if subset.name != "WikiBio" and correct is not None else ():
            yield known | {
                "of": "answers",
                "part": "",
                "score": key,
                "truth": not correct,
                "value": record["values"].get(key),
            }
        claims = cell.recipe.reading(question, answers).claims(answers)
        wrong = [not label for label in question.sentence_correct] or [
            any(a < claim.end and claim.start < b for a, b in row.get("wrong_spans", ())) for claim in claims
        ]
        for key, values in record.get("sentences", {}).items():
            for claim, truth, value in zip(claims, wrong, values, strict=True):
                sentence = {"of": "sentences", "part": f"{claim.start} {claim.text}", "score": key}
                yield known | sentence | {"truth": truth, "value": value}


def auc_pr(truth: Any, values: Any) -> float:
    """By the trapezoid rule, as published for WikiBio."""
    precision, recall, _ = precision_recall_curve(truth, values)
    return float(auc(recall, precision))


def resampled(table: pd.DataFrame, metric: Callable[[Any, Any], float], seed: int) -> np.ndarray:
    """Each backend's figure: on the subset itself, and then on resamples of its sources."""
    members, random = list(table.groupby("source").indices.values()), np.random.default_rng(seed)
    picks = [range(len(members)), *random.integers(0, len(members), (RESAMPLES, len(members)))]
    truth, values = table.truth.to_numpy(bool), table[list(BACKENDS)].to_numpy(float)
    every = (np.concatenate([members[index] for index in pick]) for pick in picks)
    return np.array([[metric(truth[rows], column) for column in values[rows].T] for rows in every])


def summary(figures: np.ndarray) -> dict[str, float]:
    columns = dict(zip(BACKENDS, figures.T, strict=True)) | {"gain": figures[:, 1] - figures[:, 0]}
    return {
        name + suffix: value
        for name, values in columns.items()
        for suffix, value in zip(
            ("", "_low", "_high"), (values[0], *np.quantile(values[1:], [0.025, 0.975])), strict=True
        )
    }


def rated(subsets: list[Subset]) -> Iterator[Row]:
    of_contexts: dict[tuple[str, str], list[np.ndarray]] = defaultdict(list)
    for seed, subset in enumerate(subsets):
        found = {}
        for backend in BACKENDS:
            with opened(subset, backend, Shard()) as run:
                found[backend] = pd.DataFrame(observations(subset, run)).rename(columns={"value": backend})
        table = found["lexical"].merge(found["trained"]).dropna()
        metrics = {"AUROC": roc_auc_score}
        metrics |= {"AUC-PR": auc_pr} if subset.name == "WikiBio" else {}
        for (of, score), rows in table.groupby(["of", "score"], sort=False):
            for name, metric in metrics.items():
                figures = resampled(rows, metric, seed)
                if subset.name.startswith("RAGTruth"):
                    of_contexts[subset.model, of].append(figures)
                yield {
                    "model": subset.model,
                    "set": subset.name,
                    "of": of,
                    "n": len(rows),
                    "score": score,
                    "metric": name,
                } | summary(figures)
    for (model, of), figures in of_contexts.items():
        if len(figures) == len(RAGTRUTH):
            names = {
                "model": model,
                "set": "RAGTruth, mean",
                "of": of,
                "score": "ungrounded",
                "metric": "AUROC",
            }
            yield names | summary(np.mean(figures, axis=0))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shard", type=Shard.parse, help="only compute this part of the pairs")
    FOLDER.mkdir(parents=True, exist_ok=True)
    if shard := parser.parse_args().shard:
        for subset in SUBSETS:
            with opened(subset, "trained", shard):
                pass
        return
    table = pd.DataFrame(rated(SUBSETS)).astype({"n": "Int64"}).round(3)
    table.to_csv(ROOT / "results/backends.csv", index=False)
    print(table.to_string(index=False))


if __name__ == "__main__":
    main()
