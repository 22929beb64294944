"""Start and stop the one vLLM server of a host."""

import os
import shlex
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import suppress

from llm_uq.errors import UsageError
from llm_uq.generation.model import Model

_STOP_SECONDS = 60


class VllmServer:
    """The server on this machine's port. PORT, VLLM_SERVE, VLLM_ARGS and READY_SECONDS set it up."""

    def __init__(self) -> None:
        try:
            self._port = int(os.environ.get("PORT") or 8000)
            self._ready_seconds = float(os.environ.get("READY_SECONDS") or 1800)
        except ValueError:
            raise UsageError("PORT and READY_SECONDS must be numbers.") from None
        self.url = f"http://127.0.0.1:{self._port}/v1"
        self._process: subprocess.Popen[bytes] | None = None
        self._command: list[str] = []
        with socket.socket() as probe:
            if probe.connect_ex(("127.0.0.1", self._port)) == 0:
                raise UsageError(f"Another server is on port {self._port}. Stop it, or set PORT.")

    def command_for(self, model: Model) -> list[str]:
        """Give the command that serves a model. Its own options come last, and so win."""
        address = ["--host", "127.0.0.1", "--port", str(self._port)]
        options = shlex.split(f"{os.environ.get('VLLM_ARGS', '')} {model.vllm_args}")
        return [*shlex.split(os.environ.get("VLLM_SERVE") or "vllm serve"), model.name, *address, *options]

    def is_serving(self, model: Model) -> bool:
        """Say whether it is up with this model. An engine that has died can leave its process behind."""
        is_alive = self._process is not None and self._process.poll() is None
        return is_alive and self._command == self.command_for(model) and self._is_healthy()

    def start(self, model: Model) -> bool:
        """Serve the model in place of any other, and say whether it came up."""
        self.stop()
        self._command = self.command_for(model)
        try:
            # It gets a process group of its own, so that its workers stop with it.
            self._process = subprocess.Popen(
                self._command, stdin=subprocess.DEVNULL, stdout=sys.__stderr__, start_new_session=True
            )
        except OSError as error:
            raise UsageError(
                f"Cannot run '{self._command[0]}' ({error.strerror}). Install vLLM, or set VLLM_SERVE."
            ) from None
        deadline = time.monotonic() + self._ready_seconds
        while self._process.poll() is None and time.monotonic() < deadline:
            if self._is_healthy():
                return True
            time.sleep(0.2)
        self.stop()
        return False

    def _is_healthy(self) -> bool:
        direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with direct.open(f"http://127.0.0.1:{self._port}/health", timeout=5):
                return True
        except OSError:
            return False

    def stop(self) -> None:
        """End it and its workers, and wait: the next model needs the GPU's memory."""
        process, self._process = self._process, None
        if process is None:
            return
        with suppress(ProcessLookupError, subprocess.TimeoutExpired):
            os.killpg(process.pid, signal.SIGTERM)
            process.wait(_STOP_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
