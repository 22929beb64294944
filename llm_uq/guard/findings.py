"""Put the evidence on an answer into words: what speaks against it, and what backs it."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from llm_uq.arrays import Floats
from llm_uq.errors import excerpt
from llm_uq.guard.observation import Observation
from llm_uq.kinds.absence import DOUBTS, WOULD_CALL
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.part_scores import DOUBTFUL
from llm_uq.methods.scores import dissents
from llm_uq.recipe.part_checks import doubted_places
from llm_uq.records import Answers

# For each score of sentences or fields, whose evidence it is.
_WITNESSES = {
    "ungrounded": "the context",
    "field_dissent": "the samples",
    "unsupported": "the samples",
    "contradicted": "the samples",
    "second_opinion": "the second model",
    "consensus": "the two models",
}


class _Finding(NamedTuple):
    is_against: bool
    text: str


def with_findings(observation: Observation, evidence: Evidence, answers: Answers) -> Observation:
    """Add to an observation what its evidence says for and against the answer."""
    if evidence.excess:
        return observation
    findings = [*_count_calls(answers), *_weigh_evidence(observation, evidence, answers)]
    return replace(
        observation,
        against=[finding.text for finding in findings if finding.is_against],
        in_favour=[finding.text for finding in findings if not finding.is_against],
    )


def _count_calls(answers: Answers) -> Iterator[_Finding]:
    """Count the samples that call a tool, where the answer is in words."""
    calling = [sample for sample in answers.samples if sample.withheld == "tool"]
    if calling and not answers.judged.withheld:
        names = Counter(str(call.get("name")) for sample in calling for call in json.loads(sample.text))
        tools = excerpt(" or ".join(name for name, _ in names.most_common(3)), 100)
        yield _Finding(True, f"{len(calling)} of {len(answers.other_samples)} samples would call {tools}")


def _weigh_evidence(observation: Observation, evidence: Evidence, answers: Answers) -> Iterator[_Finding]:
    of_parts = _weigh_parts(observation, evidence)
    # Long answers are never the same as a whole, so where their sentences were checked, those speak for them.
    weighs_whole = not (evidence.is_long and of_parts.keys() - {"the context"}) and not evidence.incomparable
    if weighs_whole:
        yield from _weigh_whole(evidence, skipped=int(answers.judges_a_sample))
    for whose, finding in of_parts.items():
        if finding.is_against or not weighs_whole or whose == "the context":
            yield finding
    for key in ("p_true", "verbalised"):
        if key in observation.scores:
            is_against = observation.scores[key] > DOUBTFUL
            yield _Finding(
                is_against, f"the model itself {'doubts' if is_against else 'stands by'} it when asked"
            )


def _weigh_whole(evidence: Evidence, skipped: int) -> Iterator[_Finding]:
    """Compare the whole answer with the samples. The first is `skipped` if it is the answer itself."""
    if evidence.answer_entailment is not None:
        absences = evidence.absences[skipped:]
        yield from _count_dissent(
            evidence.answer_entailment[skipped:], absences, "", absences.count(WOULD_CALL)
        )
    elif evidence.clusters is not None and (count := len(set(evidence.clusters))) > 1:
        yield _Finding(True, f"the samples give {count} different answers")
    elif evidence.clusters is not None and evidence.answer in evidence.samples[skipped:]:
        yield _Finding(False, "the samples all agree")
    if evidence.second_entailment is not None:
        yield from _count_dissent(evidence.second_entailment, evidence.second_absences, "second model's ")


def _count_dissent(
    pairs: Floats, absences: Sequence[str | None], whose: str, already_counted: int = 0
) -> Iterator[_Finding]:
    """Count the samples that say otherwise. If none holds an answer, they are no evidence."""
    total = len(pairs)
    silent = sum(why not in (None, *DOUBTS) for why in absences)
    if silent == total:
        return
    otherwise = int(dissents(pairs).sum()) - silent - already_counted
    samples = f"{'the ' if whose else ''}{whose}{total} sample{'s' if total > 1 else ''}"
    if otherwise > 0:
        yield _Finding(True, f"{otherwise} of {samples} say{'s' if otherwise == 1 else ''} otherwise")
    if silent:
        yield _Finding(True, f"{silent} of {samples} hold{'s' if silent == 1 else ''} no answer")
    if otherwise <= 0 and not silent and not already_counted:
        yield _Finding(False, f"{total} of {samples} agree{'s' if total == 1 else ''}")


def _weigh_parts(observation: Observation, evidence: Evidence) -> dict[str, _Finding]:
    """Say, for each witness, how many of the sentences or fields it speaks against."""
    doubted: dict[str, set[int]] = {}
    for key, places in doubted_places(observation.parts).items():
        doubted.setdefault(_WITNESSES.get(key, key), set()).update(places)
    total = len(evidence.parts)
    part = "field" if evidence.is_structured else "sentence"
    findings = {}
    for whose, places in doubted.items():
        if total == 1:
            text = f"it is {'not ' if places else ''}backed by {whose}"
        elif places:
            verb = "is" if len(places) == 1 else "are"
            text = f"{len(places)} of {total} {part}s {verb} not backed by {whose}"
        else:
            text = f"its {part}s are backed by {whose}"
        findings[whose] = _Finding(bool(places), text)
    return findings
