"""Put a reply of OpenAI's Responses API into the shape of a chat's, in which every reply is read."""

from typing import Any

from llm_uq.errors import excerpt
from llm_uq.generation.protocol import RequestError

_CALLS = {"function_call": "function", "custom_tool_call": "custom"}


def as_chat_reply(response: Any, cap: int | None) -> dict[str, Any]:
    """Turn a reply of the Responses route into one of the chat route.

    `cap` is the request's. Raises RequestError unless the response has ended with an output.
    """
    try:
        if response.get("status") in (None, "completed", "incomplete") and not response.get("error"):
            return _convert_output(response, cap)
    except (AttributeError, KeyError, TypeError):
        pass
    raise RequestError(f"the server's reply has no answer: {excerpt(response, 300)}")


def _convert_output(response: dict[str, Any], cap: int | None) -> dict[str, Any]:
    items = response["output"]
    usage = response.get("usage") or {}
    messages = [item for item in items if item["type"] == "message"]
    # Commentary comes before the answer, and is no part of it.
    final = [item for item in messages if item.get("phase") != "commentary"]
    parts = [part for item in final or messages for part in item["content"]]
    texts = [part for part in parts if part["type"] == "output_text"]
    message = {
        "content": "".join(part["text"] for part in texts),
        "refusal": "".join(part["refusal"] for part in parts if part["type"] == "refusal"),
        "tool_calls": [{_CALLS[item["type"]]: item} for item in items if item["type"] in _CALLS],
        "reasoning": any(item["type"] == "reasoning" for item in items),
    }
    # llama.cpp calls a response completed even where the cap ended it.
    is_cut_off = response.get("status") == "incomplete" or (cap and (usage.get("output_tokens") or 0) >= cap)
    is_filtered = (response.get("incomplete_details") or {}).get("reason") == "content_filter"
    choice = {
        "message": message,
        "finish_reason": "content_filter" if is_filtered else "length" if is_cut_off else "stop",
        "logprobs": {"content": [token for part in texts for token in part.get("logprobs") or ()]},
    }
    counts = {"prompt_tokens": usage.get("input_tokens"), "completion_tokens": usage.get("output_tokens")}
    details = {"completion_tokens_details": usage.get("output_tokens_details")}
    return {"choices": [choice], "usage": counts | details}
