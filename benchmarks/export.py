"""The time and the peak memory of `llm-uq export`, on a run of recorded answers that are repeated."""

import argparse
from itertools import cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import command, recorded
from tests.support.data import write_jsonl


def measure(*arguments: object) -> str:
    return "{:.0f} s, {:.0f} MB".format(*command(*arguments))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", type=int, default=100_000)
    count = parser.parse_args().questions
    rows = (
        row
        | {"id": number, "question": f"{number}. {row['question']}", "topic": number % 7}
        | {"token_logprobs": [[-0.25 - number % 9 / 7] * 8] * len(row["samples"])}
        for number, row in enumerate(islice(cycle(recorded("llama2-7b-chat_triviaqa", 1000)), count))
    )
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        write_jsonl(folder / "answers.jsonl", rows)
        (folder / "run.yaml").write_text(
            "{out: run, answers: answers.jsonl, entailment: lexical, scores: 'pe,length'}"
        )
        for stage in ("score", "judge"):
            print(f"{stage}: {measure(stage, folder / 'run.yaml')}", flush=True)
        for suffix in ("jsonl", "csv", "parquet"):
            print(
                f"export as {suffix}: {measure('export', folder / 'run', '--out', folder / f'all.{suffix}')}",
                flush=True,
            )


if __name__ == "__main__":
    main()
