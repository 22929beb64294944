"""What a source of evidence is, and what it is told of a question."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal

from llm_uq.generation.protocol import Request
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.records import Answer, Answers, Question


@dataclass(frozen=True)
class Inquiry:
    """An inquiry holds all that a source may use to word its request.

    Attributes:
        question: The question, with the parts that the model was sent.
        word_sampling: Words the request for the model's own samples. Call it only if a model is asked the
            question or about its answer, since otherwise the recipe has no question prompt.
        word_answer: Likewise, for the model's own best guess.
        prompts: The recipe's prompts, by name.
        seed: A seed for this source and this question.
        answers: The model's answers, and `reading` how they are read. None before they are there.
    """

    question: Question
    word_sampling: Callable[[], Request]
    word_answer: Callable[[], Request]
    prompts: Mapping[str, str]
    seed: int
    answers: Answers | None
    reading: AnswerParser | None


@dataclass(frozen=True)
class Source:
    """A source is one more request about a question, whose replies scores can read.

    Attributes:
        name: Its replies are in `Answers.by_source` under this name.
        title: What it gives, as messages say it.
        request: Words the request, or gives None if there is nothing to ask.
        inputs: The inputs of scores that it feeds. It is asked only if a chosen score reads one.
        switch: A setting that turns it on, for a source that feeds no input of its own.
        asks: Which model is asked: the "own" one that answers; the "judge" if there is one, and else the
            own; or "helpers", the models that a config or a Scorer is given under the source's name.
        follows_answer: Whether it is about the judged answer. If not, it is asked while the model answers.
        samples: How many replies each model gives, unless the setting NAME_samples says otherwise.
        prompt: The name of its prompt.
        read: Turns its reply into the number that scores read, or into None if that cannot be done.
        unreadable: Why there is no such number.
        joins_default: The scores that are added to the default ones if it has a model, or given replies.
        column: Its column in an answers file, if it has one of its own.
        stands_in: Whether its reply may be given in place of the model's answer. No score reads it then. A
            run asks it every question, and a Scorer or the service only those whose answer is in doubt.
    """

    name: str
    title: str
    request: Callable[[Inquiry], Request | None]
    inputs: tuple[str, ...] = ()
    switch: str | None = None
    asks: Literal["own", "judge", "helpers"] = "own"
    follows_answer: bool = True
    samples: int = 1
    prompt: str | None = None
    read: Callable[[Answer], float | None] | None = None
    unreadable: str = "the reply could not be read"
    joins_default: tuple[str, ...] = ()
    column: str | None = None
    stands_in: bool = False
