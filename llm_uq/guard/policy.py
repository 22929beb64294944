"""The decision: what happens to an answer. It is one pure function, and every interface calls it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import Literal, NamedTuple

import numpy as np

from llm_uq.guard.guard import Guard
from llm_uq.guard.objections import needs_support
from llm_uq.guard.observation import Observation
from llm_uq.stats.calibration.fitting import apply_rule

Verdict = Literal["accepted", "declined", "doubtful", "consistent", "unscored"]

NO_CLAIM = "the reply claims nothing"
EMPTY_SCORE = "the score is empty"
_UNSUPPORTED = "no sample supports the answer"
_NO_EVIDENCE = "there are no samples, no context and no second model to check the answer against"


class Action(Enum):
    """What is done with an answer."""

    # Give it, under the promise.
    GIVE = auto()
    DECLINE = auto()
    # Ask the fallback, and then decide again.
    SEND_ON = auto()
    # Give it, with no promise.
    LEAVE_UNCHECKED = auto()


@dataclass(frozen=True)
class Stance:
    """What the owner has chosen, and the state of the fallback.

    Attributes:
        declines_unscored: Whether an answer whose scoring failed is declined.
        declines_unaccepted: Whether every answer is declined that a calibration does not accept.
        has_fallback: Whether there is a fallback to ask, and `fallback_is_failing` whether it failed last.
    """

    declines_unscored: bool = False
    declines_unaccepted: bool = False
    has_fallback: bool = False
    fallback_is_failing: bool = False


class PartDecision(NamedTuple):
    """The decision on one sentence or field, with `accepted` and `risk` as for a whole answer."""

    risk: float | None
    accepted: bool | None


@dataclass(frozen=True)
class Decision:
    """An action, with all that is said of it.

    Attributes:
        reasons: The clauses of the sentence that says why.
        reason: Why the answer is not accepted, if a calibration or a failure is the cause.
        leaning: For an answer that is left unchecked, which way the evidence points.
        not_covered_because: Why the promise is not about this answer. None if there is no calibration.
        is_eligible: Whether the calibration leaves the answer to its score. None if none applies.
        gives_fallback: Whether the answer in question is the fallback's.
    """

    action: Action
    reasons: Sequence[str]
    reason: str | None = None
    risk: float | None = None
    leaning: Literal["doubtful", "consistent", "unscored"] = "unscored"
    not_covered_because: Sequence[str] | None = None
    parts: Sequence[PartDecision] = ()
    is_eligible: bool | None = None
    gives_fallback: bool = False

    @property
    def accepted(self) -> bool | None:
        return {Action.GIVE: True, Action.DECLINE: False}.get(self.action)

    @property
    def verdict(self) -> Verdict:
        if self.accepted is None:
            return self.leaning
        return "accepted" if self.accepted else "declined"

    @property
    def covered(self) -> bool | None:
        return None if self.not_covered_because is None else not self.not_covered_because

    @property
    def why(self) -> str:
        text = ", and ".join(dict.fromkeys(self.reasons)).rstrip(".")
        return f"{text[:1].upper()}{text[1:]}."


def decide(
    observation: Observation,
    guard: Guard | None = None,
    not_covered_because: Sequence[str] | None = None,
    stance: Stance = Stance(),
) -> Decision:
    """Decide what happens to an answer.

    It is accepted only if `not_covered_because`, which comes from `coverage.why_not_covered`, is empty. A
    calibration that does not cover it still declines what it would have declined.
    """
    decision = _decide_on_first(observation, guard, not_covered_because, stance)
    if stance.has_fallback:
        decision = _consider_fallback(decision, observation, guard, stance)
    if (
        decision.action is Action.LEAVE_UNCHECKED
        and decision.covered is not None
        and stance.declines_unaccepted
    ):
        reason = decision.reason or decision.reasons[0]
        reasons = ["only accepted answers are given", *decision.reasons]
        return replace(decision, action=Action.DECLINE, reason=reason, reasons=reasons)
    return decision


def _decide_on_first(
    observation: Observation, guard: Guard | None, uncovered: Sequence[str] | None, stance: Stance
) -> Decision:
    """Decide on the first model's answer."""
    applies = guard is not None and not observation.failure and guard.has_kind(observation.kind)
    if guard is None or not applies or observation.claims_nothing:
        decision = _weigh(observation, uncovered)
        is_unscored = not (observation.scores or observation.claims_nothing)
        if is_unscored and stance.declines_unscored:
            reason = decision.reason or decision.reasons[0]
            reasons = ["it could not be scored", reason]
            return replace(decision, action=Action.DECLINE, reason=reason, reasons=reasons)
        return replace(decision, is_eligible=False) if applies else decision

    ruling = _apply_calibration(observation, guard)
    is_covered = uncovered is not None and not uncovered
    if not is_covered:
        parts = [PartDecision(None, None if part.accepted else False) for part in ruling.parts]
        ruling = ruling._replace(risk=None, parts=parts)
    against = _list_doubts(observation)
    chance = [] if ruling.risk is None else [f"the chance that it is wrong is {ruling.risk:.0%}"]
    if ruling.refusal:
        reasons = [*(chance or [ruling.refusal]), *(against or [ruling.refusal]), *_no_promise(uncovered)]
        decision = Decision(Action.DECLINE, reasons, ruling.refusal, ruling.risk)
    elif not is_covered:
        decision = _weigh(observation, uncovered)
    else:
        (accepted,) = chance or ["the calibration accepts every part"]
        reasons = [accepted, *observation.in_favour]
        if against:
            reasons = [f"{accepted}, though {against[0]}", *against[1:]]
        decision = Decision(Action.GIVE, reasons, risk=ruling.risk)
    return replace(
        decision, not_covered_because=uncovered, parts=ruling.parts, is_eligible=ruling.is_eligible
    )


def _weigh(observation: Observation, uncovered: Sequence[str] | None) -> Decision:
    """Leave an answer unchecked, and say which way the evidence points.

    It is consistent only while nothing speaks against it.
    """
    unchecked = Decision(Action.LEAVE_UNCHECKED, (), not_covered_because=uncovered)
    if observation.failure:
        return replace(unchecked, reasons=[observation.failure], reason=observation.failure)
    if observation.claims_nothing:
        return replace(unchecked, reasons=[NO_CLAIM])
    why_unscored = None if observation.scores else next(iter(observation.empty.values()), None)
    unchecked = replace(unchecked, reason=why_unscored or (_as_clause(uncovered[0]) if uncovered else None))
    if against := _list_doubts(observation):
        return replace(unchecked, leaning="doubtful", reasons=[*against, *_no_promise(uncovered)])
    if observation.in_favour:
        return replace(
            unchecked, leaning="consistent", reasons=[*observation.in_favour, *_no_promise(uncovered)]
        )
    return replace(unchecked, reasons=[why_unscored or _NO_EVIDENCE, *_no_promise(uncovered)])


def _list_doubts(observation: Observation) -> Sequence[str]:
    """List what speaks against the answer. A fault of the answer itself makes the rest idle."""
    return [observation.objection] if observation.objection else observation.against


def _no_promise(uncovered: Sequence[str] | None) -> list[str]:
    return [f"no promise covers it ({_as_clause(uncovered[0])})"] if uncovered else []


def _as_clause(sentence: str) -> str:
    return f"{sentence[:1].lower()}{sentence[1:]}".rstrip(".")


class _Ruling(NamedTuple):
    """What a calibration would do if it covered the answer. It accepts unless there is a `refusal`."""

    refusal: str | None
    risk: float | None = None
    parts: Sequence[PartDecision] = ()
    is_eligible: bool = True


def _apply_calibration(observation: Observation, guard: Guard) -> _Ruling:
    calibration = guard.calibration
    parts = _apply_to_parts(observation, guard)
    if refusal := _why_declined_outright(observation, guard):
        return _Ruling(refusal, parts=parts, is_eligible=False)
    if guard.by_part:
        dropped = sum(not part.accepted for part in parts)
        doubts = f"{dropped} of {len(parts)} {calibration.unit}s are doubtful"
        return _Ruling(doubts if dropped else None, parts=parts)
    if calibration.adaptive:
        # Samples after the rule has stopped are never read, so those not drawn may be anything.
        most, drawn = len(calibration.adaptive.rule.rows) - 1, len(observation.dissents)
        dissents, supports = np.zeros((2, 1, most), dtype=bool)
        dissents[0, :drawn] = observation.dissents
        supports[0, :drawn] = list(map(bool, observation.supports))
        (risk,), (is_within,), (read,) = apply_rule(calibration, dissents, supports)
        if read == most and not supports.any():
            return _Ruling(_UNSUPPORTED, is_eligible=False)
    else:
        (risk,), (is_within,), _ = apply_rule(calibration, np.array([observation.scores[guard.score]]))
    if calibration.threshold is None:
        return _Ruling("the calibration supports no threshold for its bound", float(risk))
    return _Ruling(None if is_within else "the score is above the calibration's threshold", float(risk))


def _why_declined_outright(observation: Observation, guard: Guard) -> str | None:
    """Say why an answer is declined whatever its score, if it is."""
    if observation.objection:
        return observation.objection
    for source in guard.witnesses:
        if not observation.reply_counts.get(source.name):
            return observation.source_failures.get(source.name, f"there are no {source.name} samples")
    if guard.score not in observation.scores:
        why = observation.empty.get(guard.score)
        return f"{EMPTY_SCORE}: {why}" if why else EMPTY_SCORE
    checks_support = not (guard.by_part or guard.calibration.adaptive)
    if checks_support and needs_support(guard.scores, observation.kind) and not any(observation.supports):
        return _UNSUPPORTED
    return None


def _apply_to_parts(observation: Observation, guard: Guard) -> list[PartDecision]:
    """Decide on each sentence or field, if the calibration is for those.

    One without the score is not kept.
    """
    if not guard.by_part:
        return []
    values = observation.parts.get(guard.score, [None])
    risks, within, _ = apply_rule(guard.calibration, np.array([value or 0.0 for value in values]))
    decisions = []
    for place, value in enumerate(values):
        if value is None or observation.breaks_its_schema:
            decisions.append(PartDecision(None, False))
        else:
            risk = None if place in observation.missing_parts else float(risks[place])
            decisions.append(PartDecision(risk, bool(within[place])))
    return decisions


def _consider_fallback(
    first: Decision, observation: Observation, guard: Guard | None, stance: Stance
) -> Decision:
    """Send an answer on if it is in doubt or, once the fallback was asked, decide which answer is given.

    A promise about all answers counted on the fallback for each answer that is not accepted. While the
    fallback fails, that promise is void, so even an answer that would be kept tries it first.
    """
    promises_all = bool(guard and guard.calibration.fallback and first.covered)
    is_in_doubt = first.verdict in ("declined", "doubtful")
    if guard and guard.calibration.fallback and first.is_eligible is False:
        is_in_doubt = True
    fallback = observation.fallback
    if fallback is None:
        is_wasted = stance.declines_unaccepted and first.covered is not None and not promises_all
        if (is_in_doubt and not is_wasted) or (promises_all and stance.fallback_is_failing):
            return replace(first, action=Action.SEND_ON)
        return first
    if not is_in_doubt:
        return first
    if fallback.failure:
        failure = f"the fallback gave no answer ({fallback.failure.rstrip('.')})"
        return replace(first, reasons=[*_without_promise(first), failure])

    doubts = ", and ".join(dict.fromkeys(_without_promise(first)))
    sent_on = f"the fallback answered, since the first answer was in doubt ({doubts})"
    uncovered = first.not_covered_because
    if first.covered and not (promises_all and guard and guard.calibration.threshold is not None):
        uncovered = ["The promise is not about the fallback's answers."]
    elif first.covered and fallback.objection:
        uncovered = [f"The promise is not about this reply of the fallback: {fallback.objection}."]
    unchecked = Decision(
        Action.LEAVE_UNCHECKED,
        [sent_on, *_no_promise(uncovered)],
        not_covered_because=uncovered,
        is_eligible=first.is_eligible,
        gives_fallback=True,
    )
    if fallback.objection:
        reasons = [sent_on, f"its own reply has a fault ({fallback.objection})"]
        if guard:
            return replace(unchecked, action=Action.DECLINE, reasons=reasons, reason=fallback.objection)
        return replace(unchecked, leaning="doubtful", reasons=reasons)
    if unchecked.covered:
        return replace(unchecked, action=Action.GIVE, reasons=[sent_on, "the promise covers it"])
    return unchecked


def _without_promise(decision: Decision) -> list[str]:
    """List a decision's reasons, less the one that says that no promise covers it."""
    return [reason for reason in decision.reasons if reason not in _no_promise(decision.not_covered_because)]
