"""Start the service, with a model of its own behind it if there is no server, and stop it gently."""

import signal
import socket
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import uvicorn

from llm_uq.errors import UsageError
from llm_uq.generation.keys import api_key, contact
from llm_uq.generation.llama_cpp.embedded import LlamaServer
from llm_uq.generation.model import Model
from llm_uq.live.guard import Guard
from llm_uq.live.setup import Setup
from llm_uq.recipe.sources.table import helper_sources
from llm_uq.service.app import create_app
from llm_uq.service.http.access import Access
from llm_uq.service.http.upstream import Upstream
from llm_uq.service.local.own_server import OwnServer
from llm_uq.service.scoring.recorder import Recorder
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.service.scoring.service_models import ServiceModels
from llm_uq.service.serve_flags import ServeFlags
from llm_uq.terminal import log

# Longer than a proxy in front keeps an idle connection, so that the proxy is the one to close it.
_IDLE_SECONDS = 650
# How long a thread that scores may keep the replies waiting, at each of their reads and writes.
_TURN_SECONDS = 0.0002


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


def run_service(
    listener: socket.socket, access: Access, setup: Setup, guard: Guard | None, options: ServeFlags
) -> None:
    """Serve until SIGTERM or Ctrl-C, and then finish what is under way."""
    assert setup.model is not None
    recorder = Recorder(options.record) if options.record else None
    # Each caller has up to two requests for samples, which must not wait for those of others.
    with _serve_model(setup.model.model_copy(update={"concurrency": 2 * options.max_waiting})) as (
        model,
        key,
    ):
        scoring = ServiceModels(setup, guard, model, key, options.patience)
        for source in helper_sources():
            for helper, _ in scoring.helpers.by_source.get(source.name, ()):
                if helper.base_url:
                    log.info(
                        f"Every chat also goes to {helper.title} at {contact(helper)}, for {source.title}."
                    )
        app = create_app(ScoreQueue(scoring, options, recorder), Upstream(model, key), access)
        host, port = listener.getsockname()[:2]
        address = f"http://{f'[{host}]' if ':' in host else host}:{port}"
        signal.signal(
            signal.SIGTERM, lambda *_: setattr(server, "should_exit", True)
        )  # uvicorn raises it again
        server = uvicorn.Server(
            uvicorn.Config(
                app, log_level="warning", access_log=False, ws="none", timeout_keep_alive=_IDLE_SECONDS
            )
        )
        if options.record:
            log.info(f"Prompts and answers are recorded in {options.record}.")
        log.info(
            f"Serving {model.title} at {address}/v1, the base URL for your client. To try it, open {address}"
        )
        sys.setswitchinterval(_TURN_SECONDS)
        with suppress(KeyboardInterrupt):
            server.run([listener])
