"""Mark an answer's doubtful sentences or fields, and keep those that a calibration accepts."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from llm_uq.entailment.relations import Relations
from llm_uq.kinds.fields import FieldTable, MissingValue
from llm_uq.live.guard import Guard
from llm_uq.live.result import Field, Sentence
from llm_uq.recipe.field_evidence import find_alternatives
from llm_uq.recipe.part_checks import Checks, flag_doubtful
from llm_uq.text.sentences import remove_spans


class Mark(NamedTuple):
    """It holds what a sentence and a field have in common."""

    scores: dict[str, float | None]
    risk: float | None
    accepted: bool | None
    doubtful: bool


def mark_parts(
    keys: Sequence[str],
    scores: Mapping[str, Sequence[float | None]],
    count: int,
    guard: Guard | None,
    are_fields: bool,
) -> list[Mark]:
    values = [{key: scores[key][index] if key in scores else None for key in keys} for index in range(count)]
    if guard and guard.by_part and count:
        decided = zip(values, guard.decide_parts(scores, count), strict=True)
        return [Mark(each, risk, is_kept, not is_kept) for each, (risk, is_kept) in decided]
    doubts = flag_doubtful(scores, count, are_fields)
    return [Mark(each, None, None, is_high) for each, is_high in zip(values, doubts, strict=True)]


def describe_sentences(checks: Checks, relations: Relations, found: Sequence[Mark]) -> list[Sentence]:
    rows = zip(checks.claims, found, checks.evidence(relations), strict=True)
    return [Sentence(claim.text, claim.start, claim.end, *mark, evidence) for claim, mark, evidence in rows]


def describe_fields(table: FieldTable, relations: Relations, found: Sequence[Mark], own: int) -> list[Field]:
    """Describe each field, with its scores and the samples' other values.

    The table's first `own` rows are of the model's own samples.
    """
    return [
        Field(field.path, None, True, *mark._replace(risk=None), ours, theirs)
        if isinstance(field.value, MissingValue)
        else Field(field.path, field.value, False, *mark, ours, theirs)
        for field, mark, (ours, theirs) in zip(
            table.fields, found, find_alternatives(table, relations, own), strict=True
        )
    ]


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
