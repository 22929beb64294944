"""The service's delay over a model that takes one second, its memory, and its rate with DeBERTa.

Name the parts to run, or none for all: python -m benchmarks.service delays heavy memory deberta
"""

import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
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


def many(target: Service, numbers: Sequence[int]) -> list[tuple[float, str]]:
    with ThreadPoolExecutor(CALLERS) as callers:
        return list(callers.map(lambda number: ask(target, number), numbers))


@contextmanager
def serving(seconds: float, *flags: object, entailment: str = "lexical") -> Iterator[tuple[Service, Service]]:
    """Give the model, and a service in front of it that records to a database."""
    url = f"http://127.0.0.1:{(port := free_port())}/v1"
    upstream = started(port, seconds)
    with TemporaryDirectory() as folder:
        named = "--model", "m", "--base-url", url, "--entailment", entailment, "--record", f"{folder}/t.db"
        with service(*named, *flags) as running:
            yield Service(None, url), running
    upstream.kill()


def median(target: Service, count: int = 10 * CALLERS) -> float:
    return float(np.median([seconds for seconds, _ in many(target, range(count))]))


def delays() -> None:
    other = f"http://127.0.0.1:{(port := free_port())}/v1"
    started(port, 1)
    with serving(1) as (own, running):
        alone, plain = median(own), median(running)
    print(f"with a database, the median reply: {plain / alone:.3f} x the model's")
    with serving(1, "--background") as (_, running):
        print(f"with --background: {median(running) / alone:.3f} x the model's")
    with serving(0.7, "--second-model", "other", "--second-base-url", other) as (_, running):
        print(f"with a second model: {median(running) / alone:.3f} x the slower one's")
    with serving(1, "--fallback-model", "other", "--fallback-base-url", other) as (_, running):
        with ThreadPoolExecutor(CALLERS) as callers:
            replies = list(
                callers.map(lambda n: running.ask(f"{n} {ROWS[n]['question']}"), range(8 * CALLERS))
            )
        kept = [number for number, found in enumerate(replies) if found["answered_by"] == "m"] * 4
        with_one = np.median([seconds for seconds, _ in many(running, kept)])
    with serving(1) as (_, running):
        without = np.median([seconds for seconds, _ in many(running, kept)])
    print(f"a reply that is not sent on: {with_one / without:.3f} x its time without a fallback")


def heavy() -> None:
    for seconds in (1, 0.1):
        with serving(seconds) as (_, running), ThreadPoolExecutor() as aside:
            alone = np.median([ask(running, number)[0] for number in range(10)])
            work = [aside.submit(running.chat, f"{n} heavy", kind="long") for n in range(3)]
            time.sleep(seconds + 0.3)
            beside = []
            while len(beside) < 10 and not all(each.done() for each in work):
                beside.append(ask(running, len(beside))[0])
            print(
                f"a model of {seconds} s: {len(beside)} light replies beside heavy ones take "
                f"{np.median(beside) / alone:.2f} x their time alone"
            )


def memory(thousands: int = 100) -> None:
    with serving(0, "--samples", 3, "--scores", "dissent") as (_, running):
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


def deberta(seconds: float = 40) -> None:
    """Find the rate, and then send three times as much, whatever comes back."""
    with serving(0.05, "--patience", 20, entailment="cross-encoder/nli-deberta-v3-base") as (_, running):
        ask(running, 999)
        single = 1 / np.mean([ask(running, number)[0] for number in range(16)])
        start = time.perf_counter()
        many(running, range(100, 148))
        rate = 48 / (time.perf_counter() - start)
        print(f"replies a second: {single:.2f} for one caller, {rate:.2f} for {CALLERS}")
        with ThreadPoolExecutor(200) as callers:
            start, sent = time.perf_counter(), []
            for number in range(int(3 * rate * seconds)):
                sent.append(callers.submit(ask, running, 200 + number))
                time.sleep(1 / (3 * rate))
            times, outcomes = zip(*(each.result() for each in sent), strict=True)
        scored = outcomes.count("scored") / (time.perf_counter() - start)
        print(
            f"at three times that rate: {dict(Counter(outcomes))}; {scored:.2f} scored a second; the slowest "
            f"{max(times):.1f} s"
        )


if __name__ == "__main__":
    for part in (delays, heavy, memory, deberta):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
