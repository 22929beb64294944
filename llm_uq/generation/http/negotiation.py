"""Send one request. If it is refused, find out by experiment which of its optional fields are to blame.

The words of a refusal only say what to try first. A refused request costs nothing, and the first one that
succeeds is the answer. A change is kept if it makes the server complain of something else.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations
from typing import Any

from llm_uq.generation.http.dialect import Body, Dialect, Rewording, list_rewordings
from llm_uq.generation.http.endpoint import Endpoint
from llm_uq.generation.http.failures import ServerFailure
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request


@dataclass(frozen=True)
class AcceptedReply:
    """The dialect in which the server took the request, and the body of its reply."""

    dialect: Dialect
    body: Any


class Exchange:
    """An exchange is one attempt to get a request through to one server. It never waits or retries."""

    def __init__(self, endpoint: Endpoint, model: Model, request: Request) -> None:
        self._endpoint, self._model, self._request = endpoint, model, request
        self._capabilities = endpoint.capabilities(request)

    async def outcome(self, distrusts_500: bool) -> AcceptedReply | ServerFailure:
        """Send the request, rewording it if the server refuses a field.

        With `distrusts_500`, that status has come so often that it is taken for a refusal.
        """
        capabilities = self._capabilities
        while True:
            dialect = capabilities.dialect
            outcome = await self._send(dialect)
            if isinstance(outcome, AcceptedReply) or not outcome.may_blame_a_field:
                return outcome
            async with capabilities.negotiating:  # one request finds out for all
                if capabilities.dialect != dialect:
                    continue
                outcome = await self._reworded(outcome, distrusts_500 and outcome.status == 500)
                if isinstance(outcome, AcceptedReply):
                    capabilities.dialect = outcome.dialect
                return outcome

    def _worded(self, dialect: Dialect) -> Body:
        return dialect.body(self._model, self._request)

    async def _send(self, dialect: Dialect) -> AcceptedReply | ServerFailure:
        reply = await self._endpoint.post(self._worded(dialect), self._request.route)
        if isinstance(reply, ServerFailure):
            return reply
        self._capabilities.note_accepted(
            dialect.body(self._model, replace(self._request, extra={}, is_for_caller=False))
        )
        return AcceptedReply(dialect, reply)

    async def _reworded(
        self, refusal: ServerFailure, may_be_an_outage: bool
    ) -> AcceptedReply | ServerFailure:
        capabilities = self._capabilities
        is_lost = refusal.status in (404, 405) and "parameter" not in refusal.message
        if refusal.gist in capabilities.incurable or is_lost or refusal.blames_prompt:
            return refusal
        blindly = may_be_an_outage or not (refusal.may_pass or refusal.status == 200)
        outcome = await self._negotiated(refusal, blindly)
        if isinstance(outcome, AcceptedReply):
            # If the first wording works now too, the server had only recovered meanwhile.
            again = await self._send(capabilities.dialect) if may_be_an_outage else None
            return again if isinstance(again, AcceptedReply) else outcome
        # A caller's refusal may be due to their messages, so it says nothing of the next caller's.
        is_ours = not self._request.is_for_caller
        if is_ours and blindly and outcome.gist == refusal.gist and not capabilities.accepted:
            capabilities.incurable.add(refusal.gist)
        return outcome

    async def _negotiated(self, refusal: ServerFailure, blindly: bool) -> AcceptedReply | ServerFailure:
        """Look for a wording that the server accepts.

        Only `blindly` are fields tried that the refusal does not name.
        """
        dialect = self._capabilities.dialect
        tried = [self._worded(dialect)]
        while True:
            offered = list_rewordings(self._worded(dialect), self._capabilities.accepted, refusal.message)
            is_explained = refusal.blames_prompt or refusal.blames_key or refusal.blames_temperature
            for group in _experiments(offered, blindly and not is_explained):
                changed = reduce(lambda so_far, each: each.step(so_far), group, dialect)
                body = self._worded(changed)
                if body in tried:
                    continue
                tried.append(body)
                outcome = await self._send(changed)
                if isinstance(outcome, AcceptedReply) or not outcome.may_blame_a_field:
                    return outcome
                if outcome.gist != refusal.gist:
                    dialect, refusal = changed, outcome
                    break
            else:
                return refusal


def _experiments(offered: list[Rewording], blindly: bool) -> Iterator[tuple[Rewording, ...]]:
    """Yield each named change alone, then all of them; then each other change, then ever more at once."""
    named = tuple(each for each in offered if each.named)
    yield from (*((each,) for each in named), named)
    if not blindly:
        return
    yield from ((each,) for each in offered)
    harmless = tuple(each for each in offered if each.harmless)
    costly = [each for each in offered if not each.harmless]
    for size in range(len(costly) + 1):
        yield from (harmless + group for group in combinations(costly, size))
