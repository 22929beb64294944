"""What the service adds to a result, and what it keeps of a reply besides."""

from dataclasses import dataclass, replace
from typing import Any, Self

from llm_uq.generation.sampler import Usage
from llm_uq.guard.assessor import Assessment
from llm_uq.guard.conclusion import conclude
from llm_uq.guard.coverage import Circumstances
from llm_uq.guard.observation import Observation
from llm_uq.guard.result import Result
from llm_uq.guard.serving import Serving
from llm_uq.records import Answer


@dataclass(frozen=True)
class Uncertainty(Result):
    """A result as a caller of the service gets it.

    Attributes:
        id: The exchange's id, for look-ups and labels.
        scored: Whether any score has a value, and `score` the name of the main one.
        replaced: Whether the reply's text was replaced, since the answer was declined.
        usage: What scoring cost, if any was done.
        recorded: With a record, whether the exchange is in it.
        pending: True while it is being scored in the background.
    """

    id: str = ""
    scored: bool = False
    score: str | None = None
    replaced: bool = False
    usage: Usage | None = None
    recorded: bool | None = None
    pending: bool | None = None

    @classmethod
    def of(cls, result: Result, **more: Any) -> "Uncertainty":
        return cls(**vars(result), scored=any(value is not None for value in result.values()), **more)

    @classmethod
    def of_failure(cls, reason: str, identifier: str) -> "Uncertainty":
        """Make that of an exchange which has no scores, and on which nothing is decided."""
        return cls.of(conclude(Assessment(Observation(failure=reason)), Circumstances()), id=identifier)

    @classmethod
    def placeholder(cls, identifier: str) -> "Uncertainty":
        reason = f"it is being scored; GET /v1/uncertainty/{identifier}"
        return replace(cls.of_failure(reason, identifier), pending=True)

    @property
    def main_value(self) -> float | None:
        return self.scores.get(self.score or "")

    def to_dict(self) -> dict[str, Any]:
        """Return it ready for JSON, less the fields that do not apply."""
        values = super().to_dict()
        if self.usage and not self.usage.unreported:
            del values["usage"]["unreported"]
        return {name: value for name, value in values.items() if value is not None or name not in _OPTIONAL}


_OPTIONAL = ("usage", "recorded", "pending")


@dataclass(frozen=True)
class Outcome:
    """What came of scoring one reply.

    Attributes:
        assessment: Its evidence, or the failure that left none, and `circumstances` how it came about.
        serving: How it was asked and scored, for the record.
        usage: What scoring cost.
        counted_as: How /metrics counts it, if not by its decision.
        plain_reason: If it was not scored, why, in words that quote neither the request nor a server.
        fallback_answer: The fallback's answer, if that is given.
    """

    assessment: Assessment
    circumstances: Circumstances = Circumstances()  # noqa: RUF009 (it is frozen)
    serving: Serving | None = None
    usage: Usage | None = None
    counted_as: str | None = None
    plain_reason: str = "no score could be computed"
    fallback_answer: Answer | None = None

    @classmethod
    def of_failure(cls, reason: str, plain_reason: str | None = None, **more: Any) -> Self:
        return cls(Assessment(Observation(failure=reason)), plain_reason=plain_reason or reason, **more)
