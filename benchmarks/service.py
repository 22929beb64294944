"""The service's delay over a model that takes one second, its memory, and its rate with DeBERTa.

Name the parts to run, or none for all: python -m benchmarks.service delays heavy memory deberta
"""

import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count, islice
from multiprocessing import Process
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measure import recorded
from tests.support.command import free_port
from tests.support.server import ScriptedServer, choice, prompt_of
from tests.support.service import Service, service

CALLERS = 16
ROWS = recorded("gpt-3.5_hotpotqa")


def model(port: int, seconds: float) -> None:
    """Replays recorded sentences, in a process of its own."""

    def script(request: dict[str, Any]) -> dict[str, Any]:
        start, number = time.monotonic(), int(prompt_of(request).split()[0])
        texts = ROWS[number % len(ROWS)]["samples"][: request.get("n", 1)]
        if "heavy" in prompt_of(request):
            texts = [" ".join(row["samples"][i] for row in ROWS[:200]) for i in range(len(texts))]
        if not seconds:  # only the number of requests counts then
            texts = ["Red." for _ in texts]
        choices = [choice(f"{text} {number}", index=i) for i, text in enumerate(texts)]
        time.sleep(max(0, seconds - (time.monotonic() - start)))
        return {"choices": choices}

    ScriptedServer(script, port)
    time.sleep(3600)


def started(port: int, seconds: float) -> Process:
    (process := Process(target=model, args=(port, seconds), daemon=True)).start()
    time.sleep(0.5)
    return process


def ask(target: Service, number: int) -> tuple[float, str]:
    start = time.perf_counter()
    status, body = target.chat(f"{number} {ROWS[number % len(ROWS)]['question']}")
    taken = time.perf_counter() - start
    if status != 200:
        return taken, f"{status} {body['error']['code']}"
    return taken, "scored" if body.get("uncertainty", {}).get("scored") else "answered, not scored"


def many(target: Service, numbers: Sequence[int], at_once: int = CALLERS) -> list[tuple[float, str]]:
    with ThreadPoolExecutor(at_once) as callers:
        return list(callers.map(lambda number: ask(target, number), numbers))


@contextmanager
def serving(seconds: float, *flags: object, entailment: str = "lexical") -> Iterator[tuple[Service, Service]]:
    """Give the model, and a service in front of it that records to a database."""
    url = f"http://127.0.0.1:{(port := free_port())}/v1"
    upstream = started(port, seconds)
    with TemporaryDirectory() as folder:
        named = "--model", "m", "--base-url", url, "--entailment", entailment, "--record", f"{folder}/t.db"
        with service(*named, *flags, own_process=True) as running:
            yield Service(None, url), running
    upstream.kill()


def median(target: Service, numbers: Sequence[int] = range(40), at_once: int = 4) -> float:
    return float(np.median([seconds for seconds, _ in many(target, numbers, at_once)]))


def delays() -> None:
    other = f"http://127.0.0.1:{(port := free_port())}/v1"
    started(port, 1)
    with serving(1) as (own, running):
        alone = median(own, range(12))
        for callers in (1, 4, 16):
            ratio = median(running, range(100 * callers, 110 * callers), callers) / alone
            print(f"with a database and {callers} callers, the median reply: {ratio:.3f} x the model's")
        kept = [
            n for n in range(40) if "doubtful" not in running.call("/v1/score", _record(n))[1]["verdict"]
        ] * 3
        without = median(running, kept[:32])
    with serving(1, "--fallback-model", "other", "--fallback-base-url", other) as (_, running):
        print(
            f"a reply that is not sent on: {median(running, kept[:32]) / without:.3f} x its time without a "
            "fallback"
        )
    with serving(1, "--background") as (_, running):
        print(f"with --background: {median(running) / alone:.3f} x the model's")
    with serving(0.7, "--second-model", "other", "--second-base-url", other) as (_, running):
        print(f"with a second model: {median(running) / alone:.3f} x the slower one's")


def _record(number: int) -> dict[str, Any]:
    samples = [f"{text} {number}" for text in ROWS[number]["samples"][:10]]
    return {"question": f"{number} {ROWS[number]['question']}", "samples": samples, "best_guess": samples[0]}


def heavy() -> None:
    """One caller keeps asking for answers of 200 sentences, while another asks light questions."""
    for seconds in (1, 0.2):
        with serving(seconds) as (_, running), ThreadPoolExecutor(1) as aside:
            alone = median(running, range(10), 1)
            work = [aside.submit(running.chat, f"{n} heavy", kind="long") for n in range(100)]
            beside = median(running, range(len(ROWS), len(ROWS) + 10), 1)
            for each in work:
                each.cancel()
        print(
            f"a model of {seconds} s: a light reply beside a heavy one takes {beside / alone:.2f} x its time "
            "alone"
        )


def memory(thousands: int = 100) -> None:
    with serving(0, "--samples", 2, "--scores", "dissent") as (_, running):
        outcomes, megabytes = Counter[str](), []
        for thousand in range(thousands):
            outcomes.update(
                outcome for _, outcome in many(running, range(1000 * thousand, 1000 * (thousand + 1)))
            )
            megabytes.append(round(running.metric("process_resident_memory_bytes") / 1e6))
            print(
                f"{dict(outcomes)}; MB after each ten thousand: {megabytes[:1] + megabytes[9::10]}",
                flush=True,
            )


def deberta(seconds: float = 30) -> None:
    """Find the rate, and then send three times as much. Each part has the same answers, under new numbers."""
    numbers = (turn * len(ROWS) + row for turn in count() for row in range(100, 116))
    with serving(0.05, "--patience", 20, entailment="cross-encoder/nli-deberta-v3-base") as (_, running):
        ask(running, 0)
        for callers in (1, CALLERS):
            start = time.perf_counter()
            outcomes = Counter(outcome for _, outcome in many(running, list(islice(numbers, 16)), callers))
            rate = outcomes["scored"] / (time.perf_counter() - start)
            print(f"{rate:.2f} replies a second for {callers} callers")
        with ThreadPoolExecutor(200) as pool:
            start, sent = time.perf_counter(), []
            for number in islice(numbers, int(3 * rate * seconds)):
                sent.append(pool.submit(ask, running, number))
                time.sleep(1 / (3 * rate))
            times, results = zip(*(each.result() for each in sent), strict=True)
        scored = results.count("scored") / (time.perf_counter() - start)
        print(
            f"at three times that: {dict(Counter(results))}; {scored:.2f} scored a second; the slowest "
            f"{max(times):.1f} s"
        )


if __name__ == "__main__":
    for part in (delays, heavy, memory, deberta):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
