"""Some jobs, against an earlier release: a finished run again, `entropy`, `score_many` and a Scorer.

Give the folder of that release, as `git worktree add ../release a04af16` makes it. It runs with this
environment's libraries, and is timed in turn with this tree.
"""

import argparse
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import recorded
from benchmarks.subsets import drawn
from tests.support.data import ROOT, write_jsonl

_SCORE_MANY = """
import re, sys, llm_uq
count = int(sys.argv[1])
records = ({"question": f"Box {i}?", "samples": [f"colour {j}" for j in range(40)]} for i in range(count))
scorer = llm_uq.Scorer(entailment="lexical", scores=["dse", "kle"])
assert len(scorer.score_many(list(records))) == count
print(int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024)
"""


_LIVE = """
import json, sys, time, llm_uq
rows = json.load(open("rows.json"))
scorer = llm_uq.Scorer(*sys.argv[1:])
scorer.score("Is it loaded?", ["Yes, it is.", "Not yet."])
start = time.perf_counter()
verdicts = [scorer.score(**row).verdict for row in rows]
print(json.dumps([time.perf_counter() - start, verdicts]))
"""


def python(tree: Path, work: Path, *arguments: object) -> tuple[float, str]:
    """Run Python with the package of this tree. Returns the seconds, and the output."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=work,
        env=os.environ | {"PYTHONPATH": str(tree)},
        capture_output=True,
        text=True,
    )
    if done.returncode:
        sys.exit(done.stderr)
    return time.perf_counter() - start, done.stdout


def show(job: str, before: float, now: float) -> None:
    print(f"{job}: {before:.1f} s before, {now:.1f} s now: {before / now:.1f} times as fast", flush=True)


def rerun(release: Path, work: Path) -> None:
    rows = recorded("llama2-7b-chat_nq-open")
    for count in (30, 3000):
        questions = [rows[i % len(rows)] for i in range(count)]
        write_jsonl(
            work / "a.jsonl",
            [row | {"id": i, "question": f"{i}. {row['question']}"} for i, row in enumerate(questions)],
        )
        seconds = []
        for side, tree in enumerate((release, ROOT)):
            run, folder = ("-m", "llm_uq", "run"), f"run{count}-{side}"
            python(tree, work, *run, "--answers", "a.jsonl", "--entailment", "lexical", "--out", folder)
            seconds.append(min(python(tree, work, *run, folder)[0] for _ in range(2)))
        show(f"a finished run of {count:,} questions", *seconds)


def entropy(release: Path, work: Path) -> None:
    random = np.random.default_rng(1)
    shares = random.lognormal(0, 1.5, (1000, 300))
    counts = random.multinomial(random.integers(20, 2000, 1000), shares / shares.sum(axis=1, keepdims=True))
    sites = pd.DataFrame(counts).add_prefix("species ").rename(index="plot {}".format)
    sites.to_csv(work / "sites.csv", index_label="site")
    (before, old), (now, new) = (
        python(tree, work, "-m", "llm_uq", "entropy", "sites.csv", "--csv") for tree in (release, ROOT)
    )
    show("entropy on 1,000 sites", before, now)
    gaps = pd.read_csv(io.StringIO(old)).select_dtypes("number") - pd.read_csv(
        io.StringIO(new)
    ).select_dtypes("number")
    print(
        "the largest differences:", gaps.abs().max()[["entropy", "ci_low", "ci_high", "richness"]].to_dict()
    )


def score_many(release: Path, work: Path) -> None:
    for name, tree, counts in (("before", release, (20, 200)), ("now", ROOT, (20, 200, 2000))):
        for count in counts:
            memory = float(python(tree, work, "-c", _SCORE_MANY, count)[1])
            print(f"score_many on {count:,} records of 40 samples, {name}: {memory:.0f} MB", flush=True)


def scorer(release: Path, work: Path) -> None:
    """Time a Scorer with its default settings, one reply after another, on ten sentences for each."""
    rows = [
        {"question": row["question"], "samples": row["samples"][:10], "best_guess": row["greedy"]}
        for row in drawn(recorded("gpt-3.5_hotpotqa"), 16)
    ]
    (work / "rows.json").write_text(json.dumps(rows))
    before, verdicts = json.loads(python(release, work, "-c", _LIVE)[1])
    for title, backend in (("by default", []), ("with fast", ["fast"])):
        now, ours = json.loads(python(ROOT, work, "-c", _LIVE, *backend)[1])
        same = sum(map(str.__eq__, ours, verdicts))
        show(f"{len(rows)} replies {title}, {same} with the same verdict", before, now)


def main() -> None:
    jobs = {job.__name__: job for job in (rerun, entropy, score_many, scorer)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("--jobs", nargs="+", choices=list(jobs), default=list(jobs))
    arguments = parser.parse_args()
    for name in arguments.jobs:
        with tempfile.TemporaryDirectory() as work:
            jobs[name](arguments.release.resolve(), Path(work))


if __name__ == "__main__":
    main()
