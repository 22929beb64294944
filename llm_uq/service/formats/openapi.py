"""What /openapi.json says of the bodies. A chat is not validated against it, and passes as it is."""

from typing import Any

from pydantic import BaseModel, Field, StrictBool, StrictStr, field_validator

from llm_uq.guard.result import Result
from llm_uq.kinds.table import KINDS
from llm_uq.records import whole_characters
from llm_uq.service.formats.routes import Route
from llm_uq.service.scoring.outcome import Uncertainty

Responses = dict[int | str, dict[str, Any]]


class _OurFields(BaseModel, extra="allow"):
    """The fields that the service reads itself. Any others are the model's."""

    app: str | None = None
    context: str | list[str] | None = None
    kind: str | None = Field(default=None, json_schema_extra={"enum": [*KINDS, None]})


class _ScoredRequest(_OurFields):
    model: str
    stream: bool = False
    decline_text: str | None = None


class _Record(_OurFields):
    """One record of an answers file."""

    question: str | None = None
    messages: list[dict[str, Any]] | None = None
    best_guess: str | None = None
    samples: list[str] = []
    second_samples: list[str] = []
    sentences: list[str] = []


class ScoredReply(BaseModel, extra="allow"):
    """The model's own reply, with one more field."""

    uncertainty: Uncertainty


class Feedback(BaseModel):
    """A label for a recorded exchange."""

    id: StrictStr
    correct: StrictBool | None
    random: StrictBool | None = None
    comment: StrictStr | None = Field(default=None, max_length=10_000)
    sentence_correct: list[StrictBool | None] | None = Field(default=None, max_length=10_000)

    @field_validator("comment", mode="before")
    @classmethod
    def _in_whole_characters(cls, comment: Any) -> Any:
        return whole_characters(comment) if isinstance(comment, str) else comment


def _body(schema: dict[str, Any]) -> dict[str, Any]:
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": schema}}}}


def takes(model: type[BaseModel]) -> dict[str, Any]:
    """Describe a body that a route reads by itself."""
    return _body(model.model_json_schema())


def takes_request_of(route: Route) -> dict[str, Any]:
    schema = _ScoredRequest.model_json_schema()
    schema["properties"] |= {name: {} for name in route.read}
    return _body(schema)


TAKES_RECORDS = _body(
    {"anyOf": [_record := _Record.model_json_schema(), {"type": "array", "items": _record}]}
)
GIVES_RESULTS: Responses = {200: {"model": Result | list[Result]}}
GIVES_REPLY: Responses = {200: {"model": ScoredReply}}
LOOKUP: Responses = {200: {"model": Uncertainty}, 202: {"description": "It is still being scored."}}
