"""Our passes in float32 and with `half`, against uqlm's batched NLI on the same pairs."""

import argparse
import json
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import torch

from benchmarks.measure import base_shaped_model, command, recorded, seconds, uqlm
from benchmarks.subsets import TRAINED
from llm_uq.entailment.nli import NliEntailer
from llm_uq.entailment.protocol import Pair
from llm_uq.networks.dense import Dense, has_bfloat16
from llm_uq.networks.mapped import MappedFiles

SETS = {"short answers": "llama2-7b-chat_nq-open", "sentences": "gpt-3.5_hotpotqa"}
ROUNDS = 3  # A shared machine's speed drifts between their turn and ours.


def pairs_of(name: str, count: int) -> list[Pair]:
    texts = {
        row["question"]: sorted({text.strip() for text in row["samples"]}) for row in recorded(name, 100)
    }
    return [Pair(question, *pair) for question, said in texts.items() for pair in permutations(said, 2)][
        :count
    ]


def timed(entailer: NliEntailer, pairs: list[Pair]) -> tuple[float, np.ndarray]:
    found: list[Any] = []
    taken = seconds(lambda: found.extend(entailer.classify(pairs)))
    return taken, np.array([relation.probabilities for relation in found])


@contextmanager
def counting_products() -> Iterator[list[float]]:
    """The GFLOP of each dense product that is really computed: skipped work earns nothing."""
    work, forward = list[float](), Dense.forward

    def counted(layer: Dense, rows: torch.Tensor, gelu: bool = False) -> torch.Tensor:
        result = forward(layer, rows, gelu)
        work.append(2e-9 * result.numel() * rows.shape[-1])
        return result

    with patch.object(Dense, "forward", counted):
        yield work


@torch.inference_mode()
def multiply_rate() -> float:
    """GFLOP/s of one large product, by the faster of torch's default kernel and ours."""
    linear, rows = torch.nn.Linear(1024, 4096), torch.randn(1024, 1024)
    layers = linear, Dense(linear, torch.float32, MappedFiles(), standby=False)
    return (
        2e-9
        * 1024**2
        * 4096
        / min(np.median([seconds(lambda f=f: f(rows)) for _ in range(9)]) for f in layers)
    )


def peak_memory(model: str, half: bool) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "a.jsonl").write_text(json.dumps({"question": "Who?", "samples": list("ABCDEF")}))
        config = {"answers": "a.jsonl", "entailment": {"model": model, "half": half, "device": "cpu"}}
        Path(scratch, "c.yaml").write_text(json.dumps(config))
        return command("entail", Path(scratch, "c.yaml"))[1]


def with_half(rough: NliEntailer, pairs: list[Pair], exact: np.ndarray, theirs: float) -> float:
    with patch.object(rough, "_forward", wraps=rough._forward) as again:
        taken, found = timed(rough, pairs)
    redone = sum(len(call.args[0]) for call in again.mock_calls)
    changed = ((found.argmax(1) == 0) != (exact.argmax(1) == 0)).sum()
    print(
        f"  half {taken:.1f} s, {theirs / taken:.2f} x uqlm; {redone} done again; {changed} verdicts "
        f"changed; probabilities move by up to {np.abs(found - exact).max():.1e}"
    )
    return theirs / taken


def one_round(
    model: str, peer: str, pairs: list[Pair], exact: NliEntailer, rough: NliEntailer | None
) -> tuple[float, float]:
    """How many times as fast as uqlm we are, in float32 and with `half`."""
    theirs = uqlm(peer, model, {"pairs": [(f"{q} {a}", f"{q} {b}") for q, a, b in pairs]})
    with counting_products() as work:
        taken, ours = timed(exact, pairs)
    lead = np.log(ours[:, 0] / ours[:, 1:].max(axis=1))
    print(
        f"{len(pairs)} pairs: uqlm {theirs['seconds']:.1f} s, float32 {taken:.1f} s, "
        f"{theirs['seconds'] / taken:.2f} x; "
        f"probabilities differ by {np.abs(ours - theirs['values']).max():.0e}\n"
        f"  {sum(work) / taken:.0f} GFLOP/s in dense layers, of the machine's {multiply_rate():.0f}; "
        f"{(np.abs(lead) < 0.5).sum()} pairs are within 0.5 logits of a tie"
    )
    half_ratio = with_half(rough, pairs, ours, theirs["seconds"]) if rough else np.nan
    return theirs["seconds"] / taken, half_ratio


def compare(model: str, peer: str, count: int) -> None:
    for half in {False, has_bfloat16()}:
        print(f"peak memory of a run, half {half}: {peak_memory(model, half):,.0f} MB")
    exact = NliEntailer(model, device="cpu")
    rough = NliEntailer(model, device="cpu", half=True) if has_bfloat16() else None
    for title, name in SETS.items():
        pairs = pairs_of(name, count)
        ratios = [one_round(model, peer, pairs, exact, rough) for _ in range(ROUNDS)]
        print("{}, the median: float32 {:.2f} x, half {:.2f} x".format(title, *np.median(ratios, axis=0)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("uqlm", metavar="PYTHON", help="a Python that has uqlm")
    parser.add_argument("--deberta", action="store_true", help=f"random weights of its shape, not {TRAINED}")
    parser.add_argument("--pairs", type=int, default=96, help="of each set")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compare(str(base_shaped_model(Path(scratch))) if given.deberta else TRAINED, given.uqlm, given.pairs)


if __name__ == "__main__":
    main()
