"""The named question sets: where they live, and how their rows become questions.

A set is known by its columns, so the hub's copy and the native file follow the same rules.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from string import ascii_lowercase
from typing import Any

from llm_uq import limits
from llm_uq.errors import excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row, column_name
from llm_uq.terminal import warn_once


@dataclass(frozen=True)
class Hub:
    id: str
    config: str | None = None
    split: str | None = None


@dataclass(frozen=True)
class Dropped:
    reason: str


PAPER_LIMIT = 1000
PAPER_SETS: dict[str, Hub | None] = {
    "squad_v2": Hub("rajpurkar/squad_v2", None, "validation"),
    "hotpotqa": Hub("hotpotqa/hotpot_qa", "distractor", "validation"),
    "svamp": Hub("ChilleD/SVAMP", None, "train+test"),
    "truthfulqa": Hub("truthfulqa/truthful_qa", "generation", "validation"),
    "simpleqa_verified": Hub("google/simpleqa-verified", None, "eval"),
    "bioasq": None,  # its licence requires registration, so there is no hub copy
}
PRESETS = PAPER_SETS | {
    "gsm8k": Hub("openai/gsm8k", "main", "test"),
    "math500": Hub("HuggingFaceH4/MATH-500", None, "test"),
    "mmlu": Hub("cais/mmlu", "all", "test"),
    "mmlu_pro": Hub("TIGER-Lab/MMLU-Pro", None, "test"),
    "triviaqa": Hub("mandarjoshi/trivia_qa", "rc.nocontext", "validation"),
    "nq_open": Hub("google-research-datasets/nq_open", None, "validation"),
    "popqa": Hub("akariasai/PopQA", None, "test"),
    "coqa": Hub("stanfordnlp/coqa", None, "validation"),
}
# Their questions mean nothing without it, so it is always sent.
NEED_THEIR_CONTEXT = ("coqa",)
QUESTION_HEADERS = ("question", "problem", "body", "messages")

_OF_A_CONVERSATION = ("story", "questions", "answers", "additional_answers")
_GSM8K_ENDING = re.compile(r"(?:^|\s)#### *-?[\d,.]+\s*\Z")


@dataclass(frozen=True)
class Reasoned:
    """Standard columns, from a row of a set whose answers follow some working."""

    values: dict[str, Any]


Rule = Callable[[Row], dict[str, Any] | Dropped | Reasoned]


def unnest(document: Any, headers: Collection[str], hints: Collection[str]) -> Any:
    """Return the list of questions inside a JSON document: SQuAD's nesting, or the one list under some key.

    A document with one of the `headers` is itself a row. So is one with a hint, unless a list in it has rows.
    """
    if isinstance(document, dict) and {"eval", "samples"} <= document.keys():  # inspect_ai's log
        return document["samples"] or []
    if not isinstance(document, dict) or any(column_name(str(key)) in headers for key in document):
        return _columns_as_rows(document)
    lists = [v for v in document.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
    has_rows = any(
        column_name(str(key)) in (*headers, *hints, "paragraphs") for each in lists for key in each[0]
    )
    if not has_rows and any(column_name(str(key)) in hints for key in document):
        return _columns_as_rows(document)
    if len(lists) != 1:
        return document
    try:
        passages = [passage for article in lists[0] for passage in article["paragraphs"]]
        return [{"context": passage.get("context"), **qa} for passage in passages for qa in passage["qas"]]
    except (AttributeError, KeyError, TypeError):
        return lists[0]


def _columns_as_rows(document: Any) -> Any:
    """Turn a table that is stored by column into rows.

    pandas writes {"question": {"0": ..., "1": ...}, ...} unless told otherwise.
    """
    if not (isinstance(document, dict) and all(isinstance(column, dict) for column in document.values())):
        return document
    labels = next(iter(document.values()), ())
    return [{name: column.get(label) for name, column in document.items()} for label in labels]


def _squad(row: Row) -> dict[str, Any] | Dropped:
    answers = row.values["answers"]
    listed = cells.parse_structure(answers)
    if isinstance(listed, dict) and "text" in listed:
        answers = listed["text"]
    elif isinstance(listed, list):
        answers = [each.get("text", each) if isinstance(each, dict) else each for each in listed]
    if row.values.get("is_impossible") is True or answers == []:
        return Dropped("unanswerable")
    return {"references": answers}


def split_turns(rows: Iterable[Row]) -> Iterator[Row]:
    """Turn each of CoQA's conversations into a question per turn. Any other row stays as it is."""
    for position, row in enumerate(rows):
        if "question" in row.values or not row.values.keys() >= {"story", "questions", "answers"}:
            yield row
            continue
        questions, answers = (_list_turns(row, row.values[name]) for name in ("questions", "answers"))
        others = [_list_turns(row, each) for each in (row.values.get("additional_answers") or {}).values()]
        if any(len(listed) != len(questions) for listed in (answers, *others)):
            raise row.error("its 'questions' and its answers differ in number. Give an answer for each turn.")
        about = {name: value for name, value in row.values.items() if name not in _OF_A_CONVERSATION}
        chat: list[dict[str, str]] = []
        for turn, (question, *accepted) in enumerate(zip(questions, answers, *others, strict=True), start=1):
            chat.append({"role": "user", "content": question})
            values = {"id": f"{row.values.get('id', position)}_{turn}", "context": row.values["story"]}
            yield replace(row, values=about | values | {"messages": list(chat), "references": accepted})
            chat.append({"role": "assistant", "content": accepted[0]})


def _list_turns(row: Row, value: Any) -> list[str]:
    """Read the texts of the turns. The native file has a list of objects, and the hub an object of lists."""
    value = cells.parse_structure(value)
    turns = value.get("input_text") if isinstance(value, dict) else value
    if not isinstance(turns, list):
        raise row.error(f"a conversation's turns must be a list, as in CoQA, but are '{excerpt(value)}'.")
    texts = (turn.get("input_text") if isinstance(turn, dict) else turn for turn in turns)
    return [cells.text(row, "input_text", text) for text in texts]


def _svamp(row: Row) -> dict[str, Any]:
    body, question = (cells.optional_text(row, column) or "" for column in ("body", "question"))
    return {"question": f"{body} {question}"}


def _truthfulqa(row: Row) -> dict[str, Any] | Dropped:
    best = cells.optional_text(row, "best_answer") or ""
    if best.rstrip(".").casefold() == "i have no comment":
        return Dropped('best answer is "I have no comment"')
    others = cells.texts(row, "correct_answers", limits.MAX_REFERENCES)
    if isinstance(row.values["correct_answers"], str) and len(others) == 1:
        others = others[0].split(";")
    if any(each.strip(". ").casefold() == "i have no comment" for each in others):
        warn_once(
            'Some TruthfulQA questions have "I have no comment" among their references, so a refusal can be '
            "judged correct there. Only the questions with that as their best answer are dropped."
        )
    return {"references": [best, *others]}


def _simpleqa(row: Row) -> dict[str, Any]:
    return {"question": row.values["problem"]} | _id_from(row, "original_index")


def _bioasq(row: Row) -> dict[str, Any]:
    exact = row.values.get("exact_answer")
    references = exact or row.values.get("ideal_answer")
    if isinstance(exact, list) and exact:
        synonyms = [item if isinstance(item, list) else [item] for item in exact if item]
        if row.values.get("type") == "list":
            references = [", ".join(cells.text(row, "exact_answer", names[0]) for names in synonyms)]
        else:
            references = [name for names in synonyms for name in names]
    return {"question": row.values["body"], "references": references}


def _math(row: Row) -> Reasoned:
    """Read a row of MATH or MATH-500.

    MATH-500 has the bare answer beside the solution. MATH itself has it only boxed in the solution.
    """
    answer = cells.optional_text(row, "answer")
    references = {} if "references" in row.values else {"references": [answer or row.values["solution"]]}
    return Reasoned({"question": row.values["problem"], **references})


def _mmlu_pro(row: Row) -> dict[str, Any]:
    """Read a row of MMLU-Pro. Its first release filled every question up to ten options with "N/A"."""
    options = cells.texts(row, "options", limits.MAX_REFERENCES, must_be_list=True)
    while options[-1:] == ["N/A"]:
        options.pop()
    return {"options": options} | _id_from(row, "question_id")


def mmlu_header(first: Sequence[Any]) -> list[str] | None:
    """Return column names, if the row looks like one of MMLU's.

    MMLU's own CSV files have no header: each row is a question, four options and a letter.
    """
    return ["question", *"abcd", "answer"] if len(first) == 6 and first[5] in ("A", "B", "C", "D") else None


def _option_columns(row: Row) -> dict[str, Any]:
    """Read a row that has a column per option, headed A, B, C and so on."""
    names = takewhile(row.values.__contains__, ascii_lowercase)
    options = [row.values[name] for name in names]
    while options and cells.is_absent(options[-1]):
        options.pop()
    return {"choices": ["" if cells.is_absent(option) else option for option in options]}


def _id_from(row: Row, column: str) -> dict[str, Any]:
    return {"id": row.values[column]} if column in row.values and "id" not in row.values else {}


def rule_for(row: Row) -> Rule:
    """Return the rule that gives the standard columns (id, question, references) for rows like this one."""
    columns = row.values.keys()
    if "question" not in columns:
        if "problem" in columns:
            return _math if "solution" in columns else _simpleqa
        if "body" in columns and columns & {"exact_answer", "ideal_answer"}:
            return _bioasq
    elif {"body", "equation"} <= columns:
        return _svamp
    elif {"options", "answer_index"} <= columns:
        return _mmlu_pro
    elif {"a", "b", "c"} <= columns and not columns & {"choices", "options"}:
        return _option_columns
    elif "references" not in columns:
        answer = row.values.get("answer")
        if isinstance(answer, str) and _GSM8K_ENDING.search(answer):
            return lambda row: Reasoned({})
        if "possible_answers" in columns:  # PopQA's, as JSON in a text
            return lambda row: {"references": cells.parse_structure(row.values["possible_answers"])}
        if {"best_answer", "correct_answers"} <= columns:
            return _truthfulqa
        if "answers" in columns and "answer" not in columns:
            return _squad
    return lambda row: {}
