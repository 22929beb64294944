"""Read the answers of a row: texts with their log-probs, or replies in OpenAI's format."""

import re
from dataclasses import replace
from typing import Any

from pydantic import TypeAdapter, ValidationError

from llm_uq import limits
from llm_uq.errors import excerpt
from llm_uq.generation.choices import read_given
from llm_uq.generation.protocol import RequestError
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row
from llm_uq.kinds.json_values import structure
from llm_uq.records import FALLBACK, SECOND, Answer, Answers, Replies

# The column in which the service records the replies of each source that has no column of its own.
SOURCE_REPLIES = "source_replies"
_COUNT = re.compile(r"\d+(\.0)?")
_TOKEN_COUNT = re.compile(r"[0-9]{1,9}(\.0+)?")
COUNTS = ("completion_tokens", "best_guess_completion_tokens")
_BY_SOURCE = TypeAdapter(dict[str, list[Answer]])


def read_answers(row: Row) -> Answers:
    if "sample" in row.values and "samples" not in row.values:  # one of a question's rows
        listed = {name: [row.values.get(name)] for name in ("token_logprobs", "completion_tokens")}
        row = replace(row, values=row.values | listed | {"samples": [_text_or_empty(row)]})
    samples = _replies(row, "samples", is_list=True)
    if not samples:
        texts = cells.texts(row, "samples", limits.MAX_SAMPLES, must_be_list=True)
        samples = list(map(Answer, texts, cells.logprob_lists(row, "token_logprobs", len(texts))))
    second = _replies(row, "second_samples", is_list=True) or [
        Answer(text) for text in cells.texts(row, "second_samples", limits.MAX_SAMPLES, must_be_list=True)
    ]
    by_source = _recorded_replies(row) | ({SECOND: Replies(second)} if second else {})
    if fallback := _single(row, "fallback_answer"):
        by_source[FALLBACK] = Replies([fallback])
    answers = Answers(samples, _single(row, "greedy"), _single(row, "best_guess"), by_source)
    if not (answers.samples or answers.greedy or answers.best_guess):
        if "answer" in row.values and not row.values.keys() & {"best_guess", "greedy", "samples"}:
            raise row.error(
                "'answer' could be what your model said, or the right answer. If your model said it, add "
                "--column best_guess=answer. If it is the right one, give the file as --questions."
            )
        if "best_guess" in row.values:
            raise row.error("the answer is missing. Fill it in, or remove the row.")
        raise row.error(
            """there are no answers. Add 'samples', a list like ["a", "b"], or name the column of your """
            "model's answers with --column best_guess=NAME. For new answers, give the file as --questions."
        )
    return _with_counts(row, answers).mapped(Answer.without_end_token)


def _with_counts(row: Row, answers: Answers) -> Answers:
    """Give the answers the row's counts of their tokens.

    A row with no samples may have the count of its one answer under `completion_tokens`, as logs do.
    """
    given, of_judged = (cells.parse_structure(row.values.get(name)) for name in COUNTS)
    if not (answers.samples or isinstance(given, list)) and cells.is_empty(of_judged):
        given, of_judged = None, given
    samples = list(answers.samples)
    if isinstance(given, list) and len(given) == len(samples):
        counts = (_count(row, COUNTS[0], each) for each in given)
        samples = [sample.having_spent(count) for sample, count in zip(samples, counts, strict=True)]
    elif not cells.is_empty(given):
        raise row.error(
            f"'{COUNTS[0]}' must list a number for each of the {len(samples)} samples, such as [412, 980], "
            f"but is '{excerpt(given)}'. Mend it, or leave the column out with --column {COUNTS[0]}=."
        )
    judged = "best_guess" if answers.best_guess else "greedy"
    count = _count(row, COUNTS[1], of_judged)
    counted: dict[str, Any] = {} if answers.judges_a_sample else {judged: answers.judged.having_spent(count)}
    return replace(answers, samples=samples, **counted)


def _count(row: Row, column: str, value: Any) -> float | None:
    if cells.is_empty(value):
        return None
    if not _TOKEN_COUNT.fullmatch(str(value).strip()):
        raise row.error(f"'{column}' must count tokens, such as 412, but has '{excerpt(value)}'.")
    return float(value)


def _recorded_replies(row: Row) -> dict[str, Replies]:
    given = row.values.get(SOURCE_REPLIES)
    if cells.is_absent(given):
        return {}
    try:
        return {
            name: Replies(each)
            for name, each in _BY_SOURCE.validate_python(cells.parse_structure(given)).items()
        }
    except ValidationError:
        raise row.error(f"'{SOURCE_REPLIES}' is not as the service records it. Remove that column.") from None


def read_sentences(row: Row) -> tuple[list[str], list[bool | None]]:
    """Return the judged answer's sentences or claims as the user split them, and their labels if any."""
    column = "claims" if "claims" in row.values and "sentences" not in row.values else "sentences"
    is_listed = isinstance(cells.parse_structure(row.values.get(column)), list)
    given = row.values.get("sentence_correct")
    written = row.values.get(column)
    if cells.is_absent(given) and (cells.is_empty(written) or _COUNT.fullmatch(str(written))):
        return [], []  # a column of this name may as well hold a count
    if not (is_listed or cells.is_empty(written)):
        raise row.error(
            f"""'{column}' must be a list like ["One.", "Two."], but is '{excerpt(written)}'. Mend it, or """
            "leave the column out with --column sentences= ('columns' in a config)."
        )
    sentences = cells.texts(row, column, limits.MAX_SAMPLES, must_be_list=True)
    if not all(sentences):
        raise row.error(f"one of the '{column}' is empty. Remove it, with its label.")
    listed = [] if cells.is_absent(given) else cells.parse_structure(given)
    if not isinstance(listed, list) or len(listed) not in (0, len(sentences)):
        raise row.error(
            f"'sentence_correct' must list a label for each of the {len(sentences)} '{column}', such as "
            "[true, false]."
        )
    return sentences, [
        cells.label(replace(row, values={"sentence_correct": label}), "sentence_correct") for label in listed
    ]


def _text_or_empty(row: Row) -> Any:
    return "" if cells.is_absent(row.values["sample"]) else row.values["sample"]


def _single(row: Row, column: str) -> Answer | None:
    if replies := _replies(row, column, is_list=False):
        return replies[0]
    text = cells.optional_text(row, column)
    logprobs_column = f"{column}_token_logprobs"
    logprobs = cells.logprobs(row, logprobs_column, row.values.get(logprobs_column))
    if text is None and logprobs:
        raise row.error(f"'{logprobs_column}' is given without '{column}'. Add the answer's text.")
    return None if text is None else Answer(text, logprobs)


def read_references(row: Row, column: str) -> list[str]:
    """Return texts, or JSON values, or messages. A list of tool calls is one reference, not several."""
    value = row.values.get(column)
    if isinstance(value, str) and (found := structure(value) if value[:2] == "[{" else None):
        value = found.value
    if (texts := _accepted_texts(cells.parse_structure(value))) is not None:
        return cells.texts(replace(row, values={column: texts}), column, limits.MAX_REFERENCES)
    if not holds_objects(value):
        return cells.texts(row, column, limits.MAX_REFERENCES)
    found = structure(cells.as_json(row, column, value))
    is_one = (found is not None and found.is_calls) or is_one_reference(value, column)
    items = value if isinstance(value, list) and not is_one else [value]
    return [answer.text for item in items for answer in _read(row, column, item)]


def holds_objects(value: Any) -> bool:
    """Say whether a reference has objects or inner lists, other than those of the known sets."""
    items = value if isinstance(value, list) else [value]
    return any(isinstance(item, dict | list) for item in items) and _accepted_texts(value) is None


def is_one_reference(value: Any, column: str) -> bool:
    """Say whether a list of objects is one answer, as it is under a name in the singular."""
    return isinstance(value, list) and not column.endswith("s")


def _accepted_texts(value: Any) -> list[Any] | None:
    """Give the texts of an object in which TriviaQA or SQuAD lists the accepted answers."""
    match value:
        case {"aliases": list(aliases), "normalized_aliases": _} | {"aliases": list(aliases), "value": _}:
            return [*filter(None, [value.get("value")]), *aliases]
        case {"text": list(texts), "answer_start": _}:
            return texts
        case [{"text": _, "answer_start": _}, *_] if all(isinstance(item, dict) for item in value):
            return [item.get("text") for item in value]
    return None


def _replies(row: Row, column: str, is_list: bool) -> list[Answer]:
    """Return the answers in a cell of completions, choices, messages or JSON values.

    Empty if it has only text.
    """
    value = row.values.get(column)
    value = cells.parse_structure(value) if is_list or is_reply(cells.parse_structure(value)) else value
    items: list[Any] = value if isinstance(value, list) else [value]
    if not any(isinstance(item, dict) for item in items) and not (is_list and all(map(_has_objects, items))):
        return []
    if all(map(is_reply, items)):
        answers = _of_replies(
            row, column, items
        )  # together, since one may show where the others' reasoning ends
    else:
        answers = [each for item in (items if is_list else [value]) for each in _read(row, column, item)]
    if len(answers) > limits.MAX_SAMPLES:
        raise row.error(f"'{column}' has {len(answers):,} entries; the limit is {limits.MAX_SAMPLES:,}.")
    return answers


def _has_objects(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def is_reply(value: Any) -> bool:
    """Say whether it has OpenAI's shape. Any other object is itself the answer."""
    if not isinstance(value, dict):
        return False
    is_message = value.get("role") == "assistant" or isinstance(value.get("message"), dict)
    is_choice = "text" in value and value.keys() <= {
        "text",
        "index",
        "logprobs",
        "finish_reason",
        "stop_reason",
    }
    return is_message or is_choice or "finish_reason" in value or _has_objects(value.get("choices"))


def _read(row: Row, column: str, item: Any) -> list[Answer]:
    if is_reply(item):
        return _of_replies(row, column, [item])
    return [
        Answer(
            cells.text(
                row, column, cells.as_json(row, column, item) if isinstance(item, dict | list) else item
            )
        )
    ]


def _of_replies(row: Row, column: str, items: list[dict[str, Any]]) -> list[Answer]:
    try:
        answers = read_given(items)
    except (AttributeError, KeyError, TypeError, ValueError, RequestError):
        raise row.error(f"'{column}' must be text, or completions or choices in OpenAI's format.") from None
    for answer in answers:
        cells.text(row, column, answer.text)
    return answers
