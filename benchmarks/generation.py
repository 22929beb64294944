"""How busy generation keeps a server with a latency of one second, and how fast --help is."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

from benchmarks.measure import command, seconds
from tests.support.command import write_config
from tests.support.data import write_jsonl
from tests.support.server import ScriptedServer, questions, reply

LATENCY, AT_ONCE, QUESTIONS = 1.0, 64, 1000


def main() -> None:
    arrivals = []

    def slow(request: dict[str, Any]) -> Any:
        arrivals.append(time.perf_counter())
        time.sleep(LATENCY)
        return reply(request)

    server = ScriptedServer(slow)
    with tempfile.TemporaryDirectory() as scratch:
        write_jsonl(Path(scratch) / "q.jsonl", questions(QUESTIONS))
        model = {"name": "m", "base_url": server.url, "concurrency": AT_ONCE}
        whole, _ = command(
            "generate", write_config(Path(scratch) / "c.yaml", models=model, datasets="q.jsonl")
        )
    ideal = len(arrivals) * LATENCY / AT_ONCE
    print(f"{len(arrivals):,} requests, as a share of concurrency / latency:")
    print(f"  from the first request to the last reply: {ideal / (arrivals[-1] + LATENCY - arrivals[0]):.1%}")
    print(f"  over the whole command: {ideal / whole:.1%}")
    helping = min(command("--help")[0] for _ in range(5))
    bare = min(seconds(lambda: subprocess.run([sys.executable, "-c", "pass"])) for _ in range(5))
    print(f"llm-uq --help: {helping:.2f} s, {helping / bare:.0f} x a bare Python")


if __name__ == "__main__":
    main()
