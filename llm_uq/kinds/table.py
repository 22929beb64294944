"""Every kind of answer. A new kind is its functions and one row."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated

from pydantic import BeforeValidator

from llm_uq.errors import suggest
from llm_uq.kinds import choice, code, exact, reasoned
from llm_uq.kinds.json_values import looks_like_json, structure
from llm_uq.records import Answer, Answers, Question
from llm_uq.text.sameness import same_answer, same_final_answer


@dataclass(frozen=True, eq=False)
class Kind:
    """A kind says which part of a reply is the answer, and when two answers are the same.

    Without `extract`, the answer is the whole reply.
    """

    name: str
    prompt: str
    max_tokens: int
    # The final answer of a reply, given whether the reply was cut off; None if it has none.
    extract: Callable[[Question, str, bool], str | None] | None = None
    # Whether two answers to a question are the same; None leaves that to entailment or the judge.
    same: Callable[[str, str, str], bool | None] = same_answer
    # Whether it is scored and judged sentence by sentence.
    by_sentence: bool = False

    @property
    def has_parts(self) -> bool:
        """Say whether its parts get scores of their own: its sentences, or its fields."""
        return self.by_sentence or self is STRUCTURED

    @property
    def rule(self) -> str:
        """Return the rule that finds and compares its final answers."""
        return "structure" if self in (STRUCTURED, CODE, EXACT) else "final_answers"


def _conclusion(question: Question, reply: str, cut_off: bool) -> str | None:
    return reasoned.final_answer(question.text, reply, cut_off)


def _option(question: Question, reply: str, cut_off: bool) -> str | None:
    return choice.read_chosen_option(reply, choice.options_of(question), cut_off)


def _value(question: Question, reply: str, cut_off: bool) -> str | None:
    found = structure(reply)
    return found.text if found else None


def _program(question: Question, reply: str, cut_off: bool) -> str | None:
    return code.program_in(reply, cut_off)


def _literal(question: Question, reply: str, cut_off: bool) -> str | None:
    return exact.exact_answer(reply, cut_off)


STRUCTURED = Kind("structured", "structured", 1024, _value, lambda question, first, second: None)
CODE = Kind("code", "code", 1024, _program, lambda question, first, second: code.same_program(first, second))
EXACT = Kind("exact", "exact", 256, _literal, lambda question, first, second: first == second)
KINDS = {
    kind.name: kind
    for kind in [
        Kind("short", "question", 100),
        Kind("reasoned", "reasoned", 1024, _conclusion, same_final_answer),
        Kind("choice", "choice", 1024, _option, lambda question, first, second: first == second),
        Kind("long", "long", 512, by_sentence=True),
        STRUCTURED,
        CODE,
        EXACT,
    ]
}


def kind_for(name: str | None, has_choices: bool) -> Kind:
    """Return the kind that is named; with options to choose from and no kind named, `choice`."""
    return KINDS["choice" if has_choices and name in (None, "reasoned") else name or "short"]


def kind_shown_by(answers: Answers) -> Kind | None:
    """Return EXACT for literals; or STRUCTURED or CODE, if the answer or most samples look like that.

    An agent may rightly speak where its samples call a tool, so their calls do not count.
    """
    judged = answers.judged
    if not judged.withheld and exact.look_exact(judged.text, [each.text for each in answers.other_samples]):
        return EXACT
    if kind := _looks(judged):
        return kind
    looks = [None if sample.withheld == "tool" else _looks(sample) for sample in answers.samples]
    return next((kind for kind in (STRUCTURED, CODE) if 2 * looks.count(kind) > len(looks)), None)


def _looks(reply: Answer) -> Kind | None:
    if reply.withheld == "tool" or (reply.text.startswith(("{", "[")) and looks_like_json(reply.text)):
        return STRUCTURED
    return CODE if code.looks_like_code(reply.text) else STRUCTURED if looks_like_json(reply.text) else None


def _known_kind(name: object) -> str:
    tidy = str(name).strip().lower()
    if tidy not in KINDS:
        raise ValueError(f"there is no kind of answer '{name}'. {suggest(name, KINDS)}")
    return tidy


KindName = Annotated[str, BeforeValidator(_known_kind)]
