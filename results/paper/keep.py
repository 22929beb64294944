"""Keep the results of the experiment's run folders: scores.csv, and the live records that were paid for.

No question and no reference is kept. experiment.sh calls this with the folder that holds the runs.
"""

import json
import lzma
import sys
from pathlib import Path

import pandas as pd

from llm_uq import load_scores
from llm_uq.pipeline.analysis.groups import group_questions
from llm_uq.pipeline.storage.opening import open_run
from llm_uq.records import Question

HERE = Path(__file__).parent
RUNS = ("recorded", "live-1.7B", "live-360M")
ENTAILMENT = {"DeBERTa": "", "lexical": "-lexical"}  # and how its folder's name ends


def questions_of(folder: Path) -> list[Question]:
    with open_run(folder) as run:
        return [question for cell in run.cells for question in run.questions(cell)]


def keep_scores(runs: Path) -> None:
    """The column `question` has one number for a question, whichever model answered it."""
    numbers = group_questions(question for name in RUNS for question in questions_of(runs / name)).numbers
    tables = []
    for entailment, ending in ENTAILMENT.items():
        each = [load_scores(runs / f"{name}{ending}").assign(part=name.partition("-")[0]) for name in RUNS]
        table = pd.concat(each, ignore_index=True)
        tables.append(table.assign(entailment=entailment, question=pd.factorize(numbers)[0]))
    table = pd.concat(tables).drop(columns="judge", errors="ignore")
    first = ["part", "entailment", "model", "dataset", "id", "question", "correct"]
    table[[*first, *table.columns.difference(first, sort=False)]].to_csv(HERE / "scores.csv", index=False)


def keep_records(folder: Path, kind: str) -> None:
    """Compress one kind of record. Hidden states are left out, since they are most of the size."""
    path = HERE / folder.name / f"{kind}.jsonl.xz"
    path.parent.mkdir(exist_ok=True)
    with open_run(folder) as run, lzma.open(path, "wt", encoding="utf-8") as file:
        for record in getattr(run.store, kind):
            for answer in record.get("answers", ()):
                answer.pop("inside", None)
            file.write(json.dumps(record, separators=(",", ":"), ensure_ascii=False) + "\n")


def main() -> None:
    runs = Path(sys.argv[1])
    keep_scores(runs)
    for name in RUNS[1:]:
        for kind in ("replies", "entailment"):
            keep_records(runs / name, kind)


if __name__ == "__main__":
    main()
