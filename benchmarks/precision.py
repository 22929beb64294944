"""What bfloat16, and the model `fast`, change against DeBERTa in float32: decisions, clusters and AUROCs.

On a processor without bfloat16, each matrix product is computed in float32 from the rounded inputs, and
rounded again. That is what the instructions do, and every other step then runs in real bfloat16.
"""

import argparse
import contextlib
from typing import Any
from unittest.mock import patch

import numpy as np
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from benchmarks.measure import recorded
from benchmarks.subsets import drawn
from llm_uq import Scorer
from llm_uq.entailment.nli import pass_trials
from llm_uq.entailment.nli.classifier import NliEntailer
from llm_uq.judging.match import matches
from llm_uq.networks.dense import has_bfloat16
from llm_uq.stats import auroc

SCORES = ["dse", "seneca", "dissent", "disagreement"]
_PRODUCTS = {"mm", "addmm", "bmm", "baddbmm", "linear", "matmul", "conv2d", "convolution"}


class WideProducts(TorchDispatchMode):
    def __torch_dispatch__(self, function: Any, types: Any, arguments: Any = (), options: Any = None) -> Any:
        if function.__name__.partition(".")[0] not in _PRODUCTS or arguments[0].dtype != torch.bfloat16:
            return function(*arguments, **options or {})
        wide = [each.float() if torch.is_tensor(each) else each for each in arguments]
        return function(*wide, **options or {}).bfloat16()


def measure(entailment: dict[str, Any], rows: list[dict[str, Any]]) -> tuple[dict[Any, Any], list[Any]]:
    """Give each pair's probabilities, and each question's result."""
    decisions, classify = {}, NliEntailer.classify

    def watched(self: NliEntailer, pairs: Any) -> Any:
        found = classify(self, pairs)
        decisions.update(zip(pairs, (np.array(each.probabilities) for each in found), strict=True))
        return found

    is_emulated = entailment["half"] and not has_bfloat16()
    with (
        patch.object(NliEntailer, "classify", watched),
        patch.object(pass_trials, "has_bfloat16", lambda: True),
        WideProducts() if is_emulated else contextlib.nullcontext(),
        Scorer(entailment, scores=SCORES) as scorer,
    ):
        records = [{key: row[key] for key in ("question", "samples", "greedy")} for row in rows]
        return decisions, scorer.score_many(records)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--questions", type=int, default=300)
    rows = drawn(recorded("llama2-7b-chat_triviaqa"), parser.parse_args().questions)
    wrong = [not matches(row["question"], row["greedy"], row["references"]) for row in rows]
    first: Any = None
    for title, entailment in {"float32": {}, "bfloat16": {"half": True}, "fast": {"model": "fast"}}.items():
        decisions, results = found = measure({"half": False, "device": "cpu"} | entailment, rows)
        first = first or found
        shared = decisions.keys() & first[0].keys()
        flips = sum((decisions[pair].argmax() == 0) != (first[0][pair].argmax() == 0) for pair in shared)
        moved = max(np.abs(decisions[pair] - first[0][pair]).max() for pair in shared)
        others = sum(ours.clusters != theirs.clusters for ours, theirs in zip(results, first[1], strict=True))
        areas = (auroc(wrong, [each.scores[key] or 0 for each in results]).estimate for key in SCORES)
        print(
            f"{title}: {flips} of {len(shared):,} decisions flip, {others} of {len(rows)} questions have "
            f"other clusters, probabilities move by up to {moved:.3f}; AUROC "
            f"{', '.join(f'{key} {area:.4f}' for key, area in zip(SCORES, areas, strict=True))}",
            flush=True,
        )


if __name__ == "__main__":
    main()
