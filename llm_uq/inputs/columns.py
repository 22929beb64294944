"""Decide which of a file's columns is which, by the names that other tools use. Then read by that."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.inputs import cells
from llm_uq.inputs.answers import COUNTS, holds_objects, is_one_reference, read_references
from llm_uq.inputs.question_parts import CONTEXT_COLUMNS
from llm_uq.inputs.rows import Row, column_name
from llm_uq.terminal import warn_once

COLUMNS = (
    *("id", "question", "references", "answer", "messages", "system", "context", "choices"),
    *("tools", "tool_choice", "response_format"),
    *("samples", "sample", "best_guess", "greedy", "correct", "sentences", "sentence_correct"),
    *("token_logprobs", "greedy_token_logprobs", "best_guess_token_logprobs", "second_samples"),
    *("fallback_answer", "fallback_correct", *COUNTS),
)
_QUESTIONS = ("question", "messages", "problem", "body")
OTHER_QUESTIONS = ("user_input", "prompt", "prompts", "input", "query")
GOLD = ("reference", "reference_answer", "gold_answer", "ground_truth", "ground_truths", "answer_key")
# These have many meanings. They outrank `answer` only where the question has another tool's name too.
LIKELY_GOLD = ("target", "ideal", "gold", "expected", "expected_output", "correct_answer")
_SAID = ("response", "prediction", "output", "completion", "generation", "model_answer", "actual_output")
_SAMPLED = ("sampled_responses", "multi_responses", "responses", "generations", "completions", "predictions")
_NUMBERED = re.compile(r"(samples?|response|generation|output|completion|prediction|answer)_?(\d+)")
# uqlm's log-probs: the answers that they belong to, their column, and ours.
_LOGPROBS = [
    ("best_guess", "logprob", "best_guess_token_logprobs"),
    ("samples", "sampled_logprob", "token_logprobs"),
]
_ANSWERS = {"samples", "sample", "best_guess", "greedy", *_SAID, *_SAMPLED}
_PHOENIX = {"context.span_id", "context.trace_id"}
_LIKE_AN_INPUT = re.compile(
    r"(?:^|_)(?:question|query|prompt|input|message|context|passage|document|reference|answer|gold|truth|"
    r"target|expected|sample|response|output|completion|prediction|generation|choice|option|logprob|label)"
    r"s?(?:_\d+)?$"
)
# The columns that could fill one role.
_COMPETING = [{*_QUESTIONS, *OTHER_QUESTIONS}, {"references", "answer", *GOLD, *LIKELY_GOLD}, _ANSWERS]

# Each standard column's value, and where it came from.
Sourced = dict[str, tuple[Any, str]]


@dataclass(frozen=True)
class ColumnRoles:
    """Which of a file's columns stands for which standard one.

    The standard columns that go by other names. The samples may also be `numbered`, a column each.
    """

    renamed: Mapping[str, str]
    numbered: tuple[str, ...] = ()
    # The columns that look like a standard one, and are none.
    hidden: tuple[str, ...] = ()
    doubt: str | None = None


class _AmbiguousRoleError(Exception):
    """Raised when two columns have an equal claim to a role."""


@lru_cache(maxsize=256)
def decide(names: tuple[str, ...], with_answers: bool, sample_is_a_number: bool) -> ColumnRoles:
    """Decide the role of each column.

    Roles follow from the columns' names alone, and from whether `sample` only numbers the rows.
    """
    renamed = {} if set(_QUESTIONS) & set(names) else _one("question", OTHER_QUESTIONS, names)
    hidden = list[str]()
    # Phoenix calls the retrieved passage `reference`.
    is_from_phoenix = not _PHOENIX.isdisjoint(names)
    is_passage = is_from_phoenix and "reference" in names and set(CONTEXT_COLUMNS).isdisjoint(names)
    doubt = None
    gold = _references(set(names) - ({"reference"} if is_passage else set()), is_foreign=bool(renamed))
    if is_passage:
        renamed["context"] = "reference"
        hidden.append("reference")
        doubt = (
            "this looks like a table from Phoenix, so 'reference' is read as the context. If it is the "
            "accepted answer, add --column references=reference ('columns' in a config)."
        )
    numbered = tuple[str, ...]()
    if gold not in ("answer", "references", None):
        renamed["references"] = str(gold)
        hidden.append("answer")
    if with_answers and "samples" not in names:
        if sample_is_a_number and (said := _one("sample", (*_SAID, "best_guess"), names)):
            renamed |= said
            hidden.append("best_guess")
        elif "sample" not in names:
            renamed |= {} if {"best_guess", "greedy"} & set(names) else _one("best_guess", _SAID, names)
            renamed |= _one("samples", _SAMPLED, names)
            numbered = _find_numbered(names, has_references=gold is not None and "samples" not in renamed)
            if numbered and "samples" in renamed:
                raise _AmbiguousRoleError(
                    f"'{renamed['samples']}' and '{numbered[0]}' with its like could both be the samples. "
                    f"Choose the first with --column samples={renamed['samples']}, or remove it."
                )
            found = {*renamed, "samples"} if numbered else set(renamed)
            renamed |= {ours: theirs for of, theirs, ours in _LOGPROBS if of in found and theirs in names}
    has_guess = {"best_guess", "greedy", "sample"} & {*names, *renamed}
    if with_answers and "answer" in names and "references" in renamed and not has_guess:
        renamed["best_guess"] = "answer"  # beside a column such as ground_truth, as ragas has it
    return ColumnRoles(renamed, numbered, tuple(hidden), doubt)


def _one(standard: str, candidates: Iterable[str], names: Collection[str]) -> dict[str, str]:
    present = [name for name in candidates if name in names]
    if len(present) > 1:
        raise _AmbiguousRoleError(
            f"'{present[0]}' and '{present[1]}' could both be the {standard}. Choose one, as in "
            f"--column {standard}={present[0]} ('columns' in a config)."
        )
    return dict.fromkeys([standard], present[0]) if present else {}


def _references(names: Collection[str], is_foreign: bool) -> str | None:
    """Find the column of the references. `ambiguities` checks that its rivals say the same."""
    ranked = (*GOLD, *LIKELY_GOLD, "answer") if is_foreign else (*GOLD, "answer", *LIKELY_GOLD)
    first = next((name for name in ("references", *ranked) if name in names), None)
    return None if first in LIKELY_GOLD and not is_foreign else first


def _find_numbered(names: Iterable[str], has_references: bool) -> tuple[str, ...]:
    """Return the columns such as sample_1, sample_2.

    Alone, answer_1 and answer_2 may as well be references.
    """
    series: dict[str, dict[int, str]] = {}
    for found in filter(None, map(_NUMBERED.fullmatch, names)):
        if found[1] != "answer" or has_references:
            series.setdefault(found[1], {})[int(found[2])] = found[0]
    if len(series) > 1:
        raise _AmbiguousRoleError(
            f"the columns of {' and of '.join(series)} could both be the samples. Remove one series."
        )
    return tuple(name for numbered in series.values() for _, name in sorted(numbered.items()))


class Recogniser:
    """Recogniser gives one file's rows their standard columns.

    `rows` reads that file again from its start.
    """

    def __init__(self, rows: Callable[[], Iterable[Row]], with_answers: bool) -> None:
        self._rows, self._with_answers = rows, with_answers

    @cached_property
    def _filled(self) -> set[str]:
        """Return the columns that have a value in some row."""
        found: set[str] = set()
        with suppress(UsageError):  # the reading itself reports it, if it gets that far
            for row in self._rows():
                found.update(name for name, value in row.values.items() if not cells.is_empty(value))
        return found

    def _without_empty_rivals(self, sourced: Sourced) -> Sourced:
        """Leave out the empty columns that compete for a role.

        A column that is empty in every row gives way to any other that could fill its role. Under one of our
        own names, an empty text is an answer.
        """
        has_answers = not self._with_answers or any(n in _ANSWERS or _NUMBERED.fullmatch(n) for n in sourced)
        kept = dict(sourced)
        for rivals in _COMPETING:
            present = {
                name
                for name in sourced
                if name in rivals or (rivals is _ANSWERS and _NUMBERED.fullmatch(name))
            }
            present -= set() if has_answers else {"answer"}  # it is then what the model said
            unused = {
                name
                for name in present & rivals
                if sourced[name][1] == name and cells.is_empty(sourced[name][0])
            }
            unused -= {name for name in ("best_guess", "greedy", "sample") if sourced.get(name) == ("", name)}
            if unused and present - unused:
                kept = {
                    name: each for name, each in kept.items() if name not in unused or name in self._filled
                }
        return kept

    def standard(self, raw: Row, sourced: Sourced) -> Sourced:
        """Give the row's values under the standard names."""
        sourced = self._without_empty_rivals(sourced)
        row = Row(raw.place, {name: value for name, (value, _) in sourced.items()})
        try:
            roles = decide(tuple(sourced), self._with_answers, str(row.values.get("sample", "")).isdecimal())
        except _AmbiguousRoleError as error:
            raise row.error(str(error)) from None
        if roles.doubt:
            warn_once(f"{row.source}: {roles.doubt}")
        found = {name: each for name, each in sourced.items() if name not in roles.hidden}
        found |= {standard: (_value(row, standard, name), name) for standard, name in roles.renamed.items()}
        if roles.numbered:  # an empty cell is no sample
            said = [row.values[name] for name in roles.numbered if not cells.is_absent(row.values[name])]
            found["samples"] = (said, f"{roles.numbered[0]} to {roles.numbered[-1]}")
        return found


def list_unused(raw: Row, sourced: Sourced, read: Collection[str]) -> list[str]:
    """Name the row's columns that look like an input, and are not among the standard columns `read`."""
    filled = [name for name, (value, _) in sourced.items() if not cells.is_empty(value)]
    taken = [name for name in filled if name in (*read, "problem")]
    for rivals in (CONTEXT_COLUMNS, ("choices", "options"), ("references", "answer", *GOLD)):
        first = [name for name in rivals if name in filled][:1]
        taken = [name for name in taken if name not in rivals] + first
    sources = [sourced[name][1] for name in taken]
    used = {column_name(source.partition(".")[0]) for source in sources}
    has_series = any(" to " in source for source in sources)
    return [
        name
        for name, value in raw.values.items()
        if _LIKE_AN_INPUT.search(name) and name not in used and not cells.is_empty(value)
        if not (has_series and _NUMBERED.fullmatch(name))
    ]


def _value(row: Row, standard: str, name: str) -> Any:
    if standard == "references" and not holds_objects(row.values[name]):
        return read_references(row, name)
    if standard == "references":  # they stay objects, so that it can be told what they stand for
        return [row.values[name]] if is_one_reference(row.values[name], name) else row.values[name]
    return _logprobs(row.values[name]) if standard.endswith("logprobs") else row.values[name]


def _logprobs(value: Any) -> Any:
    """Return lists of tokens as lists of their log-probs."""
    value = cells.parse_structure(value)
    if isinstance(value, list):
        return list(map(_logprobs, value))
    return value.get("logprob") if isinstance(value, dict) else value
