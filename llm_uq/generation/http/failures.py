"""An exchange that brought no answer: what the server said, in whatever shape, and what that is about."""

import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from email.utils import parsedate_to_datetime
from typing import Any

_PROMPT = re.compile(
    r"context[ _](length|size|window)|too (long|large)|maximum model length|moderat|flagged|safety|"
    r"content[ _](filter|management|policy)|usage polic|invalid_prompt",
    re.IGNORECASE,
)
_CREDIT = re.compile(
    r"insufficient[ _](quota|credit|funds|balance)|credit[ _]balance|(spend|usage|hard)[ _]limit|"
    r"out of credit",
    re.IGNORECASE,
)
_KEY = re.compile(
    r"api[ _-]?key|subscription key|unauthori[sz]ed|authenticat|credential|^forbidden$", re.IGNORECASE
)
# These repeat the request, and would seem to blame every field in it.
_ECHOES = ("input", "body", "request", "flagged_input")


@dataclass(frozen=True)
class ServerFailure:
    """ServerFailure describes a request that a server failed or refused.

    The status is None if HTTP itself failed.
    """

    message: str
    status: int | None = None
    unreachable: bool = False
    retry_after: float | None = None

    @property
    def may_pass(self) -> bool:
        """Say whether the same request may well succeed later."""
        return (
            self.status is None or self.status >= 500 or self.status in (408, 409, 429)
        ) and not self.lacks_credit

    @property
    def lacks_credit(self) -> bool:
        return self.status == 402 or _CREDIT.search(self.message) is not None

    @property
    def blames_prompt(self) -> bool:
        return _PROMPT.search(self.message) is not None

    @property
    def blames_key(self) -> bool:
        return self.status == 401 or (self.status in (400, 403) and _KEY.search(self.message) is not None)

    @property
    def blames_temperature(self) -> bool:
        return self.status not in (None, 429) and re.search(r"(?i)\btemperature\b", self.message) is not None

    @property
    def may_blame_a_field(self) -> bool:
        """Say whether another wording of the request could help."""
        return self.status not in (None, 401, 429) and not self.lacks_credit

    @property
    def gist(self) -> tuple[int | None, str]:
        """Return a key that is the same for two refusals that differ only in a request's id."""
        return self.status, re.sub(r"\b(?=[\w-]*\d)[\w-]{12,}", "", self.message)


def describe_error(body: Any) -> str:
    """Return every text in an error's body, its message first."""
    return "; ".join(dict.fromkeys(_texts(body, 0))) or "no reason given"


def _texts(value: Any, depth: int) -> Iterator[str]:
    if isinstance(value, str) and value.strip() and value != "error":
        yield value.strip()
    elif isinstance(value, list) and depth < 8:
        yield from (text for item in value[:20] for text in _texts(item, depth + 1))
    elif isinstance(value, dict) and depth < 8:
        keys = sorted(
            (key for key in value if key not in _ECHOES), key=lambda key: key not in ("message", "msg")
        )
        yield from _texts([value[key] for key in keys], depth)


def error_in_body(body: Any) -> ServerFailure | None:
    """Return the error in a reply whose own status is 200, with the status that it quotes, if any."""
    body = body[0] if isinstance(body, list) and len(body) == 1 else body
    if not (
        isinstance(body, dict) and (error := body.get("error") or (body.get("object") == "error" and body))
    ):
        return None
    message = describe_error(error)
    code = error.get("code") if isinstance(error, dict) else None
    quoted = re.search(r"\bHTTP ([45]\d\d)\b", message)
    return ServerFailure(message, code if code in range(400, 600) else int(quoted[1]) if quoted else 200)


def retry_after(headers: Any) -> float | None:
    """Return the seconds that the server asks to wait."""
    with suppress(ValueError):
        return float(headers.get("retry-after-ms", "")) / 1000
    value = headers.get("retry-after", "")
    with suppress(ValueError):
        return float(value)
    with suppress(ValueError):
        return float(parsedate_to_datetime(value).timestamp() - time.time())
    return None
