"""The demo's time beside one busy process, against its time alone, and what sparing the processor costs."""

import os
import subprocess
import sys
import tempfile
from statistics import median
from unittest.mock import patch

from benchmarks.measure import command
from tests.support.gguf import small_gguf


def demo(**environment: str) -> float:
    with tempfile.TemporaryDirectory() as scratch, patch.dict(os.environ, environment):
        return command("demo", "--limit", 3, "--model", small_gguf(), "--out", scratch)[0]


def main() -> None:
    demo()  # fetches the model, if need be
    turns = [(demo(), demo(OMP_WAIT_POLICY="ACTIVE")) for _ in range(3)]
    alone, spinning = map(median, zip(*turns, strict=True))
    print(f"alone {alone:.1f} s: {alone / spinning:.2f} x the time of threads that never sleep")
    busy = subprocess.Popen([sys.executable, "-c", "while True: pass"])
    try:
        beside = demo()
    finally:
        busy.kill()
    print(f"beside a busy process {beside:.1f} s: {beside / alone:.2f} x the time alone")


if __name__ == "__main__":
    main()
