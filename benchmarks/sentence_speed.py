"""The speed of checking sentences: against uqlm, with best_windows, and as the context grows."""

import argparse
import tempfile
import tracemalloc
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from benchmarks.measure import base_shaped_model, run_peer, seconds
from llm_uq import Scorer
from tests.support.data import DATA, read_jsonl

PASSAGES, SAMPLES = 4, 5


def against_samples(folder: Path, rows: list[dict[str, Any]], peer: str | None) -> None:
    rows = [row | {"samples": [text.strip() for text in row["samples"][:SAMPLES]]} for row in rows]
    job = {name: [row[name] for row in rows] for name in ("sentences", "samples")}
    theirs = run_peer(peer, "uqlm", job | {"model": str(folder)}) if peer else None
    print(
        f"{len(rows)} passages, {SAMPLES * sum(map(len, job['sentences']))} pairs; uqlm: "
        f"{theirs and theirs['seconds']}"
    )
    for best in (None, 3, 1):
        with Scorer(folder, kind="long", scores="unsupported", best_windows=best) as scorer:
            results: list[Any] = []
            taken = seconds(lambda: results.extend(scorer.score_many(rows)))  # noqa: B023
        line = f"  best_windows {best}: {taken:.1f} s"
        if theirs:
            line += f", {theirs['seconds'] / taken:.2f} x uqlm, which reads each whole sample"
        print(line)


def against_context(entailment: str | Path, best: int | None, text: str, sentences: list[str]) -> None:
    figures = []
    with Scorer(entailment, kind="long", scores="ungrounded", best_windows=best) as scorer:
        scorer.score("Warm up?", context="Warm up.", sentences=sentences)
        for size in (10_000, 100_000):
            taken = seconds(partial(scorer.score, "Who?", context=text[:size], sentences=sentences))
            tracemalloc.start()
            scorer.score("Who?", context=text[-size:], sentences=sentences[:1])
            figures.append(f"{taken:.3f} s, {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
            tracemalloc.stop()
    print(f"  {Path(entailment).name}, best_windows {best}: {' and '.join(figures)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--uqlm", metavar="PYTHON", help="a Python that has uqlm, to time it too")
    rows = list(read_jsonl(DATA / "long/gpt-3_wikibio.jsonl"))
    with tempfile.TemporaryDirectory() as scratch:
        folder = base_shaped_model(Path(scratch) / "nli")
        against_samples(folder, list(islice(rows, PASSAGES)), parser.parse_args().uqlm)
        print("Two sentences and a context of 10,000 and 100,000 characters; peak memory of Python objects")
        text = " ".join(row["references"][0] for row in rows)
        for entailment, best in (("lexical", None), (folder, None), (folder, 3)):
            against_context(entailment, best, text, rows[0]["sentences"][:2])


if __name__ == "__main__":
    main()
