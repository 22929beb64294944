"""Reasons to decline an answer whatever its score. The guard applies them, and `calibrate` certifies them.

A score of spread reads only the samples. It is low where they agree, also if the answer that is given is
empty, a refusal, or contradicted by them all.
"""

from collections.abc import Sequence

from llm_uq.entailment.relations import Relations
from llm_uq.kinds.absence import is_blank, is_withheld
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.statements import opening_sentence
from llm_uq.kinds.table import KINDS
from llm_uq.methods import table
from llm_uq.recipe.sources.table import sources_read_by
from llm_uq.records import Answer, Answers
from llm_uq.text.pleasantries import claims_nothing
from llm_uq.text.refusals import declines
from llm_uq.text.sentences import only_declines

_DECLINED = "the model declined to answer"
UNSUPPORTED = "no sample supports the answer"
# Such a reply is not accepted, since no promise is about it. It is not declined either.
NO_CLAIM = "the reply claims nothing"


def why_declined(
    reading: AnswerParser,
    answers: Answers,
    scores: Sequence[str],
    why_empty: str | None,
    supporting: Sequence[bool | None] | None,
) -> str | None:
    """Say why an answer is declined whatever its score, live or in a replay. None if its score decides.

    `scores` are those that the calibration reads. `supporting` is None if no support is needed.
    """
    if reason := objection(reading, answers.judged):
        return reason
    for source in sources_read_by(scores):
        replies = answers.replies(source.name)
        if source.asks == "helpers" and not replies.answers:
            return replies.failure or f"there are no {source.name} samples"
    if why_empty:
        return why_empty
    return UNSUPPORTED if supporting is not None and not any(supporting) else None


def objection(reading: AnswerParser, answer: Answer) -> str | None:
    """Return what is wrong with the answer itself, if anything is."""
    if is_blank(answer.text):
        return "the answer is empty"
    if answer.cut_off:
        return "the answer was cut off"
    if answer.withheld == "tool" and is_withheld(answer, reading.kind):
        return "the reply is a tool call"
    if answer.withheld == "refusal":
        return _DECLINED
    if claims_nothing(reading.question.text, answer.text):
        return NO_CLAIM
    if reading.kind.by_sentence:
        return _DECLINED if only_declines(answer.text) else None
    said = reading.final(answer) if reading.kind.extract else opening_sentence(answer.text)
    if said is None:
        return "the reply has no final answer"
    is_in_words = reading.kind.rule != "structure"
    return _DECLINED if is_in_words and declines(said) else None


def needs_support(scores: Sequence[str], kind: str | None) -> bool:
    """Say whether an answer must be entailed by some sample. No sample entails the whole of a long one."""
    return bool(table.inputs_read(scores) & table.OF_SAMPLES) and not KINDS[kind or "short"].by_sentence


def supports(reading: AnswerParser, answers: Answers, relations: Relations) -> list[bool | None]:
    """Return, for each sample, whether it entails the judged answer; None where that pair is unknown.

    A sample that is itself the judged answer is no support.
    """
    compared = reading.compared(answers)
    known = relations.given(compared).known
    found = list[bool | None]()
    for text in compared.samples:
        p = (1, 0, 0) if text == compared.judged else known.get((text, compared.judged))
        found.append(None if p is None else p[0] == max(p))
    if answers.judges_a_sample:
        found[0] = False
    return found
