"""Every judge. A new one is one function and one row; one that asks a model also has a prompt of its name."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pydantic import Field, PositiveInt, field_validator

from llm_uq import rules
from llm_uq.errors import suggest
from llm_uq.generation.asking import Reader, ask, is_settled, last_reading
from llm_uq.generation.ledger import Ledger
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request
from llm_uq.generation.sampler import Sampler, all_of
from llm_uq.hashing import digest, seed_for
from llm_uq.judging import match
from llm_uq.judging.field_labels import agrees
from llm_uq.judging.replies import read_rating, read_yes_or_no
from llm_uq.kinds.answer_parser import Case
from llm_uq.prompts import fill
from llm_uq.settings import Settings


@dataclass(frozen=True)
class Judgement:
    """A judgement says whether an answer is correct.

    `correct` is None if the answer is left unjudged, and `reason` then says why.
    """

    correct: bool | None
    rating: float | None = None
    reason: str | None = None
    # For a long answer that an LLM judged, the verdict on each sentence.
    sentences: list[bool | None] | None = None


UNREADABLE = "the judge's reply could not be read, or was on another scale"
_NO_REFERENCE = Judgement(None, reason="no reference")
_LONGEST_MATCH = 200  # characters of a reference that a long answer can be expected to repeat


def judge_by_match(case: Case) -> Judgement:
    """Judge with no model: by the final answer if there is one, or else by the reference's words."""
    if not case.references:
        return _NO_REFERENCE
    if case.settled is not None:
        return Judgement(case.settled)
    if case.open_prose:
        return Judgement(any(all(map(agrees, pairs)) for pairs in case.open_prose))
    if case.is_program:
        return Judgement(None, reason="'match' cannot judge a program; name a --judge-model, or give labels")
    if case.sentences is not None and min(map(len, case.references)) > _LONGEST_MATCH:
        return Judgement(None, reason="'match' cannot judge by a reference text; name a --judge-model")
    return Judgement(match.matches(case.question, case.answer, case.references))


def _by_label(case: Case) -> Judgement:
    return Judgement(case.label, reason="no label" if case.label is None else None)


@dataclass(frozen=True)
class JudgeKind:
    """One kind of judge. It decides by itself, or reads a rating from 0 to 100 out of a model's reply."""

    decide: Callable[[Case], Judgement] | None = None
    read: Reader | None = None
    rule: str | None = None


JUDGES = {
    "consistency": JudgeKind(read=read_rating, rule="readings"),
    "binary": JudgeKind(read=read_yes_or_no, rule="readings"),
    "match": JudgeKind(decide=judge_by_match, rule="match"),
    "given": JudgeKind(decide=_by_label),
}


class JudgeSettings(Settings):
    kind: str = "consistency"
    name: str | None = Field(default=None, pattern=r"^\w[\w.-]*$")
    model: Model | None = None
    threshold: float = Field(default=70, ge=0, lt=100)
    temperature: float = Field(default=0.1, ge=0)
    max_tokens: PositiveInt = 100

    @classmethod
    def from_shorthand(cls, text: str) -> dict[str, Any]:
        return {"kind": text}

    @field_validator("kind", mode="before")
    @classmethod
    def _known_kind(cls, kind: Any) -> Any:
        name = str(kind).strip().lower()
        if name not in JUDGES:
            raise ValueError(f"there is no judge '{kind}'. {suggest(kind, JUDGES)}")
        return name

    @property
    def title(self) -> str:
        return self.name or self.kind

    @property
    def asks_a_model(self) -> bool:
        return JUDGES[self.kind].read is not None

    @property
    def description(self) -> str:
        return f"{self.kind} ({self.model.title})" if self.model else self.kind


class Judge:
    """A judge decides whether answers are correct.

    With `last_resort`, a model is asked only where the final answers do not settle the verdict.
    """

    def __init__(
        self,
        settings: JudgeSettings,
        prompt: str,
        model_identity: str,
        seed: int,
        last_resort: bool = False,
        sentence_prompt: str = "",
    ) -> None:
        self._sentence_prompt = sentence_prompt
        self.settings, self._prompt, self._seed, self._last_resort = settings, prompt, seed, last_resort
        self._kind = JUDGES[settings.kind]
        self._model_identity = model_identity
        self.identity = self.identity_under(rules.VERSIONS[self._kind.rule] if self._kind.rule else "")

    def identity_under(self, rule_version: int | str) -> str:
        """Name all that determines its verdicts, under one version of its rule."""
        s = self.settings
        if not s.asks_a_model:
            return f"{s.kind}/{rule_version}"
        asking = (self._model_identity, self._prompt, self._seed, s.threshold, s.temperature, s.max_tokens)
        return f"{s.kind}/{digest(*asking, rule_version)}"

    def reader(self, case: Case) -> Reader:
        assert self._kind.read is not None
        return self._kind.read if case.sentences is None else read_yes_or_no

    def key(self, case: Case, identity: str | None = None) -> str:
        truth = case.label if self.settings.kind == "given" else sorted(case.references)
        settled = [] if case.settled is None else [case.settled, self._last_resort]
        split: list[Any] = [] if case.sentences is None else [case.sentences, self._sentence_prompt]
        if (case.open_prose or case.is_program) and not self.settings.asks_a_model:
            split += [case.open_prose, case.is_program]
        return digest(identity or self.identity, case.question, case.answer, truth, *settled, *split)

    def needs_model(self, case: Case) -> bool:
        is_settled = case.settled is not None and (self._last_resort or not case.answer)
        return self.settings.asks_a_model and bool(case.references) and not is_settled

    def requests(self, case: Case) -> list[Request]:
        """List the judge's requests: one per reference or, for a long answer, one per sentence."""
        s = self.settings
        seed = seed_for(self._seed, case.question, "judge")
        prompt = self._prompt
        shown = [(reference, case.answer) for reference in case.references]
        if case.sentences is not None:
            prompt = self._sentence_prompt
            shown = [("\n\n".join(case.references), x) for x in case.sentences]
        texts = (fill(prompt, question=case.question, reference=r, answer=answer) for r, answer in shown)
        asked = texts if self.needs_model(case) else ()
        return [Request(text, s.temperature, 1.0, s.max_tokens, seed, logprobs=0) for text in asked]

    def reply_behind(self, case: Case, ledger: Ledger) -> str | None:
        """Give the model's reply that the verdict rests on: of several references, the one rated highest.

        A long answer has a reply for each sentence. None if the model was not asked.
        """
        replies = [
            reading
            for request in self.requests(case)
            if (reading := last_reading(ledger, request, self.reader(case)))
        ]
        if not replies or case.sentences is not None:
            return "\n".join(text for text, _ in replies) or None
        text, rating = max(replies, key=lambda reading: reading[1] or 0)
        is_correct = (rating or 0) > self.settings.threshold
        return text if is_correct else next((text for text, rating in replies if rating is None), text)

    async def verdict(self, case: Case, sampler: Sampler | None, stored_only: bool = False) -> Judgement:
        """Judge the case. With `stored_only`, a reply that cannot be read is not asked for again."""
        if not self.needs_model(case):
            return (self._kind.decide or judge_by_match)(case)
        assert sampler is not None
        requests, read = self.requests(case), self.reader(case)
        if case.sentences is not None:
            rated = await all_of(ask(sampler, request, read, stored_only) for request in requests)
            return _of_sentences([None if rating is None else rating > 50 for rating in rated])
        # One reference that fits settles it. So what is stored is read first, and then the likeliest asked.
        is_free = [is_settled(sampler.ledger, request, read) for request in requests]
        is_likely = [
            len(requests) > 1 and match.matches(case.question, case.answer, [each])
            for each in case.references
        ]
        ratings: list[float | None] = []
        for place in sorted(
            range(len(requests)), key=lambda place: (not is_free[place], not is_likely[place])
        ):
            if is_free[place] or all((rating or 0) <= self.settings.threshold for rating in ratings):
                ratings.append(await ask(sampler, requests[place], read, stored_only))
        best = max((rating for rating in ratings if rating is not None), default=None)
        if best is not None and best > self.settings.threshold:
            return Judgement(True, best)
        if None in ratings:  # the unread one might have been the match
            return Judgement(None, reason=UNREADABLE)
        return Judgement(False, best)


def _of_sentences(verdicts: list[bool | None]) -> Judgement:
    """Combine the verdicts on sentences into one on the answer.

    A long answer is correct if all its sentences are.
    """
    if False in verdicts or (verdicts and all(verdicts)):
        return Judgement(False not in verdicts, sentences=verdicts)
    return Judgement(None, reason=UNREADABLE if verdicts else "the answer claims nothing", sentences=verdicts)
