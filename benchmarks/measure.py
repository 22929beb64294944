"""What the benchmarks share."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import islice
from pathlib import Path
from typing import Any
from unittest.mock import patch

from llm_uq import Scorer
from llm_uq.live.setup import set_up
from tests.support.data import DATA, read_jsonl


def seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def command(*arguments: object) -> tuple[float, float]:
    """Run llm-uq in a new process. Returns its wall time in seconds and its peak memory in MB."""
    start = time.perf_counter()
    process = subprocess.Popen(
        [sys.executable, "-m", "llm_uq", *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
    )
    assert process.stderr is not None
    errors = process.stderr.read().decode()
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(errors)
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def run_peer(python: str, script: str, job: dict[str, Any]) -> Any:
    """Give the job to SCRIPT_peer.py, in the Python that has another tool, and return its result."""
    peer = [python, str(Path(__file__).with_name(f"{script}_peer.py"))]
    return json.loads(subprocess.check_output(peer, input=json.dumps(job), text=True).splitlines()[-1])


def scorer_by_the_papers_rule(**settings: Any) -> Scorer:
    """Make a Scorer on the CPU that, like a peer, leaves every pair of answers to DeBERTa.

    By default a rule settles some pairs, which would change the values and spare us work.
    """

    def with_entailment_only(given: dict[str, Any], *rest: Any) -> Any:
        return set_up(given | {"entailment_only": True}, *rest)

    with patch("llm_uq.live.scorer.set_up", with_entailment_only):
        return Scorer({"device": "cpu"}, **settings)


def recorded(name: str, limit: int | None = None) -> list[dict[str, Any]]:
    return list(islice(read_jsonl(DATA / "runs" / f"{name}.jsonl"), limit))


def base_shaped_model(folder: Path) -> Path:
    """deberta-v3-base's shape with random weights, and a tokenizer that also keeps most words whole."""
    from tests.support import nli_models

    rows = recorded("llama2-7b-chat_nq-open") + recorded("gpt-3.5_hotpotqa")
    words = nli_models.tokenizer(
        [text for row in rows for text in (row["question"], *row["samples"])], 30_000
    )
    labels = nli_models.MICROSOFT_LABELS  # lm-polygraph takes no others
    nli_models.save_model(folder, labels, words=words, initializer_range=0.02, **nli_models.BASE)
    config = folder / "tokenizer_config.json"  # the name by which transformers 4, and so uqlm, knows it
    config.write_text(config.read_text().replace("TokenizersBackend", "PreTrainedTokenizerFast"))
    return folder
