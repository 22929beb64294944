"""The public test data, which lives outside the repository."""

import json
import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("LLM_UQ_TEST_DATA", ROOT.parent / "shared" / "data")).resolve()


def data(relative):
    path = DATA / relative
    if not path.exists():
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"test data {relative} is absent; set LLM_UQ_TEST_DATA")
    return path


def read_jsonl(path):
    with Path(path).open(encoding="utf-8") as lines:
        return [json.loads(line) for line in lines]


def write_jsonl(path, rows):
    path.write_text("".join(json.dumps(row) + "\n" for row in rows), encoding="utf-8")
    return path


def recorded_nli():
    return [row for path in sorted(data("runs-with-nli").glob("*.jsonl")) for row in read_jsonl(path)]
