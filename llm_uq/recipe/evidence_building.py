"""Where answers become evidence, for a run, a Scorer and the service alike."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from llm_uq.arrays import Floats
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.relations import Relations
from llm_uq.entailment.support.checks import Check
from llm_uq.entailment.support.word_overlap import measure_word_overlap
from llm_uq.generation.quality import find_spoiled_logprobs
from llm_uq.kinds.absence import is_blank, is_withheld
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.json_values import looks_like_json
from llm_uq.kinds.table import Kind
from llm_uq.methods import table
from llm_uq.methods.evidence import Evidence
from llm_uq.recipe.field_evidence import with_fields
from llm_uq.recipe.part_checks import Checks
from llm_uq.recipe.sources.table import SOURCES, read_values
from llm_uq.records import SECOND, Answer, Answers


def build_evidence(
    reading: AnswerParser, answers: Answers, checks: Checks, relations: Relations, reads: frozenset[str]
) -> Evidence:
    """Build the evidence that scores read, from the answers and their pairs.

    Of the inputs that come from pairs, only those in `reads` are filled in.
    """
    answers = answers.mapped(reading.own_turn)
    compared = relations.without_refusals(reading.compared(answers))
    if relations.unknown_refusals(compared):
        reads = frozenset()
    judged = _if_said(answers.judged, reading.kind)
    pairs = relations.given(compared)
    texts = compared.samples
    absences = compared.absences[:-1]
    logprobs = [sample.logprobs for sample in answers.samples if sample.logprobs]
    tokens = [sample.tokens for sample in answers.samples if sample.tokens]
    greedy = _if_said(answers.greedy, reading.kind)
    spoiled = find_spoiled_logprobs(answers)
    has_finals = reading.kind.extract is not None
    count = len(checks.claims)
    of_samples = relations.support_array(checks.samples, count) if table.SAMPLE_SUPPORT in reads else None
    of_context = relations.support_array(checks.context, count) if table.CONTEXT_SUPPORT in reads else None
    of_second = relations.support_array(checks.second, count) if table.SECOND_SUPPORT in reads else None
    values = read_values(SOURCES, answers)
    parts = [claim.statement for claim in checks.claims]
    if compared.fields is not None:
        parts = [field.statement for field in compared.fields.fields]
    spent = [reply.spent_tokens for reply in answers.own_replies if reply.spent_tokens]
    silent = compared.second_absences
    evidence = Evidence(
        question=reading.question.text,
        samples=[sample.text for sample in answers.samples],
        answer=answers.judged.text,
        clusters=pairs.clusters(texts)[0] if reads & {table.CLUSTERS, table.GRAPH} else None,
        entailment=pairs.array(texts) if table.GRAPH in reads else None,
        answer_entailment=pairs.answer_array(compared.judged, texts) if table.ANSWER_GRAPH in reads else None,
        token_logprobs=logprobs if len(logprobs) == len(texts) else None,
        greedy_token_logprobs=greedy.logprobs,
        answer_token_logprobs=judged.logprobs,
        tokens=tokens if len(tokens) == len(texts) else None,
        greedy_tokens=greedy.tokens,
        answer_tokens=judged.tokens,
        rival_tokens=judged.rival_tokens,
        state_products=_gram_matrix(answers.samples),
        spent_tokens=spent if len(spent) == len(answers.own_replies) else None,
        columns=reading.question.columns,
        p_true=values[table.SELF_CHECK],
        stated_confidence=values[table.STATED],
        source_values=values,
        why_missing=_why_missing(answers) | spoiled,
        rivals=judged.rivals,
        rauq=judged.inside.rauq if judged.inside else None,
        final_answers=compared.finals[:-1] if has_finals else None,
        final_answer=compared.finals[-1] if has_finals else None,
        absences=absences,
        parts=parts,
        sentences=parts,
        sample_support=_zero_absent(of_samples, absences),
        context_support=of_context,
        sample_overlap=_zero_absent(_overlap(checks.samples), absences) if checks.is_blended else None,
        context_overlap=_overlap(checks.context) if checks.is_blended else None,
        has_covering_support=any(check.excerpts == "covering" for check in checks.context),
        is_long=reading.kind.by_sentence,
        second_samples=[sample.text for sample in answers.second_samples],
        second_failure=answers.replies(SECOND).failure,
        second_absences=silent,
        second_entailment=pairs.answer_array(compared.judged, compared.second)
        if table.SECOND_GRAPH in reads
        else None,
        second_support=_zero_absent(of_second, silent),
        second_overlap=_zero_absent(_overlap(checks.second), silent) if checks.is_blended else None,
        field_support=np.empty((0, 0, 2)),
        only_samples_call=answers.judged.withheld != "tool"
        and {sample.withheld for sample in answers.samples} == {"tool"}
        and not looks_like_json(answers.judged.text),
        excess=reading.excess(answers),
        incomparable=compared.incomparable,
    )
    if spoiled:
        evidence = replace(evidence, **dict.fromkeys(spoiled))  # type: ignore[arg-type]
    if compared.fields is None:
        return evidence
    return with_fields(evidence, reading.question, compared.fields, relations)


def _gram_matrix(samples: Sequence[Answer]) -> Floats | None:
    """Put together the products of the samples' states, if all were drawn in one request."""
    rows = [sample.state_products or () for sample in samples]
    if not rows or any(len(row) != place + 1 for place, row in enumerate(rows)):
        return None
    lower = np.array([[*row, *[0.0] * (len(rows) - len(row))] for row in rows])
    return np.asarray(lower + np.tril(lower, -1).T)


def _why_missing(answers: Answers) -> dict[str, str]:
    """Give the reason to show for each input that comes from a request, should it be missing."""
    reasons = {
        each.inputs[0]: answers.replies(each.name).failure or each.unreadable for each in SOURCES if each.read
    }
    return {**reasons, **answers.lost}


def _if_said(reply: Answer | None, kind: Kind) -> Answer:
    """Return how sure a model was of saying nothing is no confidence in an answer, so those log-probs go."""
    return Answer("") if reply is None or is_withheld(reply, kind) or is_blank(reply.text, kind) else reply


def _overlap(checks: Sequence[Check]) -> Floats:
    found = measure_word_overlap(
        [[Pair("", check.premise, part) for part in check.parts] for check in checks]
    )
    return np.array([[each and each.entailment for each in sentences] for sentences in found], dtype=float)


def _zero_absent(support: Floats | None, absences: Sequence[str | None]) -> Floats | None:
    """Set to 0 the support of each sample that holds no answer.

    A sample with no answer neither supports nor contradicts. The premises are the last samples.
    """
    if support is not None and len(support):
        support[[why is not None for why in absences[len(absences) - len(support) :]]] = 0
    return support
