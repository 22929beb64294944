"""Time, memory and disk of score, evaluate and report at the paper's size, and at ten times that.

The run is synthetic: recorded sentence answers, with random log-probs and entailment probabilities, so
that every score is computed and no two questions share any work.
"""

import argparse
import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.measure import command, recorded
from llm_uq.entailment.relations import Relations
from llm_uq.generation.protocol import Reply
from llm_uq.kinds.answer_parser import Case
from llm_uq.pipeline.settings.config_file import read_config
from llm_uq.pipeline.storage.opening import prepare
from llm_uq.records import Answer
from tests.support.command import write_config
from tests.support.data import write_jsonl

MODELS, SETS = 5, 6


def fill(folder: Path, per_set: int) -> None:
    rows, random = recorded("gpt-3.5_hotpotqa"), np.random.default_rng(0)
    for number in range(SETS):
        questions = [
            {"question": f"{number}.{i} {rows[i % 250]['question']}", "answer": "x"} for i in range(per_set)
        ]
        write_jsonl(folder / f"set{number}.jsonl", questions)
    models = [{"name": f"model{i}", "base_url": "http://127.0.0.1:1/v1"} for i in range(MODELS)]
    sets = [f"set{number}.jsonl" for number in range(SETS)]
    config = write_config(
        folder / "c.yaml", models=models, datasets=sets, entailment="lexical", judges="match"
    )
    with prepare(read_config(config), folder / "run", folder) as run:
        for cell in run.cells:
            for index, question in enumerate(run.questions(cell)):
                row = rows[index % 250]
                said = {"samples": row["samples"], "greedy": [row["greedy"]], "best_guess": [row["greedy"]]}
                said = {draw: [f"{text} {cell.model[-1]}" for text in texts] for draw, texts in said.items()}
                for draw, request in cell.recipe.requests(question).items():
                    answers = [
                        Answer(t, (-random.exponential(0.3, len(t) // 4 + 1)).tolist()) for t in said[draw]
                    ]
                    assert cell.ledger is not None
                    cell.ledger.add(request, 0, Reply(answers, 50, 25))
                texts = set(said["samples"] + said["greedy"])
                pairs = [(a, b) for a in texts for b in texts if a != b]
                known = dict(
                    zip(pairs, random.dirichlet([0.6, 0.2, 0.2], len(pairs)).round(7).tolist(), strict=True)
                )
                run.store.entailment.add(cell.recipe.pairs_key(question.text), Relations(known).to_record())
                verdict = {
                    "correct": bool(random.random() < 1 - len(texts) / 15),
                    "rating": None,
                    "reason": None,
                }
                run.store.verdicts.add(
                    run.judges[0].key(Case(question.text, said["best_guess"][0], question.references)),
                    verdict,
                )


def moved_report(run: Path) -> Path:
    """`evaluate` would write a report that is there again."""
    (run / "report.html").rename(run / "page.html")
    return run


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=[30_000, 300_000])
    parser.add_argument("--keep", type=Path, help="a new folder in which to leave the runs")
    options, first = parser.parse_args(), None
    for size in options.sizes:
        with tempfile.TemporaryDirectory() as scratch:
            folder = (options.keep or Path(scratch)) / str(size)
            folder.mkdir(parents=True)
            with ProcessPoolExecutor(1) as elsewhere:  # a child's peak memory starts from its parent's
                elsewhere.submit(fill, folder, size // (MODELS * SETS)).result()
            costs = {stage: command(stage, folder / "run") for stage in ("score", "evaluate", "report")}
            total = costs["score"][0] + costs["evaluate"][0]
            first = first or total
            print(
                f"\n{size:,} questions: score and evaluate take {total:.1f} s, "
                f"{total / first:.1f} x the first size"
            )
            stored = json.loads((manifest := folder / "run/manifest.json").read_text())
            stored["config"]["scores"].append("learned")
            manifest.write_text(json.dumps(stored))
            costs["evaluate, with learned"] = command("evaluate", moved_report(folder / "run"))
            for stage, (taken, memory) in costs.items():
                print(f"  {stage:9} {taken:6.1f} s {memory:6.0f} MB")
            for part in ("records/replies", "records/entailment", "page.html", ""):
                path = folder / "run" / part
                stored = sum(file.stat().st_size for file in [path, *path.rglob("*")])
                print(f"  {part or 'whole folder':20} {stored / 1e6:7.1f} MB")


if __name__ == "__main__":
    main()
