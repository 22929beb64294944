"""Send a caller's request on to the fallback, and hold its reply until that is whole."""

import asyncio
import json
from dataclasses import dataclass, replace

from llm_uq.generation.choices import read_given, read_reported_model
from llm_uq.generation.protocol import RequestError
from llm_uq.generation.request_fields import without_secrets
from llm_uq.guard.conclusion import FallbackState
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.streams import MALFORMED, Edit, Json, Transcript
from llm_uq.service.http.api_errors import ApiError
from llm_uq.service.http.upstream import Upstream


@dataclass(frozen=True)
class FallbackReply:
    """A whole reply. Of a stream, it also has the `events` before the transcript's ending."""

    content: Json
    answer: Answer
    transcript: Transcript | None
    events: bytes


@dataclass(frozen=True)
class Fallback:
    """A fallback is asked under its `name`, once, and has `seconds` for its whole reply."""

    name: str
    state: FallbackState
    upstream: Upstream
    seconds: float
    edit: Edit

    async def ask(self, call: Call) -> FallbackReply:
        """Raise RequestError unless an answer comes.

        A key that the caller sent was meant for the first model.
        """
        body = json.dumps(without_secrets(call.fields) | {"model": self.name}).encode()
        try:
            async with (
                asyncio.timeout(self.seconds),
                self.upstream.reply(call.route.path, body, call.trace) as reply,
            ):
                if not reply.is_fine:
                    raise RequestError(f"its server answered {reply.status}")
                if reply.is_stream != bool(call.fields.get("stream")):
                    raise RequestError("it does not stream as it was asked to")
                transcript = call.route.transcript(self.edit) if reply.is_stream else None
                events = (
                    b"".join([transcript.add(each) async for each in reply.events()]) if transcript else b""
                )
                content = transcript.reply if transcript else await reply.content()
            answer, *_ = read_given([call.route.as_chat_reply(content, call.cap)])
        except TimeoutError:
            raise RequestError(f"it took more than {self.seconds:g} s") from None
        except ApiError:
            raise RequestError("its server cannot be reached, or broke off") from None
        except MALFORMED:
            raise RequestError("its reply has no finished answer") from None
        answer = replace(answer, reported_model=read_reported_model(content))
        if self.edit and not transcript:
            self.edit(content)
        return FallbackReply(content, answer, transcript, events)
