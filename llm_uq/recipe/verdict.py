"""Give one verdict on an answer, with one sentence that says why. Every page, header and result shows this.

An answer is `consistent` only while nothing that we hold speaks against it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from llm_uq.arrays import Floats
from llm_uq.kinds.absence import REFUSED
from llm_uq.methods.calculator import ScoreValues
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.part_scores import DOUBTFUL
from llm_uq.methods.scores import dissents
from llm_uq.recipe.objections import NO_CLAIM

Verdict = Literal["accepted", "declined", "doubtful", "consistent", "unscored"]

# For each score of sentences or fields, whose evidence it is.
_WITNESSES = {
    "ungrounded": "the context",
    "field_dissent": "the samples",
    "unsupported": "the samples",
    "contradicted": "the samples",
    "second_opinion": "the second model",
    "consensus": "the two models",
}
_NO_EVIDENCE = "there are no samples, no context and no second model to check the answer against"


@dataclass(frozen=True)
class Decision:
    """An answer is accepted if there is no `reason` to decline it. One declined outright has no risk."""

    risk: float | None
    reason: str | None


class Explained(NamedTuple):
    verdict: Verdict
    why: str


class _Finding(NamedTuple):
    is_against: bool
    text: str


def give_verdict(
    evidence: Evidence,
    scored: ScoreValues,
    objection: str | None,
    answer_is_a_sample: bool,
    decision: Decision | None = None,
    is_covered: bool = True,
) -> Explained:
    """Weigh all the evidence on an answer.

    `objection` is what is wrong with the answer itself. A calibration's `decision` is the verdict only if the
    calibration covers the request.
    """
    if objection == NO_CLAIM:
        return explain("unscored", NO_CLAIM)
    findings = [] if evidence.excess else list(_list_findings(evidence, scored, answer_is_a_sample))
    against = [objection] if objection else [each.text for each in findings if each.is_against]
    in_favour = [each.text for each in findings if not each.is_against]
    if decision and is_covered:
        return _explain_decision(decision, against, in_favour)
    if decision and decision.reason and decision.risk is not None:
        against.append("a calibration for other requests would decline it")
    if against:
        return explain("doubtful", *against)
    if in_favour:
        return explain("consistent", *in_favour)
    return explain(
        "unscored", _NO_EVIDENCE if scored.values else next(iter(scored.empty.values()), _NO_EVIDENCE)
    )


def explain(verdict: Verdict, *reasons: str) -> Explained:
    """Join the reasons into one sentence."""
    text = ", and ".join(dict.fromkeys(reasons)).rstrip(".")
    return Explained(verdict, f"{text[:1].upper()}{text[1:]}.")


def _explain_decision(decision: Decision, against: list[str], in_favour: list[str]) -> Explained:
    chance = [] if decision.risk is None else [f"the chance that it is wrong is {decision.risk:.0%}"]
    if decision.reason:
        return explain("declined", *(chance or [decision.reason]), *(against or [decision.reason]))
    accepted = chance[0] if chance else "the calibration accepts every part"
    if against:
        return explain("accepted", f"{accepted}, though {against[0]}", *against[1:])
    return explain("accepted", accepted, *in_favour)


def _list_findings(evidence: Evidence, scored: ScoreValues, answer_is_a_sample: bool) -> Iterator[_Finding]:
    of_parts = _weigh_parts(evidence, scored)
    # Long answers are never the same as a whole, so where their sentences were checked, those speak for them.
    weighs_whole = not (evidence.is_long and of_parts.keys() - {"the context"}) and not evidence.incomparable
    if weighs_whole:
        skipped = int(answer_is_a_sample)
        if evidence.answer_entailment is not None:
            yield from _count_dissent(evidence.answer_entailment[skipped:], evidence.absences[skipped:], "")
        elif evidence.clusters is not None and (count := len(set(evidence.clusters))) > 1:
            yield _Finding(True, f"the samples give {count} different answers")
        elif evidence.clusters is not None and evidence.answer in evidence.samples[skipped:]:
            yield _Finding(False, "the samples all agree")
        if evidence.second_entailment is not None:
            yield from _count_dissent(evidence.second_entailment, evidence.second_absences, "second model's ")
    yield from (
        each
        for whose, each in of_parts.items()
        if each.is_against or not weighs_whole or whose == "the context"
    )
    for key in ("p_true", "verbalised"):
        if key in scored.values:
            is_against = scored.values[key] > DOUBTFUL
            yield _Finding(
                is_against, f"the model itself {'doubts' if is_against else 'stands by'} it when asked"
            )


def _count_dissent(pairs: Floats, absences: Sequence[str | None], whose: str) -> Iterator[_Finding]:
    """Count the samples that say otherwise. If none holds an answer, they are no evidence."""
    total = len(pairs)
    silent = sum(why not in (None, REFUSED) for why in absences)
    if silent == total:
        return
    otherwise = int(dissents(pairs).sum()) - silent
    samples = f"{'the ' if whose else ''}{whose}{total} sample{'s' if total > 1 else ''}"
    if otherwise > 0:
        yield _Finding(True, f"{otherwise} of {samples} say{'s' if otherwise == 1 else ''} otherwise")
    if silent:
        yield _Finding(True, f"{silent} of {samples} hold{'s' if silent == 1 else ''} no answer")
    if otherwise <= 0 and not silent:
        yield _Finding(False, f"{total} of {samples} agree{'s' if total == 1 else ''}")


def _weigh_parts(evidence: Evidence, scored: ScoreValues) -> dict[str, _Finding]:
    """Say, for each witness, how many of the sentences or fields it speaks against."""
    doubted: dict[str, set[int]] = {}
    for key, values in scored.parts.items():
        if key != "consensus" or "second_opinion" not in scored.parts:
            places = {place for place, value in enumerate(values) if (value or 0) > DOUBTFUL}
            doubted.setdefault(_WITNESSES.get(key, key), set()).update(places)
    total = len(evidence.parts)
    part = "field" if evidence.is_structured else "sentence"
    found = {}
    for whose, places in doubted.items():
        if total == 1:
            text = f"it is {'not ' if places else ''}backed by {whose}"
        elif places:
            verb = "is" if len(places) == 1 else "are"
            text = f"{len(places)} of {total} {part}s {verb} not backed by {whose}"
        else:
            text = f"its {part}s are backed by {whose}"
        found[whose] = _Finding(bool(places), text)
    return found
