"""Read a question and its answers as a caller gives them: texts, chats, or the openai client's objects."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from llm_uq.inputs.cells import is_absent
from llm_uq.inputs.columns import COLUMNS
from llm_uq.inputs.questions import read_question
from llm_uq.inputs.rows import named_row
from llm_uq.records import Question

_ANSWERS = ("samples", "sample", "best_guess", "greedy", "sentences", "claims")


def read_given_question(place: str, record: Any, with_answers: bool) -> Question:
    """Read a record of the answers format. `place` names it in errors."""
    row = named_row(place, dict(record) if isinstance(record, Mapping) else record)
    values = {name: _plain(value) for name, value in row.values.items()}
    if with_answers and all(
        is_absent(values.get(name)) or (isinstance(values[name], list) and not values[name])
        for name in _ANSWERS
    ):
        raise row.error(
            "there is no answer to score. Give 'best_guess' or 'samples'. For a new answer, use ask."
        )
    question = read_question(replace(row, values=values), "", with_answers)
    return replace(question, columns={name: value for name, value in values.items() if name not in COLUMNS})


def _plain(value: Any, depth: int = 0) -> Any:
    """Return the client's objects as the dicts that they stand for."""
    if isinstance(value, list | tuple) and not depth:
        return [_plain(item, 1) for item in value]
    return value.model_dump(exclude_none=True) if hasattr(value, "model_dump") else value
