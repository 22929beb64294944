"""Ask the model about its own answer: whether it is true, for P(True), and how likely that is in words."""

import math
from collections.abc import Sequence

from llm_uq.generation.protocol import Request
from llm_uq.judging.replies import read_rating
from llm_uq.methods import table
from llm_uq.prompts import fill
from llm_uq.recipe.sources.source import Inquiry, Source
from llm_uq.recipe.wording import fill_template
from llm_uq.records import Answer, Message

_LISTED_TOKENS = 20
# Room for markup such as "**" before the word.
_VERDICT_TOKENS = 4


def word_follow_up(inquiry: Inquiry, prompt: str) -> str | Sequence[Message]:
    """Fill the prompt of this name. If the question had a system message or turns, it continues that chat."""
    question, answers, chat = inquiry.question, inquiry.answers, inquiry.word_sampling().messages
    assert answers is not None
    continues = len(chat) > 1
    text = fill(
        inquiry.prompts[prompt],
        question=question.text if continues else fill_template(question, "{question}", inquiry.prompts),
        samples="\n".join(sample.text for sample in answers.samples),
        answer=answers.judged.text,
    )
    if not continues:
        return text
    return [*chat, {"role": "assistant", "content": answers.judged.text}, {"role": "user", "content": text}]


def _ask_if_true(inquiry: Inquiry) -> Request:
    prompt = word_follow_up(inquiry, "p_true")
    return Request(prompt, 0.0, 1.0, _VERDICT_TOKENS, inquiry.seed, logprobs=_LISTED_TOKENS)


def read_probability_true(reply: Answer) -> float | None:
    """Weigh True against False as the reply's first word, if either was listed."""
    weight = {"true": 0.0, "false": 0.0}
    for token, logprob in (reply.first_token or {}).items():
        word = token.strip(' *"\n▁Ġ').lower()
        if word in weight:
            weight[word] += math.exp(min(logprob, 0))
    total = sum(weight.values())
    return weight["true"] / total if total else None


def _ask_confidence(inquiry: Inquiry) -> Request:
    return Request(word_follow_up(inquiry, "verbalised"), 0.0, 1.0, 100, inquiry.seed, logprobs=0)


def _read_confidence(reply: Answer) -> float | None:
    rating = None if reply.cut_off else read_rating(reply.text, "")
    return None if rating is None else rating / 100


SELF_CHECK = Source(
    name="self_check",
    title="a self-check",
    request=_ask_if_true,
    inputs=(table.SELF_CHECK,),
    prompt="p_true",
    read=read_probability_true,
    unreadable="no probability of True or False from the model",
)
CONFIDENCE = Source(
    name="confidence",
    title="a stated confidence",
    request=_ask_confidence,
    inputs=(table.STATED,),
    prompt="verbalised",
    read=_read_confidence,
    unreadable="no confidence could be read from the model's reply",
)
