"""Stop at a row that could be read in two ways, and name the flag that says which.

A column that the user has mapped is taken as it is. So a mapping is always the cure.
"""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from llm_uq.errors import UsageError, excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.answers import is_reply, read_references
from llm_uq.inputs.columns import GOLD, LIKELY_GOLD, Sourced
from llm_uq.inputs.question_parts import CONTEXT_COLUMNS
from llm_uq.inputs.rows import Row
from llm_uq.records import Question

_IN_A_CONFIG = "('columns' in a config)"
_REFERENCES = ("references", "answer", "answers", *GOLD, *LIKELY_GOLD)
_RIVALS = {
    "context": CONTEXT_COLUMNS,
    "choices": ("choices", "options"),
    "sentences": ("sentences", "claims"),
}
_TEXTS = ("question", "system", "context", "best_guess", "greedy", "sample", "samples", "fallback_answer")
# What spreadsheets, pandas and databases write where they have no value.
_NO_VALUE = re.compile(r"#N/A|#(?:REF|VALUE|DIV/0|NUM|NULL|SPILL|ERROR)!|#NAME\?|<NA>|\\N|nan")
# A model may well say these, but people write them where they do not know the reference.
_NO_REFERENCE = re.compile(r"(?i)n/a|nan|null|tbd|todo|[-–—?]+")
# The fields in which libraries and data sets wrap a text.
_WRAPPERS = ("text", "content", "generated_text", "output_text", "page_content")


def check_row(raw: Row, given: Sourced, standard: Sourced, mapped: Collection[str]) -> None:
    """Refuse rivals for one role that differ, and placeholders.

    `given` has the row's columns under their own names, and `standard` under their roles.
    """
    taken = {source for role, (_, source) in standard.items() if role in ("best_guess", "context", "samples")}
    if not {"references", "answer"} & set(mapped):
        rivals = [name for name in _REFERENCES if name in given and given[name][1] not in taken]
        _check_references(raw, given, standard, rivals)
    for role, names in _RIVALS.items():
        if sum(map(given.__contains__, names)) < 2:
            continue
        filled = [name for name in names if name in given and not cells.is_empty(given[name][0])]
        values = [_as_list(given[name][0]) for name in filled]
        if other := next(
            (name for name, value in zip(filled, values, strict=True) if value != values[0]), None
        ):
            raise _two_columns(raw, filled[0], other, role)
    for role in _TEXTS if raw.is_from_cells else ():
        if role in standard and role not in mapped:
            _check_placeholder(raw, role, *standard[role], _NO_VALUE)


def _as_list(value: Any) -> list[Any]:
    value = cells.parse_structure(value)
    return value if isinstance(value, list) else [value]


def _two_columns(row: Row, first: str, second: str, role: str, more: str = "") -> UsageError:
    return row.error(
        f"'{first}' and '{second}' could both be the {role}, and they differ. Choose one, as in "
        f"--column {role}={first} {_IN_A_CONFIG}.{more}"
    )


def _check_references(raw: Row, given: Sourced, standard: Sourced, rivals: list[str]) -> None:
    source = next((standard[role][1] for role in ("references", "answer") if role in standard), None)
    chosen = next((name for name in rivals if given[name][1] == source), None)
    if chosen is None:
        return
    if len(rivals) > 1:
        row = Row(raw.place, {name: given[name][0] for name in rivals})
        accepted = {name: {text.casefold() for text in read_references(row, name) if text} for name in rivals}
        if other := next((name for name in rivals if not accepted[name] <= accepted[chosen]), None):
            more = " If 'answer' is what a model said, add --column best_guess=answer too."
            raise _two_columns(raw, chosen, other, "references", more if other == "answer" else "")
    if all(cells.is_empty(given.get(name, [None])[0]) for name in _RIVALS["choices"]):
        for pattern in (_NO_VALUE, _NO_REFERENCE):
            _check_placeholder(raw, "references", *given[chosen], pattern)


def _check_placeholder(row: Row, role: str, value: Any, source: str, pattern: re.Pattern[str]) -> None:
    is_a_cell_each = role == "samples" and isinstance(value, list)
    for text in value if is_a_cell_each else [value]:
        if isinstance(text, str) and pattern.fullmatch(text.strip()):
            keeping = f'write it as "{text}." with a full stop'
            if not is_a_cell_each:
                keeping = f"add --column {role}={source} {_IN_A_CONFIG}"
            raise row.error(
                f"'{source}' holds '{text}', which may stand for a missing value. If it does, leave that "
                f"place empty. If it is meant as text, {keeping}."
            )


@dataclass
class ObjectCheck:
    """A check for objects where texts belong, which are right only if a file's answers are JSON.

    That may show in any row, so it is settled at the file's end.
    """

    _reference_doubt: UsageError | None = None
    _answer_doubt: UsageError | None = None
    _has_json_answers: bool = False
    _has_json_references: bool = False
    _asks_for_json: bool = False

    def add(self, row: Row, sources: Mapping[str, str], question: Question, mapped: Collection[str]) -> None:
        """Look at a row under its standard names. `sources` has each one's name in the file."""
        said = f"{question.system or ''} {question.text} {question.messages or ''}"
        self._asks_for_json |= bool(question.answer_format) or "json" in said.lower()
        if any(text.startswith(("{", "[")) for text in question.references):
            self._has_json_references = True
            if not ({"references", "answer"} & set(mapped) or self._reference_doubt):
                self._reference_doubt = _doubt_references(row, sources)
        if question.answers:
            texts = (answer.text for answer in (question.answers.judged, *question.answers.samples))
            if any("{" in text or "[" in text for text in texts):
                self._has_json_answers = True
                self._answer_doubt = self._answer_doubt or _doubt_answers(row, sources, mapped)

    def finish(self, kind: str | None) -> None:
        """Refuse the file if nothing showed that its objects are meant as JSON answers."""
        if kind in ("structured", "code", "exact") or self._asks_for_json:
            return
        if self._reference_doubt and not self._has_json_answers:
            raise self._reference_doubt
        if self._answer_doubt and not self._has_json_references:
            raise self._answer_doubt


def _find_object(row: Row, value: Any) -> Any:
    """Give the first object or inner list in a value, unless it is a reply in OpenAI's format."""
    items = value if isinstance(value, list) else [value]
    if row.is_from_cells:
        items = list(map(cells.parse_structure, _as_list(value)))
    return next((item for item in items if isinstance(item, dict | list) and not is_reply(item)), None)


def _doubt_references(row: Row, sources: Mapping[str, str]) -> UsageError | None:
    role = next((name for name in ("references", "answer") if name in row.values), "references")
    source = "answers" if "answers" in row.values else sources.get(role, role)
    found = _find_object(row, row.values.get(role))
    if found is None:
        return None
    inner = found[0] if isinstance(found, list) and found else found
    field = next(iter(inner), "NAME") if isinstance(inner, dict) else 0
    return row.error(
        f"the reference '{excerpt(found)}' is not text, and nothing shows that answers are JSON. Name the "
        f"part that has the text, as in --column references={source}.{field} {_IN_A_CONFIG}. If the whole "
        f"is the answer, add --column references={source}, or --kind structured."
    )


def _doubt_answers(row: Row, sources: Mapping[str, str], mapped: Collection[str]) -> UsageError | None:
    for role in ("best_guess", "greedy", "samples", "sample"):
        found = None if role in mapped else _find_object(row, row.values.get(role))
        if isinstance(found, dict) and (field := next((name for name in _WRAPPERS if name in found), None)):
            source = sources.get(role, role)
            return row.error(
                f"'{source}' holds '{excerpt(found)}'. If its '{field}' is the answer, add --column "
                f"{role}={source}.{field} {_IN_A_CONFIG}. If the whole object is, add --kind structured."
            )
    return None
