"""Requests that are sent only once: a sample would act again, or would not be a draw of the same answer."""

from collections.abc import Iterator, Mapping
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.service.formats.routes import COMPLETIONS, Route

_RUNS_A_TOOL = "makes the server run a tool, which each sample would run again"
_STORED = "refers to state that the server stores"
_FIELDS = {
    **dict.fromkeys(("web_search_options", "search_parameters", "data_sources", "plugins"), _RUNS_A_TOOL),
    **dict.fromkeys(("previous_response_id", "conversation", "previous_input_messages"), _STORED),
    "background": "has the server store the reply, to be fetched later",
    "audio": "asks for a reply that is not text",
    "echo": "mixes the prompt into the reply",
    "use_beam_search": "draws no samples",
    "prompt_embeds": "is a prompt without text",
}
# The caller runs these, and a call of one does nothing by itself. A namespace only groups tools.
_CALLERS_TOOLS = (None, "function", "custom", "namespace")


def why_unsampled(route: Route, fields: Mapping[str, Any]) -> str | None:
    for name, why in _FIELDS.items():
        value = fields.get(name)
        if value or (value == {} and why == _RUNS_A_TOOL):
            return f"'{name}' {why}"
    if built_in := [kind for kind in _list_tool_types(fields) if kind not in _CALLERS_TOOLS]:
        return f"the tool '{excerpt(built_in[0])}' is built in, so each sample could run it again"
    if any(
        item.get("type") == "item_reference" or item.keys() == {"id"} for item in _objects(fields, "input")
    ):
        return f"an item of 'input' {_STORED}"
    prompt = fields.get("prompt")
    if route is not COMPLETIONS:
        return f"'prompt' {_STORED}" if prompt else None
    is_one_text = isinstance(prompt, str) or (isinstance(prompt, list) and list(map(type, prompt)) == [str])
    return None if is_one_text else "'prompt' is not one text"


def _list_tool_types(holder: Mapping[str, Any]) -> Iterator[Any]:
    """List the type of every tool: in `tools`, in a namespace, or in an item of `input`."""
    for tool in _objects(holder, "tools"):
        yield tool.get("type")
        yield from _list_tool_types(tool)
    for item in (*_objects(holder, "input"), *_objects(holder, "messages")):
        yield from _list_tool_types(item)


def _objects(fields: Mapping[str, Any], name: str) -> list[dict[str, Any]]:
    listed = fields.get(name)
    return [each for each in listed if isinstance(each, dict)] if isinstance(listed, list) else []
