"""Read the parts of a whole question from a row: its chat, system prompt, context and options."""

import json
from collections.abc import Callable
from string import ascii_uppercase
from typing import Any

from llm_uq import limits
from llm_uq.errors import UsageError, excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row
from llm_uq.records import Message, clean_text, message_text

CONTEXT_COLUMNS = ("context", "contexts", "retrieved_contexts", "retrieval_context")
_CHAT = """a list like [{"role": "user", "content": "..."}]"""


def is_chat(value: Any) -> bool:
    value = cells.parse_structure(value)
    return isinstance(value, list) and bool(value) and all(isinstance(m, dict) and "role" in m for m in value)


def read_messages(row: Row) -> list[Message]:
    """Return the chat in `messages`, or in `question` itself."""
    column = "question" if is_chat(row.values.get("question")) else "messages"
    value = cells.parse_structure(row.values.get(column))
    if cells.is_absent(value) or value in ("", []):
        return []
    if not is_chat(value):
        raise wrong_shape(row, column, _CHAT)
    if len(value) > limits.MAX_MESSAGES:
        raise row.error(f"the chat has {len(value):,} messages; the limit is {limits.MAX_MESSAGES:,}.")
    for number, message in enumerate(value, start=1):
        content = message.get("content")
        has_parts = isinstance(content, list) and all(isinstance(part, dict) for part in content)
        if not (isinstance(message["role"], str) and (has_parts or isinstance(content, str | None))):
            raise row.error(f"message {number} of the chat needs a 'role', and text as its 'content'.")
    # Parquet gives every message the fields of all the others, as nulls.
    chat = [{k: v for k, v in message.items() if v is not None or k == "content"} for message in value]
    messages: list[Message] = json.loads(_check_size(row, column, cells.as_json(row, column, chat)))
    return messages


def last_user_text(row: Row, messages: list[Message]) -> str:
    asked = [message for message in messages if message["role"] == "user"]
    if not asked:
        raise row.error("the chat has no message whose role is 'user'. Add the question as one.")
    return clean_text(message_text(asked[-1]))


def read_system(row: Row) -> str | None:
    value = row.values.get("system")
    if isinstance(value, str) or cells.is_absent(value):
        return cells.optional_text(row, "system") or None
    raise wrong_shape(row, "system", "text")


def read_answer_format(row: Row) -> dict[str, Any]:
    """Return the fields of a request that say what form the answer takes."""
    found = {}
    for column, (fits, shape) in _ANSWER_FORMAT.items():
        value = cells.parse_structure(row.values.get(column))
        if cells.is_absent(value) or value in ("", [], {}):
            continue
        if not fits(value):
            raise wrong_shape(row, column, shape)
        found[column] = json.loads(_check_size(row, column, cells.as_json(row, column, value)))
    return found


def _are_objects(value: Any, key: str) -> bool:
    return isinstance(value, list) and all(isinstance(each, dict) and key in each for each in value)


# For each such field, whether a value fits it, and what would.
_ANSWER_FORMAT: dict[str, tuple[Callable[[Any], bool], str]] = {
    "tools": (
        lambda value: _are_objects(value, "type"),
        'a list like [{"type": "function", "function": ...}]',
    ),
    "tool_choice": (
        lambda value: value in ("auto", "none", "required") or isinstance(value, dict),
        '"auto", "none", "required" or an object',
    ),
    "response_format": (
        lambda value: _are_objects([value], "type"),
        'an object like {"type": "json_object"}',
    ),
}


def read_context(row: Row) -> list[str]:
    """Return a passage or a list of them.

    Titled passages, as in HotpotQA, and retrievers' documents are read too.
    """
    column = next((name for name in CONTEXT_COLUMNS if not cells.is_empty(row.values.get(name))), None)
    if column is None:
        return []
    written = row.values[column]
    value = cells.parse_structure(written)
    if isinstance(value, dict) and value.keys() == {"title", "sentences"}:
        value = [list(pair) for pair in zip(value["title"], value["sentences"], strict=False)]
    elif not isinstance(value, list):
        value = [written]
    passages = list(filter(None, (clean_text(_passage(row, column, item)) for item in value)))
    _check_size(row, column, "".join(passages))
    return passages


def _passage(row: Row, column: str, item: Any) -> str:
    match item:
        case None:
            return ""
        case str(text) | {"text": str(text)} | {"page_content": str(text)} | {"content": str(text)}:
            return text
        case [str(title), list(sentences)]:
            return f"{title}: {' '.join(str(sentence).strip() for sentence in sentences)}"
    return cells.as_json(row, column, item)


def read_choices(row: Row) -> tuple[list[str], list[str]]:
    """Return the options, and the file's own labels for them, if it has any."""
    column = next((name for name in ("choices", "options") if not cells.is_empty(row.values.get(name))), None)
    if column is None:
        return [], []
    value = cells.parse_structure(row.values[column])
    labels = []
    match value:
        case {"text": list(texts), "label": list(names)}:  # as in ARC
            value, labels = texts, names
        case dict() if all(len(str(name)) == 1 for name in value):
            given = {name: text for name, text in value.items() if text is not None}
            value, labels = list(given.values()), list(given)
    if not isinstance(value, list) or any(isinstance(item, dict | list) for item in value):
        raise wrong_shape(row, column, """a list of options like ["a", "b"]""")
    choices = cells.texts(Row(row.place, {column: value}), column, len(ascii_uppercase), must_be_list=True)
    if len(choices) == 1:
        raise row.error(f'\'{column}\' has only one option. List them all, as in ["a", "b"].')
    if choices and not labels:
        choices = _without_letters(choices)
    return choices, list(map(str, labels))


def _without_letters(choices: list[str]) -> list[str]:
    """Remove the letters in front of options.

    Options that come as "A. ...", "B. ..." would otherwise be lettered twice.
    """
    for form in ("{}. ", "{}) ", "({}) ", "{}: "):
        marks = [form.format(letter) for letter in ascii_uppercase[: len(choices)]]
        if all(map(str.startswith, choices, marks)):
            return list(map(str.removeprefix, choices, marks))
    return choices


def _check_size(row: Row, column: str, text: str) -> str:
    if len(text) > limits.MAX_CONTEXT:
        raise row.error(f"'{column}' has {len(text):,} characters; the limit is {limits.MAX_CONTEXT:,}.")
    return text


def wrong_shape(row: Row, column: str, expected: str) -> UsageError:
    return row.error(
        f"'{column}' must be {expected}, but is '{excerpt(row.values[column])}'. Mend it, or leave it "
        f"out with --column {'choices' if column == 'options' else column}= ('columns' in a config)."
    )
