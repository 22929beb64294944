"""The learned score: its gain, with few labels and few samples, on other sets, and its promise."""

import json
import tempfile
from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from benchmarks.measure import command, recorded
from llm_uq import Calibration
from llm_uq.methods.features import FeatureRows, by_source
from llm_uq.methods.table import unfitted_scores
from llm_uq.pipeline.analysis.cell_tables import read_cell_tables
from llm_uq.pipeline.storage.opening import open_run
from llm_uq.stats.calibration.fitting import fit_fixed, fit_learned
from llm_uq.stats.learned.learning import Features, learn, out_of_fold
from tests.support.data import DATA

RUNS = ("llama2-7b-chat_triviaqa", "llama2-7b-chat_nq-open", "llama-13b_triviaqa", "gpt-3.5_hotpotqa")
LABELS = (100, 300, 1000, 3000)


class Table:
    """A recorded run, scored with `lexical` and judged by `match`."""

    def __init__(self, name: str, samples: int | None = None) -> None:
        with tempfile.TemporaryDirectory() as scratch:
            path, out = Path(scratch, "a.jsonl"), Path(scratch, "run")
            path.write_text(
                "\n".join(json.dumps(r | {"samples": r["samples"][:samples]}) for r in recorded(name))
            )
            config = {"answers": str(path), "entailment": "lexical", "judges": "match", "scores": "learned"}
            Path(scratch, "c.yaml").write_text(json.dumps(config))
            command("entail", Path(scratch, "c.yaml"), "--out", out)
            with open_run(out) as run:
                (cell,), keys = read_cell_tables(run), unfitted_scores(run.scores)
        rows: FeatureRows = cell.features
        scored = ~np.isnan(cell.scores[:, keys.index("dse")])  # Empty samples give no score.
        self.features, self.units = rows.beside(keys, cell.scores[:, :-1])[scored], cell.units[scored]
        self.wrong = cell.correct["match"][scored] == 0

    def column(self, key: str) -> np.ndarray:
        return self.features.values[:, self.features.names.index(key)]

    def area(self, features: Features | None = None, wrong: np.ndarray | None = None) -> float:
        wrong = self.wrong if wrong is None else wrong
        return roc_auc_score(wrong, out_of_fold(features or self.features, 1.0 - wrong, self.units))


def with_few_labels(features: Features, wrong: np.ndarray, count: int, trials: int = 20) -> str:
    """Fit on so many questions and rate on the rest, beside the single score that those labels would pick."""
    random, found = np.random.default_rng(0), []
    columns = [c for c in features.values.T[: features.scores] if not np.isnan(c).any()]
    for _ in range(trials):
        seen = random.permutation(len(wrong)) < count
        areas = np.array([roc_auc_score(wrong[seen], c[seen]) - 0.5 for c in columns])
        picked = columns[np.abs(areas).argmax()] * np.sign(areas[np.abs(areas).argmax()])
        values = learn(features[seen], wrong[seen])(features)
        found.append([roc_auc_score(wrong[~seen], each[~seen]) for each in (values, picked)])
    return "{}: {:.3f} ({:.3f})".format(count, *np.mean(found, axis=0))


def curve(features: Features, wrong: np.ndarray) -> str:
    return ", ".join(with_few_labels(features, wrong, count) for count in LABELS if count + 300 < len(wrong))


def promise(table: Table, bound: float, trials: int = 100) -> None:
    """The run is the population, and each trial draws as many questions from it, with replacement."""
    random, size = np.random.default_rng(0), len(table.wrong)
    results: dict[str, list[tuple[bool, float]]] = {"learned": [], "seneca": []}
    for _ in range(trials):
        drawn = random.integers(0, size, size)
        learned = fit_learned(table.features[drawn], table.wrong[drawn], bound, 0.9).accepts(table.features)
        seneca = fit_fixed(table.column("seneca")[drawn], table.wrong[drawn], bound, 0.9).accepts(
            table.column("seneca")
        )
        for name, accepted in (("learned", learned), ("seneca", seneca)):
            results[name].append((table.wrong[accepted].sum() > bound * accepted.sum(), accepted.mean()))
    for name, each in results.items():
        print(
            "  bound {:.0%}, {}: broken {:.1%}, answered {:.1%}".format(bound, name, *np.mean(each, axis=0))
        )


def score_tables() -> None:
    for path in sorted(DATA.glob("score-tables/*.csv")):
        frame = pd.read_csv(path)
        wrong, folds, risks = (
            (frame.pop("correct") == 0).to_numpy(),
            np.arange(len(frame)) % 5,
            np.empty(len(frame)),
        )
        for fold in range(5):
            fitted = Calibration.fit(frame[folds != fold], wrong[folds != fold], max_error=0.9)
            risks[folds == fold] = fitted.probability(frame[folds == fold])
        best = max(0.5 + abs(roc_auc_score(wrong, frame[name]) - 0.5) for name in frame)
        whole = roc_auc_score(
            wrong, out_of_fold(Features.of_table(frame), 1.0 - wrong, np.arange(len(frame)))
        )
        print(
            f"{path.stem}: best column {best:.3f}, learned {whole:.3f}, by Calibration.fit "
            f"{roc_auc_score(wrong, risks):.3f}"
        )
        print(f"  labels: {curve(Features.of_table(frame), wrong)}")


def main() -> None:
    tables = {name: Table(name) for name in RUNS}
    for name, table in tables.items():
        shuffled = np.mean(
            [table.area(wrong=np.random.default_rng(s).permutation(table.wrong)) for s in range(5)]
        )
        alone = ", ".join(
            f"{source} {table.area(each):.3f}" for source, each in by_source(table.features).items()
        )
        print(
            f"{name}: DSE {roc_auc_score(table.wrong, table.column('dse')):.3f}, learned {table.area():.3f}, "
            f"with four samples {Table(name, 4).area():.3f}, shuffled {shuffled:.3f}; alone: {alone}"
        )
        print(f"  labels: {curve(table.features, table.wrong)}")
    for (source, fitted), (target, tested) in permutations(tables.items(), 2):
        new = ~np.isin(fitted.units, tested.units)
        pairs = [(fitted.features, tested.features), (by_source(fitted.features)["wording"], tested.features)]
        areas = (roc_auc_score(tested.wrong, learn(a[new], fitted.wrong[new])(b)) for a, b in pairs)
        print("{} to {}: {:.3f}, wording alone {:.3f}".format(source, target, *areas))
    score_tables()
    for name, bound in zip(RUNS[:2], (0.2, 0.5), strict=True):
        print(name)
        promise(tables[name], bound)


if __name__ == "__main__":
    main()
