"""Workers as Ray actors. Results return to the driver, so workers need no shared disk.

Each actor has a thread here that takes the next job only while the actor is alive. So a lost node or
a worker still waiting for a GPU holds no work back.
"""

import logging
import os
import queue
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any
from unittest.mock import patch

from llm_uq.errors import UsageError, excerpt
from llm_uq.pipeline.settings.config import RaySettings
from llm_uq.terminal import log
from llm_uq.workers import Holder

os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")

import ray

_ATTEMPTS = 4
_POLL_SECONDS = 0.2
_NOTICE_SECONDS = 60


@contextmanager
def on_loopback_only() -> Iterator[None]:
    """Start Ray nodes that listen on loopback and call nobody.

    Even with the dashboard and usage statistics off, Ray starts its API server, which probes the clouds'
    metadata addresses. There is no option against that, and nothing here needs that server.
    """
    from ray._private import node, ray_constants

    with (
        patch.dict(os.environ, RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0"),
        patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False, create=True),
        patch.object(node.Node, "start_api_server", create=True),
    ):
        yield


class RayCluster:
    """RayCluster starts workers on Ray.

    It connects when they are first wanted, so a finished run starts no cluster.
    """

    def __init__(self, settings: RaySettings) -> None:
        self._settings, self._is_connected = settings, False
        # A local cluster dies with the thread that started it, so callers' threads will not do.
        self._keeper = ThreadPoolExecutor(1)

    def start_workers(self, load: Callable[[], Any], gpus: float | None) -> "RayWorkers":
        self._keeper.submit(self._connect).result()
        settings = self._settings
        nodes = [node["Resources"] for node in ray.nodes() if node["Alive"]]
        if gpus is None:
            gpus = int(any(node.get("GPU") for node in nodes))
        room = sum(
            int(min(node.get("CPU", 0) / settings.cpus, node.get("GPU", 0) / gpus if gpus else float("inf")))
            for node in nodes
        )
        if not room and not (settings.address and settings.workers):  # a named cluster may yet scale up
            raise UsageError(
                f"No Ray node has the {settings.cpus} CPU and {gpus:g} GPU that a worker asks for. "
                "Change 'gpus' or ray's 'cpus' in the config, or add such a node."
            )
        return RayWorkers(load, settings.workers or room, {"num_cpus": settings.cpus, "num_gpus": gpus})

    def _connect(self) -> None:
        if self._is_connected:
            return
        address = self._settings.address
        try:
            if address:
                ray.init(address, logging_level=logging.ERROR)
            else:
                with on_loopback_only():
                    ray.init("local", include_dashboard=False, logging_level=logging.ERROR)
        except (OSError, ValueError, RuntimeError) as error:
            raise UsageError(
                f"Cannot reach Ray at {address or 'this machine'}: {excerpt(error, 160)} Check the address, "
                "or leave it out for a cluster on this machine."
            ) from None
        self._is_connected = True

    def close(self) -> None:
        if self._is_connected:
            ray.shutdown()
        self._keeper.shutdown()


@dataclass
class _Job:
    call: tuple[Any, ...]
    result: Future[Any] = field(default_factory=Future)
    attempts: int = 0


class RayWorkers:
    def __init__(self, load: Callable[[], Any], count: int, resources: dict[str, float]) -> None:
        self.count = count
        self._start: Callable[[], Any] = lambda: ray.remote(Holder).options(**resources).remote(load)
        self._jobs: queue.Queue[_Job] = queue.Queue()
        self._closed = threading.Event()
        self._any_ready = False
        self._threads = [threading.Thread(target=self._keep_one_alive, daemon=True) for _ in range(count)]
        for thread in self._threads:
            thread.start()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        job = _Job((function, *arguments))
        job.result.set_running_or_notify_cancel()
        self._jobs.put(job)
        return job.result

    def _keep_one_alive(self) -> None:
        failed_starts = 0
        while not self._closed.is_set():
            actor = self._start()
            try:
                self._wait(actor.__ray_ready__.remote())
                self._any_ready, failed_starts = True, 0
                self._serve(actor)
            except ray.exceptions.RayError as error:
                failed_starts += 1
                if failed_starts >= _ATTEMPTS and (job := self._next_job()):
                    job.result.set_exception(_gave_up(error))
            finally:
                ray.kill(actor)

    def _serve(self, actor: Any) -> None:
        """Hand jobs to one actor, until it has died or the workers are closed."""
        while job := self._next_job():
            try:
                job.result.set_result(self._wait(actor.call.remote(*job.call)))
            except ray.exceptions.RayTaskError as error:
                job.result.set_exception(error.cause)
            except ray.exceptions.RayError as error:
                if self._closed.is_set():
                    return
                job.attempts += 1
                if job.attempts < _ATTEMPTS:
                    log.warning("A Ray worker died. Its batch goes to another, and it is replaced.")
                    self._jobs.put(job)
                else:
                    job.result.set_exception(_gave_up(error))
                return
        with suppress(ray.exceptions.RayError):  # an engine's own processes hold the GPU until told
            ray.get(actor.close.remote(), timeout=30)

    def _next_job(self) -> _Job | None:
        while not self._closed.is_set():
            with suppress(queue.Empty):
                return self._jobs.get(timeout=_POLL_SECONDS)
        return None

    def _wait(self, reference: Any) -> Any:
        start = time.monotonic()
        while not self._closed.is_set():
            if ray.wait([reference], timeout=_POLL_SECONDS)[0]:
                return ray.get(reference)
            if not self._any_ready and time.monotonic() - start > _NOTICE_SECONDS:
                log.warning("Waiting for Ray to find room for a worker. 'ray status' shows what is free.")
        raise ray.exceptions.TaskCancelledError()

    def close(self) -> None:
        self._closed.set()
        for thread in self._threads:
            thread.join()


def _gave_up(error: Exception) -> UsageError:
    return UsageError(
        f"Ray workers died {_ATTEMPTS} times over ({excerpt(error, 200)}). Check that every node has llm-uq "
        "and enough memory, then run the same command again. Finished work is saved."
    )
