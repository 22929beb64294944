"""What /openapi.json says of the bodies. They are not validated against it: a chat passes as it is."""

from typing import Any, get_args

from llm_uq.kinds.table import KINDS
from llm_uq.recipe.verdict import Verdict
from llm_uq.service.formats.routes import Route

_TEXT, _TEXTS = {"type": "string"}, {"type": "array", "items": {"type": "string"}}
_CHANCE, _FLAG = {"type": ["number", "null"]}, {"type": ["boolean", "null"]}
_SCORES = {"type": "object", "additionalProperties": _CHANCE}
_MESSAGES = {"type": "array", "items": {"type": "object"}}
_OURS = {"context": {"anyOf": [_TEXT, _TEXTS]}, "kind": {"enum": list(KINDS)}}


def _object(**properties: Any) -> dict[str, Any]:
    return {"type": "object", "properties": properties, "additionalProperties": True}


def _one_or_many(schema: dict[str, Any]) -> dict[str, Any]:
    return {"anyOf": [schema, {"type": "array", "items": schema}]}


def _route(takes: dict[str, Any], gives: dict[str, Any]) -> dict[str, Any]:
    request, response = ({"content": {"application/json": {"schema": schema}}} for schema in (takes, gives))
    return {"requestBody": {"required": True, **request}, "responses": {"200": response}}


_PLACE = {"type": ["integer", "null"]}
_SENTENCE = _object(
    text=_TEXT, start=_PLACE, end=_PLACE, scores=_SCORES, risk=_CHANCE, accepted=_FLAG, doubtful=_FLAG
)
_FIELD = _object(
    path=_TEXT, value={}, scores=_SCORES, risk=_CHANCE, accepted=_FLAG, doubtful=_FLAG, rivals=_MESSAGES
)
_RESULT = {
    "verdict": {"enum": list(get_args(Verdict))},
    "why": _TEXT,
    "answer": _TEXT,
    "answered_by": {"type": ["string", "null"]},
    "first_answer": {"type": ["string", "null"]},
    "second_samples": _TEXTS,
    "scores": _SCORES,
    "risk": _CHANCE,
    "accepted": _FLAG,
    "reason": {"type": ["string", "null"]},
    "sentences": {"type": "array", "items": _SENTENCE},
    "fields": {"type": "array", "items": _FIELD},
}
_UNCERTAINTY = _object(
    id=_TEXT,
    usage=_object(prompt_tokens=_PLACE, completion_tokens=_PLACE, requests=_PLACE),
    scored=_FLAG,
    covered=_FLAG,
    not_covered_because=_TEXTS,
    replaced=_FLAG,
    **_RESULT,
)


def describe_scored_route(route: Route) -> dict[str, Any]:
    own: dict[str, Any] = {name: {} for name in route.read}
    return _route(
        _object(model=_TEXT, **own, stream=_FLAG, decline_text=_TEXT, app=_TEXT, **_OURS),
        _object(uncertainty=_UNCERTAINTY),
    )


LOOKUP: dict[int | str, dict[str, Any]] = {
    200: {"content": {"application/json": {"schema": _UNCERTAINTY}}},
    202: {"description": "It is still being scored."},
}
FEEDBACK = _route(
    _object(
        id=_TEXT,
        correct=_FLAG,
        random=_FLAG,
        comment=_TEXT,
        sentence_correct={"type": "array", "items": _FLAG},
    ),
    _object(id=_TEXT, correct=_FLAG),
)
SCORE = _route(
    _one_or_many(
        _object(
            question=_TEXT,
            messages=_MESSAGES,
            samples=_TEXTS,
            second_samples=_TEXTS,
            best_guess=_TEXT,
            sentences=_TEXTS,
            **_OURS,
        )
    ),
    _one_or_many(_object(**_RESULT)),
)
