"""All that a decision reads of one answer, as plain values.

A run, a record and a live answer each give one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from llm_uq.entailment.relations import Relations
from llm_uq.guard.objections import DECLINED, objection, only_chats, supports
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.fields import MissingValue
from llm_uq.kinds.json_schemas import find_breach
from llm_uq.kinds.table import KINDS, STRUCTURED, kind_shown_by
from llm_uq.methods.calculator import ScoreValues
from llm_uq.methods.scores import dissents
from llm_uq.records import Answers, Replies


@dataclass(frozen=True)
class FallbackOutcome:
    """What came of asking the fallback: the `failure` that left no answer, or any `objection` to it."""

    failure: str | None = None
    objection: str | None = None


@dataclass(frozen=True)
class Observation:
    """What is known of one answer.

    Attributes:
        failure: Why it could not be scored at all. Nothing else is then known.
        scores: The scores that have a value. `empty` has the reason for each of the others.
        parts: For each score of sentences or fields, a value for each.
        missing_parts: The places of the fields that only samples have.
        objection: What is wrong with the answer itself.
        breaks_its_schema: Whether that is a call to an unknown tool, or a value that a schema forbids.
        claims_nothing: Whether it only greets, thanks or asks back, as its samples do.
        supports: For each sample, whether it entails the answer. None where that pair is unknown.
        dissents: For each sample, whether it says otherwise. Empty if a pair is unknown.
        reply_counts: How many replies each source gave, and `source_failures` why one gave none.
        against: What speaks against the answer, in words, and `in_favour` what backs it.
        fallback: What the fallback gave, if it was asked.
    """

    kind: str = "short"
    failure: str | None = None
    scores: Mapping[str, float] = field(default_factory=dict)
    empty: Mapping[str, str] = field(default_factory=dict)
    parts: Mapping[str, Sequence[float | None]] = field(default_factory=dict)
    missing_parts: Sequence[int] = ()
    objection: str | None = None
    breaks_its_schema: bool = False
    claims_nothing: bool = False
    supports: Sequence[bool | None] = ()
    dissents: Sequence[bool] = ()
    reply_counts: Mapping[str, int] = field(default_factory=dict)
    source_failures: Mapping[str, str] = field(default_factory=dict)
    against: Sequence[str] = ()
    in_favour: Sequence[str] = ()
    fallback: FallbackOutcome | None = None

    def for_the_record(self) -> "Observation":
        """Keep what a later calibration reads. The reasons go, since a server's error may quote a secret."""
        return replace(self, empty={}, source_failures={}, against=(), in_favour=(), fallback=None)


def observe_answer(reading: AnswerParser, answers: Answers, relations: Relations) -> Observation:
    """Gather what the answer itself shows, without its scores."""
    is_chat = only_chats(reading.question.text, answers)
    fault = None if is_chat else objection(reading, answers.judged)
    if not fault and relations.refuses(reading.own_turn(answers.judged).text):
        fault = DECLINED
    return Observation(
        kind=reading.kind.name,
        objection=fault,
        breaks_its_schema=bool(fault and find_breach(answers.judged, reading.question.answer_format)),
        claims_nothing=is_chat,
        reply_counts=answers.reply_counts,
        source_failures={name: got.failure for name, got in answers.by_source.items() if got.failure},
    )


def observe(
    reading: AnswerParser, answers: Answers, relations: Relations, scored: ScoreValues
) -> Observation:
    """Gather what a calibration reads, from the answers, their known pairs and their scores."""
    observation = replace(
        observe_answer(reading, answers, relations),
        scores=scored.values,
        empty=scored.empty,
        parts=scored.parts,
    )
    if reading.kind is STRUCTURED and scored.parts:
        fields = enumerate(reading.fields(answers).fields)
        missing = [place for place, part in fields if part.value is MissingValue.MISSING]
        observation = replace(observation, missing_parts=missing)
    if not answers.samples or reading.excess(answers):
        return observation
    compared = relations.without_refusals(reading.compared(answers))
    pairs = relations.given(compared).answer_array(compared.judged, compared.samples)
    return replace(
        observation,
        supports=supports(compared, answers, relations),
        dissents=() if pairs is None else dissents(pairs).tolist(),
    )


def observe_fallback(reading: AnswerParser, replies: Replies) -> FallbackOutcome:
    """Read the fallback's reply.

    It may rightly be of another kind than the first answer, if none was named.
    """
    answer = replies.first
    if answer is None or not (answer.text or answer.withheld):
        return FallbackOutcome(failure=replies.failure or "its reply is empty")
    if answer.withheld == "tool":
        reading = replace(reading, kind=STRUCTURED)
    elif reading.is_detected:
        reading = replace(reading, kind=kind_shown_by(Answers([answer])) or KINDS["short"])
    return FallbackOutcome(objection=objection(reading, answer))
