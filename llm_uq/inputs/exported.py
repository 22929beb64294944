"""The row of a question in an export, in both directions. docs/outputs.md has the format.

The columns that a reader would look at hold the texts and the log-probs. `details` holds all the rest, so
that the question reads back whole.
"""

import json
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pydantic import BaseModel, TypeAdapter, ValidationError

from llm_uq.errors import excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.other_columns import keep_others
from llm_uq.inputs.rows import Row, column_name
from llm_uq.records import Question
from llm_uq.upgrade.exports import columns_added_after

FORMAT = 2
MARK, DETAILS = "llm_uq_export", "details"
# An input's column gets this prefix if one of ours has its name.
OF_INPUT = "input_"
# Each column's type: text, or lists of it or of numbers.
COLUMN_TYPES = {
    **dict.fromkeys(["model", "dataset", "id", "question"], "text"),
    "references": "texts",
    "best_guess": "text",
    "samples": "texts",
    "clusters": "integers",
    "token_logprobs": "lists of numbers",
    "best_guess_token_logprobs": "numbers",
    "greedy": "text",
    "greedy_token_logprobs": "numbers",
    "context": "texts",
    "correct": "integer",
    "rating": "number",
    "judge_reply": "text",
    "reported_model": "text",
}
_SINGLES = ("best_guess", "greedy")
_FORMULA = re.compile(r"[=+\-@＝＋－＠]")
# A spreadsheet, a terminal or a reader of CSV would change these.
_FRAGILE = re.compile(r"^(?:['\s]|$)|\s$|[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ufeff]")
_QUESTION = TypeAdapter(Question)


class Mark(BaseModel, frozen=True):
    """The note in every row of an export: its format, and the settings that give its scores again."""

    format: int = FORMAT
    kind: str | None = None
    settings: dict[str, Any] = {}
    # The columns of scores that are computed afresh when it is read.
    computed: list[str] = []


def write_question(question: Question) -> tuple[dict[str, Any], dict[str, Any]]:
    """Split a question into its columns and its details."""
    details = question.to_json()
    columns = {name: details.pop(name, None) for name in ("id", "question", "references")}
    columns["context"] = details.pop("context", [])
    for name in ("correct", "columns"):
        details.pop(name, None)
    if question.answers:
        answers = details["answers"]
        columns["samples"] = [each.pop("text") for each in answers["samples"]]
        columns["token_logprobs"] = [each.pop("logprobs", None) for each in answers["samples"]]
        for name in _SINGLES:
            columns[name] = answers.get(name, {}).pop("text", None)
            columns[f"{name}_token_logprobs"] = answers.get(name, {}).pop("logprobs", None)
        columns["reported_model"] = question.answers.judged.reported_model
        columns["best_guess"] = question.answers.judged.text
        columns["best_guess_token_logprobs"] = question.answers.judged.logprobs
    return columns, details


def escape(text: str) -> str:
    """Write text for a CSV file, so that a spreadsheet takes it as text, and `unescape` gets it back."""
    if _FRAGILE.search(text):
        return "'" + json.dumps(text)
    return f"'{text}" if _FORMULA.match(text) else text


def unescape(cell: Any) -> Any:
    if not (isinstance(cell, str) and cell.startswith("'")):
        return cell
    return json.loads(cell[1:]) if cell.startswith("'\"") else cell[1:]


def read_mark(row: Row) -> Mark:
    try:
        mark = Mark.model_validate_json(row.values[MARK])
    except (KeyError, ValidationError):
        raise row.error(f"'{MARK}' is not as llm-uq wrote it. Export the run again.") from None
    if mark.format not in range(1, FORMAT + 1):
        raise row.error(f"this export has format {mark.format}, from a later release. Upgrade llm-uq.")
    return mark


def decode(row: Row, is_csv: bool) -> Row:
    """Undo what a CSV file did to a row's values."""
    try:
        values = {name: unescape(value) if is_csv else value for name, value in row.values.items()}
        for name, kind in COLUMN_TYPES.items():
            if kind.endswith("s") and isinstance(values.get(name), str):
                values[name] = json.loads(values[name])
    except ValueError as error:
        raise row.error(
            f"a cell is not as llm-uq wrote it ({excerpt(error)}). Export the run again."
        ) from None
    return replace(row, values=values)


def read_question(row: Row, mark: Mark) -> Question:
    """Put a decoded row together again."""
    values = row.values
    try:
        stored = json.loads(values[DETAILS]) | {"references": values["references"] or []}
        stored |= {name: str(values[name]) for name in ("id", "question")}
        if values["context"]:
            stored["context"] = values["context"]
        if "answers" in stored:
            _put_back(stored["answers"], values)
        question = Question.from_json(stored)
        _QUESTION.validate_python(_QUESTION.dump_python(question, warnings="error"))
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise row.error(
            f"this row is not as llm-uq wrote it ({excerpt(repr(error), 100)}). Export the run again, or "
            f"remove the columns '{MARK}' and '{DETAILS}' to have it read as any other file."
        ) from None
    ours = {MARK, DETAILS, *COLUMN_TYPES, *map(column_name, mark.computed)} - columns_added_after(mark.format)
    others = keep_others(values, ours, only_plain=False)
    columns = {name: value for name, value in others.items() if OF_INPUT + name not in values}
    columns = {_original(name, values): value for name, value in columns.items()}
    return replace(question, correct=cells.label(row, "correct"), columns=columns)


def _original(name: str, values: Mapping[str, Any]) -> str:
    return name.removeprefix(OF_INPUT) if name.removeprefix(OF_INPUT) in values else name


def _put_back(answers: dict[str, Any], values: Mapping[str, Any]) -> None:
    for rest, text, logprobs in zip(
        answers["samples"], values["samples"], values["token_logprobs"], strict=True
    ):
        rest.update(text=text, logprobs=logprobs)
    for name in _SINGLES:
        if name in answers:
            answers[name].update(text=values[name], logprobs=values[f"{name}_token_logprobs"])
