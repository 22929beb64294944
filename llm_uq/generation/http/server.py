"""The backend for OpenAI-compatible servers: many requests at once, over one address or several."""

import asyncio
import random
import time
from contextlib import suppress
from dataclasses import replace

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.choices import read_reply, read_reported_model
from llm_uq.generation.http.endpoint import Endpoint
from llm_uq.generation.http.failures import ServerFailure
from llm_uq.generation.http.negotiation import AcceptedReply, Exchange
from llm_uq.generation.keys import HOW_TO_NAME_A_KEY, api_key, key_variable
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import RefusedError, Reply, Request, RequestError, TemperatureError
from llm_uq.terminal import log

_CONCURRENCY = 64
_FIRST_BACKOFF = 0.5
_LONGEST_BACKOFF = 30
_LONGEST_RETRY_AFTER = 600
_REST_SECONDS = 5
_QUIET_SECONDS = 20
_HEAD_START = 0.25
_HOLD_SECONDS = 1
# A status of 500 is taken for a refusal once it has come this often for one request.
_STUBBORN = 3
_LOSSES = {
    "logprobs": "gives no log-probs, so the scores that need them will be empty",
    "seed": "takes no seed, so its answers cannot be repeated",
    "top_p": "refuses top_p, so it samples with its own default, as the report and a calibration will say",
}


def capacity_of(model: Model) -> int:
    """Give the most requests that are sent to a model's servers at once."""
    return (model.concurrency or _CONCURRENCY) * len(model.base_url)


class ServerBackend:
    """A client for one model's servers.

    With `is_own_engine`, the server is one that we started. The name that it reports is then only a path.
    """

    def __init__(self, model: Model, key: str | None = None, is_own_engine: bool = False) -> None:
        self._is_own_engine = is_own_engine
        key = api_key(model) if key is None else key
        self._model = model
        self._has_key = bool(key)
        self._endpoints = [Endpoint(url, key, model.timeout) for url in model.base_url]
        self.capacity = capacity_of(model)
        self._slots = asyncio.Semaphore(self.capacity)
        self._first: asyncio.Event | None = None
        self._fatal: UsageError | None = None
        self._fatal_until, self._under_way = 0.0, 0
        self._last_sign = time.monotonic()
        self._warned = set[str]()
        self._watcher = asyncio.create_task(self._show_waiting())

    async def complete(self, request: Request) -> Reply:
        async with self._slots:
            if self._first is None:
                self._first = asyncio.Event()
            elif not self._first.is_set():  # a wrong key or name then costs one request, not 64
                with suppress(TimeoutError):
                    await asyncio.wait_for(self._first.wait(), _HEAD_START)
                self._first.set()
            if self._fatal and time.monotonic() < self._fatal_until:
                raise self._fatal
            if not self._under_way:
                self._last_sign = time.monotonic()
            self._under_way += 1
            try:
                return await self._with_retries(request)
            except UsageError as error:
                # Holds back the requests in the queue, but not for good: a Scorer outlives an outage.
                if not request.is_for_caller:
                    self._fatal = error
                    self._fatal_until = time.monotonic() + _HOLD_SECONDS
                raise
            finally:
                self._under_way -= 1
                self._first.set()

    def _choose(self) -> Endpoint:
        """Return the least busy server, leaving one that has just failed alone for a while."""
        now = time.monotonic()
        rested = [endpoint for endpoint in self._endpoints if endpoint.rests_until <= now]
        reachable = [endpoint for endpoint in self._endpoints if not endpoint.unreachable]
        return min(rested or reachable or self._endpoints, key=lambda e: (e.in_flight, e.rests_until))

    async def _with_retries(self, request: Request) -> Reply:
        failures = 0
        allowance = float(self._model.retries)
        start = time.monotonic()
        while True:
            endpoint = self._choose()
            distrusts_500 = failures + 1 == min(_STUBBORN, self._model.retries + 1)
            outcome = await Exchange(endpoint, self._model, request).outcome(distrusts_500)
            if isinstance(outcome, AcceptedReply):
                return self._accept(endpoint, outcome, request)
            await self._raise_unless_passing(endpoint, outcome, request)
            if outcome.unreachable and not all(e.unreachable for e in self._endpoints):
                log.warning(f"{endpoint.url} cannot be reached. Its requests go to the other servers.")
                continue
            allowance -= self._cost(outcome, waited=time.monotonic() - start)
            if allowance < 0 and outcome.unreachable:
                raise UsageError(
                    f"The server at {endpoint.url} stopped answering. Start it again and run the same "
                    "command. Every answer received is saved."
                )
            if allowance < 0:
                raise RequestError(f"{_in_brief(outcome)} (tried {failures + 1} times)")
            backoff = min(_FIRST_BACKOFF * 2 ** min(failures, 20), _LONGEST_BACKOFF) * random.uniform(0.5, 1)
            failures += 1
            await asyncio.sleep(backoff + min(max(0, outcome.retry_after or 0), _LONGEST_RETRY_AFTER))

    async def _raise_unless_passing(
        self, endpoint: Endpoint, failure: ServerFailure, request: Request
    ) -> None:
        """Raise an error, unless the failure may pass.

        If the failure may pass, the server only gets a rest.
        """
        endpoint.unreachable = failure.unreachable
        endpoint.has_answered |= not failure.unreachable
        await self._stop_if_hopeless(endpoint, failure, request)
        if not failure.may_pass:
            is_own_fault = failure.blames_prompt or failure.status == 200
            raise (RequestError if is_own_fault else RefusedError)(_in_brief(failure))
        endpoint.rests_until = time.monotonic() + _REST_SECONDS

    def _cost(self, failure: ServerFailure, waited: float) -> float:
        """Return how many of a request's retries a failure uses up.

        Loading and rate limits are not its fault.
        """
        if failure.status == 503 and not self._has_served and waited < self._model.timeout:
            return 0
        return 0.25 if failure.status == 429 else 1

    @property
    def _has_served(self) -> bool:
        return any(endpoint.has_served for endpoint in self._endpoints)

    def _warn(self, problem: str) -> None:
        if problem not in self._warned:
            self._warned.add(problem)
            log.warning(f"The server for {self._model.title} {problem}.")

    def _accept(self, endpoint: Endpoint, taken: AcceptedReply, request: Request) -> Reply:
        endpoint.has_answered = True
        endpoint.unreachable = False
        self._last_sign = time.monotonic()
        try:
            reply = read_reply(taken.body, request)
        except RequestError as error:
            raise RequestError(excerpt(endpoint.without_key(str(error)), 300)) from None
        endpoint.has_served = True
        dialect = taken.dialect
        matters = {"logprobs": request.logprobs, "seed": True, "top_p": (request.top_p or 1) < 1}
        for field in dialect.refused & _LOSSES.keys():
            if matters[field]:
                self._warn(_LOSSES[field])
        if request.listed > dialect.most_rivals:
            self._warn(f"lists only {dialect.most_rivals} rivals per token, not {request.listed}")
        if (reply.completion_tokens or 0) > len(reply.answers) * (request.max_tokens + 1):
            self._warn("generates more than max_tokens. Check its version")
        reported = None if self._is_own_engine else read_reported_model(taken.body)
        lacks_top_p = "top_p" in dialect.refused and (request.top_p or 1) < 1
        answers = [replace(a, reported_model=reported, lacks_top_p=lacks_top_p) for a in reply.answers]
        return replace(reply, answers=answers)

    async def _stop_if_hopeless(self, endpoint: Endpoint, failure: ServerFailure, request: Request) -> None:
        name = self._model.name
        said = excerpt(failure.message, 200)
        if all(e.unreachable and not e.has_answered for e in self._endpoints):
            raise UsageError(
                f"Cannot reach the server at {', '.join(self._model.base_url)} ({said}). "
                "Start it, or correct the address (--base-url)."
            )
        if failure.lacks_credit:
            raise UsageError(
                f"The account at {endpoint.url} is out of credit ({said}). Top it up, and rerun."
            )
        if failure.blames_prompt:
            return
        if failure.status == 401 or (failure.blames_key and not self._has_served):
            problem = "refused the key" if self._has_key else "wants a key, and was sent none"
            variable = key_variable(self._model)
            cure = f"Export the right one as {variable}" if variable else HOW_TO_NAME_A_KEY
            raise UsageError(f"The server at {endpoint.url} {problem} ({failure.status}: {said}). {cure}.")
        if failure.blames_temperature:
            raise TemperatureError(
                f"{name} refuses the temperature ({failure.status}: {said}). Set one that it takes, under "
                f"'sampling' or for the judge, or leave it out with 'omit: [temperature]' in the model's "
                f"settings."
            )
        if failure.status in (404, 405):
            served = await endpoint.served_models()
            cure = "Check the model's name, and that the address ends as the server expects, usually in /v1."
            if served and name not in served:
                cure = f"It serves: {excerpt(', '.join(served), 200)}. Name one of those."
            elif request.is_logged and request.route:
                cure = (
                    "The log's prompts are plain text to continue, which needs the route /completions. To "
                    "send its questions as chats instead, name their place, as in --column "
                    "question=doc.question."
                )
            raise UsageError(f"{endpoint.url} has no model '{name}' ({failure.status}: {said}). {cure}")

    async def _show_waiting(self) -> None:
        while True:
            await asyncio.sleep(_QUIET_SECONDS)
            quiet = time.monotonic() - self._last_sign
            if quiet >= _QUIET_SECONDS and self._under_way:
                hint = "" if self._has_served else " It may be starting, or slow."
                log.info(f"Waiting for {self._model.title}: no reply for {quiet:.0f} s.{hint}")

    async def close(self) -> None:
        self._watcher.cancel()
        for endpoint in self._endpoints:
            await endpoint.close()


def _in_brief(failure: ServerFailure) -> str:
    return f"{failure.status or 'no reply'}: {excerpt(failure.message, 300)}"
