"""What came of scoring one reply."""

from dataclasses import dataclass, replace
from typing import Any, Self

from llm_uq.live.guard import Guard
from llm_uq.live.result_builder import AnsweredQuestion
from llm_uq.recipe.recorded_settings import RecordedSettings
from llm_uq.recipe.verdict import explain
from llm_uq.records import Answer

Uncertainty = dict[str, Any]


@dataclass(frozen=True)
class Outcome:
    """An outcome holds what the caller gets, `found`, and what the record keeps besides.

    Attributes:
        item: The question with its evidence, and `served` how that was gathered.
        guard: The calibration that decided on it.
        deciding_score: The main score's value. None if the answer would be declined whatever its score.
        counted_as: How /metrics counts it, if not by its decision.
        plain_reason: If it was not scored, why, in words that quote neither the request nor a server.
    """

    found: Uncertainty
    item: AnsweredQuestion | None = None
    served: RecordedSettings | None = None
    guard: Guard | None = None
    deciding_score: float | None = None
    counted_as: str | None = None
    fallback_answer: Answer | None = None
    plain_reason: str = "no score could be computed"

    def but(self, **fields: Any) -> Self:
        return replace(self, found=self.found | fields)


def mark_unscored(reason: str, is_declined: bool = False) -> Uncertainty:
    verdict = (
        explain("declined", "it could not be scored", reason) if is_declined else explain("unscored", reason)
    )
    return {
        **verdict._asdict(),
        "scored": False,
        "reason": reason,
        "scores": {},
        "risk": None,
        "accepted": False if is_declined else None,
        "sentences": [],
        "fields": [],
        "replaced": False,
    }


def make_placeholder(identifier: str) -> Uncertainty:
    reason = f"it is being scored; GET /v1/uncertainty/{identifier}"
    return mark_unscored(reason) | {"id": identifier, "pending": True}
