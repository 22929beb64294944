"""The host's own work for each pair of the entail stage, with the network stubbed out."""

import gc
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

import torch

from llm_uq.entailment.nli import classifier
from llm_uq.entailment.nli.encoding import Encoded, padded
from llm_uq.entailment.nli.pass_trials import Passes
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.stages.entail import EntailmentWork, entail
from llm_uq.pipeline.storage.opening import prepare
from llm_uq.workers import LocalWorker
from tests.support.data import DATA


def main() -> None:
    gc.set_threshold(50_000)  # as the command does
    counts = []

    def stub(batch: list[Encoded]) -> torch.Tensor:
        counts.append(len(padded([pair.ids for pair in batch], len(batch[0].ids))))
        return torch.rand(len(batch), 3)

    answers = str(DATA / "runs/gpt-3.5_hotpotqa.jsonl")
    config = Config(
        answers=answers, scores="paper", entailment_only=True, entailment={"batch_tokens": 65_536}
    )
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.object(classifier, "choose_passes", lambda *_: Passes(stub, True)),
        prepare(config, Path(folder), Path()) as run,
        EntailmentWork(run, LocalWorker, None) as work,
    ):
        work.load()
        start = time.process_time()
        entail(run, work)
        seconds = time.process_time() - start
    print(
        f"{sum(counts):,} pairs in {len(counts)} batches: {seconds / sum(counts) * 1e6:.0f} µs of the host a "
        "pair"
    )


if __name__ == "__main__":
    main()
