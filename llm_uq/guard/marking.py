"""Describe an answer's sentences or fields, and mark the doubtful ones."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, TypeVar

from llm_uq.entailment.relations import Relations
from llm_uq.guard.policy import PartDecision
from llm_uq.guard.result import Field, Sentence
from llm_uq.kinds.fields import FieldTable, MissingValue
from llm_uq.recipe.field_evidence import find_alternatives
from llm_uq.recipe.part_checks import Checks, flag_doubtful
from llm_uq.text.sentences import remove_spans

Part = TypeVar("Part", Sentence, Field)


class Mark(NamedTuple):
    """What a sentence and a field have in common."""

    scores: dict[str, float | None]
    risk: float | None
    accepted: bool | None
    doubtful: bool


def mark_parts(keys: Sequence[str], scores: Mapping[str, Sequence[float | None]], count: int) -> list[Mark]:
    """Give each part its scores, and call it doubtful if one is high."""
    return [
        Mark({key: scores[key][place] if key in scores else None for key in keys}, None, None, is_high)
        for place, is_high in enumerate(flag_doubtful(scores, count))
    ]


def with_decisions(parts: Sequence[Part], decisions: Sequence[PartDecision]) -> list[Part]:
    """Put a calibration's decisions on the parts.

    If none of them has the score, one decision stands for all.
    """
    if not decisions:
        return list(parts)
    for_each = decisions if len(decisions) == len(parts) else [decisions[0]] * len(parts)
    return [
        replace(part, risk=risk, accepted=accepted, doubtful=accepted is False)
        for part, (risk, accepted) in zip(parts, for_each, strict=True)
    ]


def describe_sentences(checks: Checks, relations: Relations, marks: Sequence[Mark]) -> list[Sentence]:
    rows = zip(checks.claims, marks, checks.evidence(relations), strict=True)
    return [Sentence(claim.text, claim.start, claim.end, *mark, evidence) for claim, mark, evidence in rows]


def describe_fields(table: FieldTable, relations: Relations, marks: Sequence[Mark], own: int) -> list[Field]:
    """Describe each field, with its scores and the samples' other values.

    The table's first `own` rows are of the model's own samples.
    """
    fields = []
    for field, mark, rivals in zip(
        table.fields, marks, find_alternatives(table, relations, own), strict=True
    ):
        is_missing = isinstance(field.value, MissingValue)
        fields.append(Field(field.path, None if is_missing else field.value, is_missing, *mark, *rivals))
    return fields


def kept_text(answer: str, sentences: Sequence[Sentence]) -> str:
    """Return the answer without the sentences that are not accepted.

    A sentence goes if any claim from it does. If claims cannot be found in the answer, they are the text.
    """
    spans = [
        (s.start, s.end) for s in sentences if s.start is not None and s.end is not None and not s.accepted
    ]
    if any(sentence.start is None for sentence in sentences):
        return " ".join(sentence.text for sentence in sentences if sentence.accepted)
    return remove_spans(answer, spans) if spans else answer
