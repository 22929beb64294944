"""What a server has shown of the requests that it takes.

A server may refuse a field only beside another, such as log-probs beside an image or `reasoning_effort`. So
what one caller of the service brings about is remembered only for requests of that same shape.
"""

import asyncio
from dataclasses import dataclass, field

from llm_uq.generation.http.dialect import COUNTS, Body, Dialect
from llm_uq.generation.protocol import Request
from llm_uq.generation.request_fields import BOOKKEEPING
from llm_uq.hashing import digest

_ANY_VALUE = BOOKKEEPING | {"prompt", "suffix", "input", "instructions"}


@dataclass
class ServerCapabilities:
    dialect: Dialect = field(default_factory=Dialect)
    # Each field that the server has accepted; for a count, the largest.
    accepted: dict[str, int] = field(default_factory=dict)
    # The gists of refusals that no rewording cured.
    incurable: set[tuple[int | None, str]] = field(default_factory=set)
    negotiating: asyncio.Lock = field(default_factory=asyncio.Lock)

    def note_accepted(self, body: Body) -> None:
        for name, value in body.items():
            self.accepted[name] = max(self.accepted.get(name, 0), int(value) if name in COUNTS else 0)


def request_shape(request: Request) -> str:
    """Return a key that is the same for requests with the same caller's fields and types of content."""
    if not request.is_for_caller:
        return " ".join(sorted(request.answer_format))
    fields = {name: None if name in _ANY_VALUE else value for name, value in request.extra.items()}
    contents = (message.get("content") for message in request.messages)
    types = {str(part.get("type")) for parts in contents if isinstance(parts, list) for part in parts}
    return digest(fields, sorted(request.answer_format), sorted(types - {"text"}), request.route)
