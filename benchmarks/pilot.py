"""A pilot's projected time beside a run that is ten times as large, on stand-in servers and a real one."""

import argparse
import re
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from tests.support.command import finish, spawn, write_config
from tests.support.data import ROOT, read_jsonl, write_jsonl
from tests.support.gguf import small_gguf
from tests.support.server import ScriptedServer, questions, reply


def slow_server(seconds: float, slots: int) -> str:
    """Start a server that takes so long over a request, and works on so many at once."""
    free = threading.Semaphore(slots)

    def script(request: dict[str, Any]) -> Any:
        with free:
            time.sleep(seconds)
        return reply(request)

    return ScriptedServer(script).url


def compare(title: str, model: dict[str, Any], rows: list[dict[str, Any]], **settings: Any) -> None:
    with tempfile.TemporaryDirectory() as work:
        path = write_jsonl(Path(work, "q.jsonl"), rows)
        common = {"models": [model], "datasets": str(path), "entailment": "lexical", "judges": "match"}
        config = write_config(Path(work, "c.yaml"), **common, **settings)
        said, _ = finish(
            spawn("run", config, "--out", f"{work}/pilot", "--pilot", len(rows) // 10), timeout=900
        )
        figure, unit = re.findall(r"Time: +(\d+) (\w+)", said)[0]
        start = time.perf_counter()
        finish(spawn("generate", config, "--out", f"{work}/whole"), timeout=3600)
        real = time.perf_counter() - start
    projected = int(figure) * (60 if unit == "minutes" else 1)
    print(f"{title}: {projected} s projected, {real:.0f} s taken: {projected / real - 1:+.0%}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--real", action="store_true", help="SmolLM2-135M in llama.cpp, in place of the stand-ins"
    )
    if parser.parse_args().real:
        demo = read_jsonl(ROOT / "llm_uq/demo/questions.jsonl")
        return compare("llama.cpp", {"name": str(small_gguf())}, demo, sampling={"max_tokens": 30, "n": 5})
    for title, seconds, slots, concurrency, count in [
        ("a pilot that leaves the server idle", 2, 1000, 64, 150),
        ("a server with four slots", 0.2, 4, 64, 100),
        ("eight requests at once", 0.4, 1000, 8, 100),
    ]:
        model = {"name": "m", "base_url": slow_server(seconds, slots), "concurrency": concurrency}
        compare(title, model, questions(count))


if __name__ == "__main__":
    main()
