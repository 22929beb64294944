"""A file of logs: how often the first suspects are wrong, and how time and memory grow with the rows."""

import argparse
import random
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.measure import command, recorded
from llm_uq.judging.match import matches
from tests.support.data import write_jsonl
from tests.support.server import ScriptedServer, choice, prompt_of


def run(logs: list[dict[str, str]], samples: Any, folder: Path, *flags: object) -> tuple[float, float]:
    """Check the logs against a server that gives `samples` for a question."""

    def script(request: dict[str, Any]) -> dict[str, Any]:
        server.requests.clear()
        server.headers.clear()
        texts = samples(prompt_of(request))[: request.get("n", 1)]
        return {
            "choices": [choice(text, index=index) | {"logprobs": None} for index, text in enumerate(texts)]
        }

    server, path = ScriptedServer(script), write_jsonl(folder / "logs.jsonl", logs)
    asked = ("--model", "m", "--base-url", server.url, "--entailment", "lexical", "--out", folder / "run")
    taken = command("run", "--answers", path, *asked, *flags)
    server.die()
    return taken


def suspects(name: str) -> None:
    rows = {row["question"].strip(): row for row in recorded(name)[:900]}
    logs = [
        {"question": question, "response": row["greedy"]} for question, row in rows.items() if row["greedy"]
    ]
    with tempfile.TemporaryDirectory() as folder:
        run(logs, lambda question: rows[question]["samples"], Path(folder))
        order = pd.read_csv(Path(folder, "run/suspects.csv")).id
    found = (rows[logs[place]["question"]] for place in order)
    wrong = pd.Series([not matches(row["question"], row["greedy"], row["references"]) for row in found])
    print(
        f"{name}: {wrong[:100].mean():.0%} of the first 100 are wrong, and {wrong.mean():.0%} of all "
        f"{len(wrong)}"
    )


def scale(count: int) -> tuple[float, float]:
    """Give the seconds a row, and the peak memory in MB."""
    logs = [{"question": f"Who lives in house {n}?", "response": f"Tenant {n % 3}."} for n in range(count)]
    with tempfile.TemporaryDirectory() as folder:
        texts = [f"Tenant {n}." for n in (0, 0, 0, 1, 2)]
        seconds, memory = run(logs, lambda question: random.choices(texts, k=10), Path(folder))
    print(
        f"{count:,} rows: {seconds:.0f} s, {1000 * seconds / count:.1f} ms a row, {memory:.0f} MB", flush=True
    )
    return seconds / count, memory


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="*", default=[10_000, 100_000])
    for name in ("llama2-7b-chat_triviaqa", "llama2-7b-chat_nq-open"):
        suspects(name)
    if found := list(map(scale, parser.parse_args().rows)):
        time, memory = (last / first for first, last in zip(found[0], found[-1], strict=True))
        print(f"The last over the first: {time:.2f} in time a row, {memory:.2f} in memory")


if __name__ == "__main__":
    main()
