"""Start the service, with a model of its own behind it if there is no server, and stop it gently."""

import math
import signal
import socket
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import uvicorn

from llm_uq.background import THREADS
from llm_uq.entailment.entailer import Entailers
from llm_uq.errors import UsageError
from llm_uq.generation.keys import api_key, contact
from llm_uq.generation.llama_cpp.embedded import LlamaServer
from llm_uq.generation.model import Model
from llm_uq.guard.conclusion import FallbackState
from llm_uq.live.setup import Setup
from llm_uq.recipe.sources.table import helper_sources
from llm_uq.service.app import create_app
from llm_uq.service.fallback import Fallback
from llm_uq.service.http.access import Access
from llm_uq.service.http.upstream import Upstream
from llm_uq.service.local.own_format import remove_inside
from llm_uq.service.local.own_server import OwnServer
from llm_uq.service.scoring.applications import Applications
from llm_uq.service.scoring.lanes import TURN_CHARACTERS, Lanes
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.service.scoring.service_models import ServiceModels
from llm_uq.service.serve_flags import ServeFlags
from llm_uq.service.tracing import start_tracing
from llm_uq.terminal import log
from llm_uq.traffic.opening import open_for_writing

# Longer than a proxy in front keeps an idle connection, so that the proxy is the one to close it.
_IDLE_SECONDS = 650
# How long a thread that scores may keep the replies waiting, at each of their reads and writes.
_TURN_SECONDS = 0.0002
# So many replies share the batches of an entailment model. More would only make each of them late.
_SHARING_A_MODEL = 4


def open_listener(host: str, port: int) -> socket.socket:
    """Take the address before any model loads, so that a wrong one fails at once."""
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise UsageError(
            f"Cannot listen on {host}:{port} ({error.strerror}). Choose another --port."
        ) from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


@contextmanager
def _serve_model(model: Model) -> Iterator[tuple[Model, str]]:
    """Return the model at its address, and its key."""
    if model.base_url:
        log.info(f"Requests for {model.title} go to {contact(model)}.")
        yield model, api_key(model)
        return
    if model.kind == "vllm":
        raise UsageError(f"Start 'vllm serve {model.name}', and give its address as --base-url.")
    engine = OwnServer(model) if model.kind == "transformers" else LlamaServer(model)
    try:
        if isinstance(engine, OwnServer):  # it applies these itself
            changes: dict[str, Any] = {"template": None, "extra_body": {}}
        else:
            changes = {"concurrency": engine.slots // 2 + 1}
        address = {"base_url": (engine.url,), "backend": "server", "label": model.title}
        yield model.model_copy(update=address | changes), engine.key
    finally:
        engine.stop()


@contextmanager
def _serve_fallback(apps: Applications, options: ServeFlags) -> Iterator[Fallback | None]:
    if apps.default.helpers.fallback is None:
        yield None
        return
    helper, _ = apps.default.helpers.fallback
    with _serve_model(helper) as (model, key):
        seconds = min(options.patience, options.timeout or math.inf)
        edit = remove_inside if helper.kind == "transformers" else None
        yield Fallback(model.name, FallbackState(model.title), Upstream(model, key, None), seconds, edit)


class _Server(uvicorn.Server):
    """A server that, on stopping, shares one grace between its replies and its background scoring."""

    def __init__(self, config: uvicorn.Config, queue: ScoreQueue) -> None:
        super().__init__(config)
        self._queue = queue

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        end = time.monotonic() + self._queue.options.grace
        await super().shutdown(sockets)
        await self._queue.finish(max(0, end - time.monotonic()))
        await self._queue.apps.close()
        await self._queue.keeper.close()


def _load_applications(plain: Setup, calibrated: Sequence[Setup], served: Model, key: str) -> Applications:
    """Load the models of each set-up. Those with the same entailment backend share it."""
    shared: dict[str, tuple[Entailers, Lanes]] = {}

    def load(setup: Setup) -> ServiceModels:
        assert setup.model is not None
        name = setup.entailment.model_dump_json()
        if name not in shared:
            # Word overlap is all Python, so more threads would only take the interpreter from the replies.
            width = (
                1 if setup.entailment.is_lexical else THREADS if setup.entailment.llm else _SHARING_A_MODEL
            )
            shared[name] = setup.entailers(None, TURN_CHARACTERS, loads_now=True), Lanes(width)
        own = (
            setup.model.model_copy(update={"concurrency": served.concurrency})
            if setup.model.base_url
            else served
        )
        return ServiceModels(setup, own, key, *shared[name])

    guarded = list(map(load, calibrated))
    return Applications(load(plain), guarded)


def run_service(
    listener: socket.socket, access: Access, plain: Setup, calibrated: Sequence[Setup], options: ServeFlags
) -> None:
    """Serve until SIGTERM or Ctrl-C, and then finish what is under way."""
    first = (calibrated[0] if calibrated else plain).model
    assert first is not None
    record = open_for_writing(options.record) if options.record else None
    start_tracing()
    # Each caller has up to two requests for samples, which must not wait for those of others.
    first = first.model_copy(update={"concurrency": 2 * options.max_waiting})
    with _serve_model(first) as (model, key), ExitStack() as stack:
        apps = _load_applications(plain, calibrated, model, key)
        fallback = stack.enter_context(_serve_fallback(apps, options))
        for source in helper_sources():
            for helper, _ in apps.default.helpers.by_source.get(source.name, ()):
                if helper.base_url and not source.stands_in:
                    log.info(
                        f"Every chat also goes to {helper.title} at {contact(helper)}, for {source.title}."
                    )
        queue = ScoreQueue(apps, options, record)
        config = uvicorn.Config(
            create_app(queue, Upstream(model, key, options.timeout), fallback, access),
            log_level="warning",
            access_log=False,
            ws="none",
            timeout_keep_alive=_IDLE_SECONDS,
            timeout_graceful_shutdown=math.ceil(options.grace),
        )
        host, port = listener.getsockname()[:2]
        address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        if options.record:
            log.info(f"Prompts and answers are recorded in {options.record}.")
        log.info(
            f"Serving {model.title} at {address}/v1, the base URL for your client. To try it, open {address}"
        )
        serve_until_stopped(_Server(config, queue), listener)


def serve_until_stopped(server: uvicorn.Server, listener: socket.socket) -> None:
    """Give this process over to the server, until SIGTERM or Ctrl-C."""
    signal.signal(signal.SIGTERM, lambda *_: setattr(server, "should_exit", True))  # uvicorn raises it again
    sys.setswitchinterval(_TURN_SECONDS)
    with suppress(KeyboardInterrupt):
        server.run([listener])
