"""Entailment on two one-thread Ray workers against one."""

import tempfile
from functools import partial
from pathlib import Path

from benchmarks.measure import base_shaped_model, recorded, seconds
from llm_uq.pipeline.executors.choose import executor
from llm_uq.pipeline.settings.config_file import read_config
from llm_uq.pipeline.stages.entail import EntailmentWork, entail
from llm_uq.pipeline.storage.opening import prepare
from llm_uq.records import Answer, Answers
from tests.support.command import write_config
from tests.support.data import write_jsonl

QUESTIONS = 120


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, times = Path(scratch), {}
        base_shaped_model(folder / "nli")
        write_jsonl(folder / "a.jsonl", recorded("llama2-7b-chat_nq-open", QUESTIONS))
        for workers in (1, 2):
            ray = {"executor": "ray", "ray": {"workers": workers, "cpus": 1}}
            config = read_config(write_config(folder / "c.yaml", answers="a.jsonl", entailment="nli", **ray))
            with (
                prepare(config, folder / f"run{workers}", folder) as run,
                executor(config) as start_workers,
                EntailmentWork(run, start_workers) as entailing,
            ):
                # Enough small chunks that every worker loads its model before the clock starts.
                warm_up = [(f"{i}?", [Answers([Answer("a"), Answer("b")])]) for i in range(64)]
                start = seconds(partial(entailing.work, warm_up, lambda count: None, 1))
                times[workers] = seconds(partial(entail, run, entailing)), start
            print(
                f"{workers} worker(s): {times[workers][0]:.1f} s, after {start:.1f} s to start Ray and load"
            )
    print(
        f"two against one: {times[1][0] / times[2][0]:.2f} x; "
        f"with start-up, {sum(times[1]) / sum(times[2]):.2f} x"
    )


if __name__ == "__main__":
    main()
