"""Every generation backend. A new one is one function, one row, and its name in model.py.

Each imports what it needs when it is opened, inside the event loop that will use it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.extras import require_extra
from llm_uq.generation.keys import api_key
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Backend, Request
from llm_uq.workers import LocalWorker, StartWorkers

VLLM_BATCH = 256
# Requests that are sorted into batches together. A question has up to three.
TRANSFORMERS_BATCH = 48
# A CPU can need many minutes for those. So after this time, the finished ones are saved.
_SECONDS_UNSAVED = 20


def _server(model: Model, start_workers: StartWorkers, key: str | None) -> Backend:
    from llm_uq.generation.http.server import ServerBackend

    return ServerBackend(model, key)


def _vllm(model: Model, start_workers: StartWorkers, key: str | None) -> Backend:
    from llm_uq.generation.batching import BatchingBackend
    from llm_uq.generation.vllm_engine import VllmEngine

    workers = start_workers(partial(VllmEngine, model), model.gpus_needed)
    return BatchingBackend(workers, VllmEngine.generate, model.concurrency or VLLM_BATCH)


def _transformers(model: Model, start_workers: StartWorkers, key: str | None) -> Backend:
    from llm_uq.generation.batching import BatchingBackend

    workers = start_workers(partial(load_transformers, model), model.gpus)
    return BatchingBackend(workers, _generate, model.concurrency or TRANSFORMERS_BATCH)


def load_transformers(model: Model) -> Any:
    """Load a model for the transformers backend.

    It is imported by the worker, so that a Ray driver needs no torch.
    """
    check_backend(model)
    from llm_uq.generation.pretrained.engine import TransformersEngine

    return TransformersEngine(model)


def _generate(engine: Any, requests: Sequence[Request]) -> Any:
    return engine.generate(requests, _SECONDS_UNSAVED)


def _embedded(model: Model, start_workers: StartWorkers, key: str | None) -> Backend:
    from llm_uq.generation.llama_cpp.embedded import EmbeddedBackend

    return EmbeddedBackend(model)


BACKENDS: dict[str, Callable[[Model, StartWorkers, str | None], Backend]] = {
    "server": _server,
    "vllm": _vllm,
    "embedded": _embedded,
    "transformers": _transformers,
}


def open_backend(model: Model, start_workers: StartWorkers = LocalWorker, key: str | None = None) -> Backend:
    """Open the model's backend. A `key` takes the place of the one in the environment."""
    return BACKENDS[model.kind](model, start_workers, key)


def check_backend(model: Model, runs_here: bool = True) -> None:
    """Fail now, with no request and no loading, if the model's key, library or file is missing."""
    if model.kind == "server":
        api_key(model)
    elif model.kind == "vllm" and runs_here:
        require_extra("vllm", "The in-process backend", "vllm")
    elif model.kind == "transformers" and runs_here:
        require_extra("nli", "The transformers backend", "torch", "transformers")
    elif model.kind == "embedded":
        require_extra("local", "The embedded model", "xllamacpp")
        if not Path(model.name).is_file():
            raise UsageError(f"The model file {model.name} does not exist. Check the path.")
