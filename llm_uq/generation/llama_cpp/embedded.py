"""A GGUF model on embedded llama.cpp, reached through the same client as any server."""

import asyncio
import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from llm_uq.errors import UsageError, excerpt
from llm_uq.extras import require_extra
from llm_uq.generation.http.server import ServerBackend
from llm_uq.generation.llama_cpp import cores
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Reply, Request

_SLOTS = 12
_CONTEXT_PER_SLOT = 1024
# Generous, so that a prompt is not underestimated.
_BYTES_PER_TOKEN, _TEMPLATE_TOKENS = 2, 100
# The load of the machine is averaged over at least this long, since a restart takes a second or two.
_LOAD_SECONDS = 10


class LlamaServer:
    """A running llama.cpp server, locked with a key so that other users of the machine cannot call it."""

    def __init__(self, model: Model, slots: int = _SLOTS, threads: int | None = None) -> None:
        require_extra("local", "The embedded model", "xllamacpp")
        path = Path(model.name)
        if not path.is_file():
            raise UsageError(f"The model file {path} does not exist. Check the path.")
        named = model.engine.get("n_parallel")
        self.slots = named if isinstance(named, int) else slots
        chosen = model.engine.get("n_threads")
        self.threads = chosen if isinstance(chosen, int) else threads or cores.most_threads()
        context = max(self.slots, _SLOTS) * _CONTEXT_PER_SLOT
        options = {"n_parallel": self.slots, "n_ctx": context, "n_threads": self.threads}
        self.key = secrets.token_hex(16)
        settings = {
            "path": str(path),
            "name": model.title,
            "key": self.key,
            "options": options | model.engine,
        }
        with tempfile.TemporaryFile("w+", errors="replace") as errors:
            self._process = subprocess.Popen(
                [sys.executable, "-m", "llm_uq.generation.llama_cpp.llama_server"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                text=True,
                env=os.environ | cores.kept_apart(self.threads),
                start_new_session=True,  # Ctrl-C is the parent's to handle
            )
            assert self._process.stdin and self._process.stdout
            print(json.dumps(settings), file=self._process.stdin, flush=True)
            line = next((line for line in self._process.stdout if line.startswith("listening on ")), None)
            if line is None:
                self.stop()
                errors.seek(0)
                reason = excerpt(errors.read().strip().rpartition("\n")[2], 200)
                raise UsageError(f"llama.cpp cannot run {path} ({reason}). Check the file and 'engine'.")
        self.url = f"{line.split()[-1]}/v1"

    def load(self) -> cores.Load:
        return cores.Load.now(self._process.pid)

    def stop(self) -> None:
        self._process.kill()
        with suppress(OSError, ValueError):
            self._process.communicate()


class EmbeddedBackend:
    """The backend for a GGUF file. It restarts its engine when that no longer fits the free cores.

    The slots share one context, so a request that needs more than its share leads to fewer slots. The
    threads follow the cores that other programs leave free.
    """

    def __init__(self, model: Model) -> None:
        self._model, self._running = model, 0
        self._turn = asyncio.Lock()
        self._idle = asyncio.Event()
        self._start(_SLOTS, cores.free_threads())

    def _start(self, slots: int, threads: int) -> None:
        model = self._model
        self._engine = LlamaServer(self._model, slots, threads)
        self._load = self._engine.load()
        served = {
            "base_url": (self._engine.url,),
            "concurrency": model.concurrency or self._engine.slots // 2 + 1,
        }
        self._client = ServerBackend(model.model_copy(update=served), self._engine.key, is_own_engine=True)
        self.capacity = self._client.capacity

    def _slots_for(self, request: Request) -> int:
        if self._model.engine.keys() & {"n_parallel", "n_ctx"}:
            return self._engine.slots
        tokens = len(request.text.encode()) // _BYTES_PER_TOKEN + _TEMPLATE_TOKENS + request.max_tokens
        return max(1, _SLOTS * _CONTEXT_PER_SLOT // tokens)

    def _threads(self) -> int:
        if "n_threads" in self._model.engine or time.monotonic() - self._load.moment < _LOAD_SECONDS:
            return self._engine.threads
        earlier = self._load
        self._load = self._engine.load()
        return self._load.threads_since(earlier)

    async def complete(self, request: Request) -> Reply:
        async with self._turn:
            slots = min(self._slots_for(request), self._engine.slots)
            threads = self._threads()
            if (slots, threads) != (self._engine.slots, self._engine.threads):
                while self._running:
                    self._idle.clear()
                    await self._idle.wait()
                await self.close()
                self._start(slots, threads)
            self._running += 1
        try:
            return await self._client.complete(replace(request, n=min(request.n, self._engine.slots)))
        finally:
            self._running -= 1
            self._idle.set()

    async def close(self) -> None:
        self._engine.stop()
        await self._client.close()
