"""The evidence on each field of a structured answer, in the form that the scores of sentences read."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.entailment.relations import Relations
from llm_uq.entailment.support.grounding import SourceText
from llm_uq.kinds.fields import FieldTable, MissingValue, format_value, is_prose
from llm_uq.kinds.json_schemas import options_in
from llm_uq.methods.evidence import Evidence
from llm_uq.records import Question, texts_of


def with_fields(evidence: Evidence, question: Question, table: FieldTable, relations: Relations) -> Evidence:
    """Add the evidence on each field of a structured answer.

    `evidence` has the context's support of the fields in prose, which are checked as sentences are.
    """
    agreed = [[relations.agrees(each) for each in row] for row in table.agreements]
    own = len(agreed) - len(evidence.second_samples)
    of_samples, of_second = (_support(rows, len(table.fields)) for rows in (agreed[:own], agreed[own:]))
    grounded = (
        _add_context_support(evidence, question, table) if evidence.context_support is not None else evidence
    )
    return replace(
        grounded,
        is_structured=True,
        field_support=of_samples,
        sample_support=of_samples,
        second_support=of_second,
        sample_overlap=None,
        second_overlap=None,
    )


def _support(agreed: Sequence[Sequence[bool | None]], fields: int) -> Floats | None:
    """Turn the fields' agreement into probabilities of entailment and contradiction.

    A value that agrees entails, and any other contradicts. None if a pair of prose is unknown.
    """
    if any(None in row for row in agreed):
        return None
    same = np.array(agreed, dtype=float).reshape(len(agreed), fields)
    return np.stack([same, 1 - same], axis=-1)


def _add_context_support(evidence: Evidence, question: Question, table: FieldTable) -> Evidence:
    """Add how far the context supports each field.

    A value may come from the question as well as from the context. NaN if it cannot be checked.
    """
    if not question.passages:
        return replace(evidence, context_support=np.empty((0, len(table.fields), 2)), context_overlap=None)
    source = SourceText(source_of(question), options_in(question.answer_format))
    by_rule = np.array([[source.support(field) for field in table.fields]], dtype=float)
    support = np.stack([by_rule, 1 - by_rule], axis=-1)
    overlap = None
    if in_prose := [place for place, field in enumerate(table.fields) if is_prose(field.value)]:
        support[:, in_prose] = evidence.context_support
        if evidence.context_overlap is not None:
            overlap = np.full(by_rule.shape, np.nan)
            overlap[:, in_prose] = evidence.context_overlap
    return replace(evidence, context_support=support, context_overlap=overlap)


def source_of(question: Question) -> str:
    """Join all that a field's value may come from. An agent may have it from an earlier turn of the user."""
    earlier = texts_of(question.messages, ["user"])[:-1] if question.tool_results else []
    return "\n\n".join([*question.passages, *earlier, question.text])


@dataclass(frozen=True)
class Rival:
    """What `count` samples have in the place of a field's value.

    `missing` if they have nothing there, and `value` is then None.
    """

    value: Any
    count: int
    missing: bool = False

    def __str__(self) -> str:
        return f"{format_value(MissingValue.MISSING if self.missing else self.value)} in {self.count}"


def find_alternatives(
    table: FieldTable, relations: Relations, own: int
) -> list[tuple[list[Rival], list[Rival]]]:
    """List each field's other values in the table's first `own` rows, and in the rest."""
    sides = (
        _count_alternatives(table, relations, rows) for rows in (range(own), range(own, len(table.values)))
    )
    return list(zip(*sides, strict=True))


def _count_alternatives(table: FieldTable, relations: Relations, rows: range) -> list[list[Rival]]:
    """Return, for each field, the values of these rows that do not agree with it, the commonest first."""
    found: list[dict[str, list[Any]]] = [{} for _ in table.fields]
    for row in rows:
        for alike, value, agreement in zip(found, table.values[row], table.agreements[row], strict=True):
            if not relations.agrees(agreement):
                alike.setdefault("" if isinstance(value, MissingValue) else format_value(value), []).append(
                    value
                )
    return [
        [Rival(each[0] if text else None, len(each), not text) for text, each in _commonest_first(alike)]
        for alike in found
    ]


def _commonest_first(alike: dict[str, list[Any]]) -> list[tuple[str, list[Any]]]:
    return sorted(alike.items(), key=lambda item: -len(item[1]))
