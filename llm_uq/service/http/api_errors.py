"""The service's limits, and its errors, which have OpenAI's shape."""

import json
from typing import Any

from starlette.responses import Response

from llm_uq.limits import MAX_NESTING, is_nested_deeper

MAX_POSTED_SAMPLES = 100
MAX_RECORDS = 100


class ApiError(Exception):
    def __init__(self, status: int, code: str, message: str) -> None:
        super().__init__(message)
        self.status, self.code = status, code

    @property
    def body(self) -> dict[str, Any]:
        kinds = {401: "authentication_error", 403: "permission_error", 429: "rate_limit_error"}
        kind = kinds.get(self.status, "server_error" if self.status >= 500 else "invalid_request_error")
        return {"error": {"message": str(self), "type": kind, "param": None, "code": self.code}}

    def response(self) -> Response:
        headers = {401: {"WWW-Authenticate": "Bearer"}, 429: {"Retry-After": "1"}}.get(self.status)
        return as_json(self.body, self.status, headers)


def invalid_value_error(message: str) -> ApiError:
    return ApiError(422, "invalid_value", message)


def as_json(content: Any, status: int = 200, headers: dict[str, str] | None = None) -> Response:
    """Make a response of JSON, in ASCII, since a cut-off reply can hold half a character."""
    return Response(json.dumps(content), status, headers, media_type="application/json")


def parse_body(body: bytes) -> Any:
    too_deep = invalid_value_error(f"The body is nested more than {MAX_NESTING} levels deep.")
    try:
        content = json.loads(body)
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise ApiError(400, "invalid_json", f"The body is not JSON: {error}.") from None
    if is_nested_deeper(content, MAX_NESTING):
        raise too_deep
    return content
