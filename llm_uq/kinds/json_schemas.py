"""What a question's tools and JSON schema say of the values in its answer."""

import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.kinds.json_values import Path, leaves, structure
from llm_uq.records import Answer

# For each tool, the value that an argument has if it is left out.
Defaults = Mapping[str, Mapping[Path, Any]]


_PATTERN_SECONDS = 0.1


def offered_tools(answer_format: Mapping[str, Any]) -> dict[str, Any]:
    """Give the schema of each offered tool's arguments, by the tool's name. A tool may have none."""
    lists = (answer_format.get(name) for name in ("tools", "functions"))
    tools = [
        tool for listed in lists if isinstance(listed, list) for tool in listed if isinstance(tool, dict)
    ]
    schemas: dict[str, Any] = {}
    for tool in tools:
        described = tool.get("function") or tool.get("custom") or tool
        if tool.get("type") == "namespace":
            schemas |= {f"{tool.get('name')}.{name}": inner for name, inner in offered_tools(tool).items()}
        elif isinstance(described, dict):
            schemas[str(described.get("name"))] = described.get("parameters")
    return schemas


def defaults_in(answer_format: Mapping[str, Any]) -> Defaults:
    return {name: dict(_defaults(schema, ())) for name, schema in offered_tools(answer_format).items()}


def find_breach(answer: Answer, answer_format: Mapping[str, Any]) -> str | None:
    """Say how a reply goes against the tools or the schema that its request had, if it does."""
    if answer.withheld == "tool":
        return _breach_in_calls(json.loads(answer.text), answer_format)
    if answer_format and (written := structure(answer.text)) and written.is_calls:
        return _breach_in_calls(written.value, answer_format)
    shape = answer_format.get("response_format")
    described = shape.get("json_schema") if isinstance(shape, dict) else None
    if not isinstance(described, dict):
        return None
    try:
        problem = _first_problem(json.loads(answer.text), described.get("schema"))
    except (ValueError, RecursionError):  # whether it has an answer at all is for its kind to say
        return None
    return problem and f"the reply breaks its schema ({problem})"


def _breach_in_calls(calls: list[dict[str, Any]], answer_format: Mapping[str, Any]) -> str | None:
    if not (tools := offered_tools(answer_format)):  # it is unknown which there were
        return None
    for call in calls:
        name = str(call.get("name"))
        if name not in tools:
            return f"it calls {excerpt(name)}, a tool that was not offered"
        if problem := _first_problem(call.get("arguments") or {}, tools[name]):
            return f"its call of {excerpt(name)} breaks that tool's schema ({problem})"
    return None


def _first_problem(value: Any, schema: Any) -> str | None:
    """Say what is wrong with a value by a JSON Schema. A schema that cannot be applied finds nothing."""
    if not isinstance(schema, dict):
        return None
    from jsonschema import Draft202012Validator, validators
    from referencing import Registry

    try:
        extend: Any = validators.extend
        dialect = extend(validators.validator_for(schema, Draft202012Validator), {"pattern": _match_in_time})
        # With an empty registry, no address in a "$ref" is ever fetched.
        validator = dialect(schema, registry=Registry())
        error = next(validator.iter_errors(value), None)
    except Exception:  # a malformed schema can raise nearly anything
        return None
    return None if error is None else excerpt(error.message, 120)


def _match_in_time(validator: Any, pattern: str, value: Any, schema: Any) -> Iterator[Exception]:
    """Apply the keyword "pattern", but give up on an expression that would hold up every other caller."""
    import regex
    from jsonschema import ValidationError

    with suppress(TimeoutError, regex.error):
        if isinstance(value, str) and not regex.search(pattern, value, timeout=_PATTERN_SECONDS):
            yield ValidationError(f"{value!r} does not match {pattern!r}")


def _defaults(schema: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    if not isinstance(schema, dict):
        return
    if "default" in schema:
        yield path, schema["default"]
    properties = schema.get("properties")
    if isinstance(properties, dict):
        for name, inner in properties.items():
            yield from _defaults(inner, (*path, name))


def options_in(answer_format: Mapping[str, Any]) -> set[str]:
    """Return the texts that a schema lets the model choose from. They come from no context."""
    found = leaves(dict(answer_format))
    return {value for path, value in found if isinstance(value, str) and {"enum", "const"} & {*path[-2:]}}
