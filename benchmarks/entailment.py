"""Entailment speed against stock transformers loops and the processor's matrix-multiply rate."""

import argparse
import json
import subprocess
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
import transformers

from benchmarks.measure import base_shaped_model, recorded, seconds
from llm_uq.entailment.lexical import LexicalEntailer
from llm_uq.entailment.nli import NliEntailer
from llm_uq.entailment.protocol import Pair, Relation
from llm_uq.entailment.relations import Relations, Task, complete
from llm_uq.kinds.reading import Compared
from llm_uq.methods.table import PAPER_SCORES, inputs_read
from llm_uq.networks.dense import Dense
from llm_uq.networks.mapped import MappedFiles

SETS = {"llama2-7b-chat_nq-open": 24, "gpt-3.5_hotpotqa": 8}
HIDDEN, WIDE, LAYERS = 768, 3072, 12


class Counting:
    """Runs the model on every pair. Random weights would cluster at random, so lexical gives the verdicts."""

    def __init__(self, model: NliEntailer) -> None:
        self.model, self.results = model, dict[Pair, Relation | None]()

    def classify(self, pairs: Sequence[Pair]) -> Sequence[Relation | None]:
        self.results.update(zip(pairs, self.model.classify(pairs), strict=True))
        return LexicalEntailer().classify(pairs)

    def close(self) -> None:
        self.model.close()


def ours(entailer: Counting, rows: list[dict[str, Any]], scores: Sequence[str]) -> None:
    answers = [Compared([text.strip() for text in row["samples"]], "") for row in rows]
    tasks = [Task(row["question"], [each], Relations()) for row, each in zip(rows, answers, strict=True)]
    complete(entailer, tasks, inputs_read(scores))


@torch.inference_mode()
def stock(
    model: Any, tokenizer: Any, rows: list[dict[str, Any]], batch: int, results: dict[Pair, Any]
) -> None:
    """One question at a time: all pairs of distinct answers, self pairs too, in padded batches."""
    for row in rows:
        texts = sorted({text.strip() for text in row["samples"]})
        pairs = [Pair(row["question"], a, b) for a in texts for b in texts]
        for start in range(0, len(pairs), batch):
            part = pairs[start : start + batch]
            encoded = tokenizer(
                [(f"{q} {a}", f"{q} {b}") for q, a, b in part], padding=True, return_tensors="pt"
            )
            results.update(zip(part, model(**encoded).logits.softmax(-1).flip(-1).tolist(), strict=True))


@torch.inference_mode()
def multiply_rates() -> dict[str, float]:
    """GFLOP/s over one layer's six products, by torch's default kernel and by the one that we use."""
    shapes = [(HIDDEN, HIDDEN)] * 4 + [(HIDDEN, WIDE), (WIDE, HIDDEN)]
    linears, inputs = [torch.nn.Linear(*shape) for shape in shapes], [torch.randn(2048, n) for n, _ in shapes]
    work = 2 * 2048 * sum(a * b for a, b in shapes)

    def rate(layers: Sequence[Any]) -> float:
        times = [
            seconds(lambda: [f(x).shape for f, x in zip(layers, inputs, strict=True)]) for _ in range(15)
        ]
        return work / float(np.median(times)) / 1e9

    ours = [Dense(linear, torch.float32, MappedFiles(), standby=False) for linear in linears]
    return {"torch.nn.Linear": rate(linears), "our kernel": rate(ours)}


def multiplied(tokenizer: Any, pairs: Sequence[Pair]) -> float:
    """GFLOP of the matrix products that we really compute: skipped work earns nothing."""
    lengths = np.array([len(tokenizer(f"{q} {a}", f"{q} {b}").input_ids) for q, a, b in pairs])
    layer = 4 * HIDDEN**2 + 2 * HIDDEN * WIDE
    # The first layer's three projections are left out, and the last layer has only two.
    dense = lengths.sum() * ((LAYERS - 1) * layer - HIDDEN**2)
    attention = (LAYERS - 1) * HIDDEN * (lengths * (6 * lengths - 2)).sum()
    return float(2 * (dense + attention) / 1e9)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--polygraph", metavar="PYTHON", help="a Python that has lm-polygraph, to time it too"
    )
    polygraph = parser.parse_args().polygraph
    with tempfile.TemporaryDirectory() as scratch:
        folder = base_shaped_model(Path(scratch))
        tuned = NliEntailer(str(folder), device="cpu")
        assert tuned.is_tuned
        tokenizer = transformers.AutoTokenizer.from_pretrained(folder)
        model = transformers.AutoModelForSequenceClassification.from_pretrained(folder)
        for name, count in SETS.items():
            rows, nine, clusters, theirs = recorded(name, count), Counting(tuned), Counting(tuned), {}
            times = {
                f"stock, batches of {n}": seconds(partial(stock, model, tokenizer, rows, n, theirs))
                for n in (10, 128)
            }
            best = min(times.values())
            if polygraph:
                peer = [polygraph, str(Path(__file__).with_name("polygraph_peer.py")), str(folder)]
                times["lm-polygraph"] = float(
                    subprocess.check_output(peer, input=json.dumps(rows), text=True).split()[-1]
                )
            before = multiply_rates()
            times["ours, nine scores"] = seconds(partial(ours, nine, rows, PAPER_SCORES))
            rates = {kernel: (rate + before[kernel]) / 2 for kernel, rate in multiply_rates().items()}
            times["ours, cluster scores"] = seconds(partial(ours, clusters, rows, ["dse"]))
            print(
                f"\n{name}: {count} questions; pairs: stock {len(theirs)}, "
                f"ours {len(nine.results)} and {len(clusters.results)}"
            )
            for label, taken in times.items():
                print(f"  {label:24} {taken:6.1f} s  {best / taken:5.2f} x the better stock loop")
            achieved = multiplied(tokenizer, list(nine.results)) / times["ours, nine scores"]
            for kernel, rate in rates.items():
                print(f"  {achieved:.0f} GFLOP/s is {achieved / rate:.0%} of the {rate:.0f} of {kernel}")
            gap = max(
                np.abs(np.subtract(r.probabilities, theirs[p])).max() for p, r in nine.results.items() if r
            )
            print(f"  largest difference in a probability: {gap:.1e}")


if __name__ == "__main__":
    main()
