"""What a question's tools and JSON schema say of the values in its answer."""

from collections.abc import Iterator, Mapping
from typing import Any

from llm_uq.kinds.json_values import Path, leaves

# For each tool, the value that an argument has if it is left out.
Defaults = Mapping[str, Mapping[Path, Any]]


def defaults_in(answer_format: Mapping[str, Any]) -> Defaults:
    offered = (answer_format.get(name) for name in ("tools", "functions"))
    tools = [tool for each in offered if isinstance(each, list) for tool in each if isinstance(tool, dict)]
    functions = [function for tool in tools if isinstance(function := tool.get("function", tool), dict)]
    return {str(each.get("name")): dict(_defaults(each.get("parameters"), ())) for each in functions}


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
