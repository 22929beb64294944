"""Rows of other tools' logs, as standard columns. A new tool is one function and one row."""

import re
from collections.abc import Callable, Set
from dataclasses import dataclass
from typing import Any, Literal

from llm_uq.generation.request_fields import ANSWER_FORMAT
from llm_uq.inputs import cells, logged_requests
from llm_uq.inputs.benchmarks import Dropped
from llm_uq.inputs.columns import Sourced
from llm_uq.inputs.rows import Row, column_name

_QUESTION_FIELDS = ("question", "problem", "query", "input", "prompt")
# Beside the standard columns, a tool may give its row's filter, and a note for the user.
FILTER, NOTE = "filter", "(note)"
# inspect_ai's correct, incorrect, no answer and partly correct; and the other values that it counts as 1
# and 0.
_VERDICTS = {"C": True, "I": False, "N": False, "P": False, "0.5": False}
_VERDICTS |= {
    **dict.fromkeys(("1", "1.0", "True", "true", "yes"), True),
    **dict.fromkeys(("0", "0.0", "False", "false", "no"), False),
}


def _lm_eval(row: Row) -> Sourced | Dropped:
    values = row.values
    requests = row.values["resps"]
    texts = requests[0] if isinstance(requests[0], list) else requests
    if (len(requests) > 1 and texts is not requests) or not all(isinstance(text, str) for text in texts):
        raise row.error(
            "these are log-likelihoods of fixed continuations, not generated answers. Run a task whose "
            "output_type is generate_until, with do_sample and repeats."
        )
    doc = {column_name(key): value for key, value in values.get("doc", {}).items()}
    found: Sourced = {
        "id": (values["doc_id"], "doc_id"),
        "samples": ([{"text": text} for text in texts], "resps"),
        "answer": (values.get("target"), "target"),
        FILTER: (values.get("filter"), "filter"),
    }
    if name := next((name for name in _QUESTION_FIELDS if isinstance(doc.get(name), str)), None):
        found["problem" if name == "problem" else "question"] = (doc[name], f"doc.{name}")
        found |= {
            key: (doc[key], f"doc.{key}")
            for key in ("choices", "options", "context", "solution")
            if key in doc
        }
    else:
        found["question"] = (logged_requests.lm_eval_arguments(row)[0], "arguments")
    # A vote's verdict is not about the first answer, which is the one that we judge.
    if values.get("exact_match") in (0, 1, "0", "1", "0.0", "1.0") and "maj" not in str(values.get("filter")):
        found["correct"] = (values["exact_match"], "exact_match")
    return found


def _without_ids(value: Any) -> Any:
    """Leave out the marks that inspect_ai puts on messages, which differ between a question's epochs."""
    if isinstance(value, dict):
        return {key: _without_ids(each) for key, each in value.items() if key not in ("id", "source")}
    return list(map(_without_ids, value)) if isinstance(value, list) else value


def _inspect(row: Row) -> Sourced | Dropped:
    values = row.values

    def whole(value: Any) -> Any:
        return _without_ids(logged_requests.with_attachments(values.get("attachments") or {}, value))

    choices = (values["output"] or {}).get("choices")
    if values.get("error") or not choices:
        return Dropped("failed")
    found: Sourced = {
        "id": (values["id"], "id"),
        "question": (whole(values["input"]), "input"),
        "answer": (values.get("target"), "target"),
        "choices": (values.get("choices"), "choices"),
        "samples": (whole(choices), "each epoch's output"),
    }
    return found | _inspect_verdict(row)


def _inspect_verdict(row: Row) -> Sourced:
    """Read the label that a sample's scorers gave. If they disagree, its value is the error that says so."""
    values = {name: str(score.get("value")) for name, score in (row.values.get("scores") or {}).items()}
    verdicts = {name: _VERDICTS[value] for name, value in values.items() if value in _VERDICTS}
    if not verdicts:
        return {NOTE: ("A score that is neither right nor wrong is no label", "")} if values else {}
    scorer = next(iter(verdicts))
    if len(set(verdicts.values())) > 1:
        doubt = row.error(
            f"the scorers {', '.join(verdicts)} disagree. Choose one, as in --column "
            f"correct=scores.{scorer}.value, or none with --column correct= ('columns' in a config)."
        )
        return {"correct": (doubt, "scores")}
    found: Sourced = {"correct": (verdicts[scorer], f"scores.{scorer}")}
    if values[scorer] in ("P", "0.5"):
        found[NOTE] = ("Partly correct (P) counts as incorrect", "")
    return found


def _batch(row: Row) -> Sourced | Dropped:
    """Read a line of a batch's output, with the columns of its input line if those were joined to it."""
    response, request = cells.parse_structure(row.values["response"]) or {}, row.values.get("body") or {}
    body = response.get("body") or response
    if row.values.get("error") or response.get("status_code", 200) != 200 or not body or body.get("error"):
        return Dropped("failed")
    if "choices" not in body:
        raise row.error(
            "this reply has no 'choices'. Only a batch of chats or completions can be read as it is; put any "
            "other's answers into a column 'samples'."
        )
    if not body["choices"]:
        return Dropped("failed")
    if not (request or row.values.keys() & {"question", "messages"}):
        raise row.error(
            "a batch's output does not hold its questions. Give its input file too: --questions FILE."
        )
    is_greedy = request.get("temperature") == 0 and len(body["choices"]) == 1
    found: Sourced = {
        "id": (row.values["custom_id"], "custom_id"),
        "greedy" if is_greedy else "samples": (body["choices"], "response"),
    }
    if request and "question" not in row.values:
        found["question"] = (request.get("messages") or request["prompt"], "the input's body")
    for name in ANSWER_FORMAT:
        if request.get(name) and name not in row.values:
            found[name] = (request[name], "the input's body")
    return found


@dataclass(frozen=True)
class Tool:
    """A tool says how to recognise and read the rows that another program wrote.

    `repeats` says what rows of one question are: "samples" to gather; "copies" of the first; or "requests" of
    their own, which are gathered only if no model will draw their samples.
    """

    name: str
    signs: Set[str]
    read: Callable[[Row], Sourced | Dropped]
    repeats: Literal["samples", "copies", "requests"]
    # Gives the prompt and the settings with which the row's answer was asked, as far as it has them.
    request: Callable[[Row], logged_requests.Body]
    # Whether the row's other columns keep their usual meanings.
    keeps_columns: bool = False


TOOLS = [
    Tool(
        "lm-evaluation-harness samples", {"doc_id", "resps"}, _lm_eval, "copies", logged_requests.of_lm_eval
    ),
    Tool(
        "an inspect_ai log",
        {"id", "epoch", "input", "output"},
        _inspect,
        "samples",
        logged_requests.of_inspect,
    ),
    Tool(
        "batch output",
        {"custom_id", "response"},
        _batch,
        "requests",
        logged_requests.of_batch,
        keeps_columns=True,
    ),
]


def tool_for(row: Row) -> Tool | None:
    """Return the tool that wrote the row.

    A table that only shares its column names holds text where it has objects.
    """
    tool = next((tool for tool in TOOLS if tool.signs <= row.values.keys()), None)
    is_text = tool and any(
        isinstance(v := row.values.get(n), str) and not re.match(r"\{", v)
        for n in ("response", "output")
        if n in tool.signs
    )
    return None if is_text else tool
