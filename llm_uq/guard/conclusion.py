"""Carry a decision out: from an assessment to its result, by way of the fallback if need be."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace

from llm_uq.guard.assessor import Assessment
from llm_uq.guard.coverage import Circumstances, why_fallback_is_outside, why_not_covered
from llm_uq.guard.marking import kept_text, with_decisions
from llm_uq.guard.observation import observe_fallback
from llm_uq.guard.policy import Action, Decision, Stance, decide
from llm_uq.guard.result import Result
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import KINDS
from llm_uq.records import FALLBACK, Question, Replies


@dataclass
class FallbackState:
    """The name of a Scorer's or a service's fallback, and whether its latest reply voided the promise."""

    title: str
    is_failing: bool = False


def conclude(
    assessment: Assessment,
    circumstances: Circumstances,
    stance: Stance = Stance(),  # noqa: B008 (it is frozen)
) -> Result:
    """Decide on an answer that cannot be sent on, and give its result."""
    return _as_result(assessment, _decide(assessment, circumstances, stance))


async def conclude_or_send_on(
    assessment: Assessment,
    circumstances: Circumstances,
    stance: Stance,
    fallback: FallbackState,
    ask_fallback: Callable[[], Awaitable[Replies]],
) -> Result:
    """Decide on an answer, ask the fallback if that is the decision, and give the result."""
    stance = replace(stance, has_fallback=True, fallback_is_failing=fallback.is_failing)
    decision = _decide(assessment, circumstances, stance)
    if decision.action is not Action.SEND_ON:
        return _as_result(assessment, decision)
    replies = await ask_fallback()
    if assessment.guard and assessment.guard.calibration.fallback:
        fallback.is_failing = why_fallback_is_outside(assessment.guard, replies) is not None
    assessment = _with_fallback(assessment, replies)
    decision = _decide(assessment, circumstances, stance)
    result = _as_result(assessment, decision)
    if not (decision.gives_fallback and replies.first):
        return result
    return replace(
        result,
        answer=replies.first.text,
        answered_by=fallback.title,
        first_answer=result.answer,
        # These were about the first answer's text.
        final_answer=None,
        kept_text=None,
        sentences=[],
        fields=[],
    )


def _decide(assessment: Assessment, circumstances: Circumstances, stance: Stance) -> Decision:
    return decide(
        assessment.observation, assessment.guard, why_not_covered(assessment, circumstances), stance
    )


def _with_fallback(assessment: Assessment, replies: Replies) -> Assessment:
    item, reading = assessment.item, AnswerParser(Question("", ""), KINDS["short"])
    if item and assessment.recipe:
        reading = assessment.recipe.reading(item.question, item.answers)
        item = replace(item, answers=item.answers.with_replies({FALLBACK: replies}))
    observation = replace(assessment.observation, fallback=observe_fallback(reading, replies))
    return replace(assessment, item=item, observation=observation)


def _as_result(assessment: Assessment, decision: Decision) -> Result:
    result, guard = assessment.result, assessment.guard
    sentences = with_decisions(result.sentences, decision.parts)
    keeps_sentences = guard and guard.calibration.unit == "sentence" and decision.parts
    return replace(
        result,
        verdict=decision.verdict,
        why=decision.why,
        accepted=decision.accepted,
        reason=decision.reason,
        risk=decision.risk,
        covered=decision.covered,
        not_covered_because=list(decision.not_covered_because or ()),
        eligible=decision.is_eligible,
        sentences=sentences,
        fields=with_decisions(result.fields, decision.parts),
        kept_text=kept_text(result.answer, sentences) if keeps_sentences else None,
    )
