"""Reasons not to accept an answer whatever its score.

A score of spread reads only the samples. It is low where they agree, also if the answer that is given is
empty, a refusal, or contradicted by them all.
"""

from collections.abc import Sequence

from llm_uq.entailment.relations import Relations
from llm_uq.kinds.absence import is_blank, is_withheld
from llm_uq.kinds.answer_parser import AnswerParser, ComparisonTexts
from llm_uq.kinds.json_schemas import find_breach
from llm_uq.kinds.statements import opening_sentence
from llm_uq.kinds.table import KINDS
from llm_uq.methods import table
from llm_uq.records import Answer, Answers
from llm_uq.text.pleasantries import claims_nothing, is_small_talk
from llm_uq.text.refusals import declines
from llm_uq.text.sentences import only_declines

DECLINED = "the model declined to answer"


def only_chats(question: str, answers: Answers) -> bool:
    """Say whether the reply claims nothing, as a greeting does, and most of its samples claim nothing either.

    A claim can be worded as a question to the user. Samples that answer show that an answer was due.
    """
    judged, samples = answers.judged, answers.other_samples
    if (
        judged.cut_off
        or judged.withheld
        or is_blank(judged.text)
        or not claims_nothing(question, judged.text)
    ):
        return False
    chatting = sum(is_small_talk(sample.text) or claims_nothing(question, sample.text) for sample in samples)
    return not samples or 2 * chatting > len(samples)


def objection(reading: AnswerParser, answer: Answer) -> str | None:
    """Return what is wrong with the answer itself, if anything is."""
    answer = reading.own_turn(answer)
    if is_blank(answer.text, reading.kind):
        return "the answer is empty"
    if answer.cut_off:
        return "the answer was cut off"
    if answer.withheld == "tool" and is_withheld(answer, reading.kind):
        return "the reply is a tool call"
    if answer.withheld == "refusal":
        return DECLINED
    if answer.withheld == "filter":
        return "the answer was stopped by a content filter"
    if breach := find_breach(answer, reading.question.answer_format):
        return breach
    if reading.kind.by_sentence:
        return DECLINED if only_declines(answer.text) else None
    said = reading.final(answer) if reading.kind.extract else opening_sentence(answer.text)
    if said is None:
        return "the reply has no final answer"
    is_in_words = reading.kind.rule != "structure"
    return DECLINED if is_in_words and declines(said) else None


def needs_support(scores: Sequence[str], kind: str | None) -> bool:
    """Say whether an answer must be entailed by some sample. No sample entails the whole of a long one."""
    return bool(table.inputs_read(scores) & table.OF_SAMPLES) and not KINDS[kind or "short"].by_sentence


def supports(compared: ComparisonTexts, answers: Answers, relations: Relations) -> list[bool | None]:
    """Return, for each sample, whether it entails the judged answer; None where that pair is unknown.

    A sample that is itself the judged answer is no support.
    """
    known = relations.given(compared).known
    supporting = list[bool | None]()
    for text in compared.samples:
        p = (1, 0, 0) if text == compared.judged else known.get((text, compared.judged))
        supporting.append(None if p is None else p[0] == max(p))
    if answers.judges_a_sample:
        supporting[0] = False
    return supporting
