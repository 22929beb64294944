"""The records that move through the pipeline."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Literal

from llm_uq.hashing import digest

# One turn of a chat, in OpenAI's format.
Message = dict[str, Any]

# Servers write -9999 for a log-prob that they do not have.
_PLACEHOLDER = -9999.0
# Rounding can leave a certain token a hair above 0.
_ROUNDING = 1e-3
_PARTS = ("messages", "system", "context", "choices", "answer_format")
_REST = ("sentences", "sentence_correct", "served")


@dataclass(frozen=True, slots=True)
class Inside:
    """What a model held as it wrote an answer. `weights` is a fingerprint of that model.

    `states` has a packed vector for each of a few middle layers. `rauq` is None if it has no attention.
    """

    weights: str
    states: Sequence[str]
    rauq: float | None


@dataclass(frozen=True, slots=True)
class Answer:
    text: str
    logprobs: Sequence[float] | None = None
    cut_off: bool = False
    # The likeliest first tokens and their log-probs, where they were asked for.
    first_token: dict[str, float] | None = None
    # For each token, the log-probs of the likeliest ones in its place, where they were asked for.
    rivals: Sequence[Sequence[float]] | None = None
    # Set if a content filter stopped the reply, or if the model called tools; `text` is then its calls.
    withheld: Literal["filter", "tool"] | None = None
    inside: Inside | None = None
    # The texts that go with `logprobs` and with `rivals`, where the model listed them.
    tokens: Sequence[str] | None = None
    rival_tokens: Sequence[Sequence[str]] | None = None

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"text": self.text}
        for name in ("logprobs", "tokens", "first_token", "rivals", "rival_tokens"):
            if getattr(self, name) is not None:
                stored[name] = getattr(self, name)
        if self.cut_off:
            stored["cut_off"] = True
        if self.withheld:
            stored["withheld"] = self.withheld
        if self.inside:
            stored["inside"] = asdict(self.inside)
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Answer":
        answer = cls(**stored)
        return replace(answer, inside=Inside(**stored["inside"])) if "inside" in stored else answer


@dataclass(frozen=True, slots=True)
class Second:
    """Other models' samples of the same question, or the `failure` that left none.

    `models` names the model of each sample, where that is known.
    """

    samples: Sequence[Answer] = ()
    models: Sequence[str] = ()
    failure: str | None = None

    @classmethod
    def in_turns(cls, by_model: Sequence[tuple[str, Sequence[Answer]]]) -> "Second":
        """The models take turns, so that the first few samples stand for them all."""
        longest = max(len(samples) for _, samples in by_model)
        turns = [(name, each[turn]) for turn in range(longest) for name, each in by_model if turn < len(each)]
        return cls([sample for _, sample in turns], [name for name, _ in turns])

    def by_model(self) -> dict[str, list[Answer]]:
        """Samples whose model is unknown are under the empty name."""
        found: dict[str, list[Answer]] = {}
        for name, sample in zip(self.models or [""] * len(self.samples), self.samples, strict=True):
            found.setdefault(name, []).append(sample)
        return found


@dataclass(frozen=True, slots=True)
class Answers:
    """Everything that one model said to one question, and any second opinion."""

    samples: Sequence[Answer]
    greedy: Answer | None = None
    best_guess: Answer | None = None
    # The model's replies when it is asked about the judged answer.
    self_check: Answer | None = None
    confidence: Answer | None = None
    # An LLM's list of the judged answer's claims, where one was asked for.
    claims: Answer | None = None
    second: Second = Second()

    @property
    def judged(self) -> Answer:
        return self.best_guess or self.greedy or self.samples[0]

    @property
    def other_samples(self) -> Sequence[Answer]:
        """The samples, less the first if that is the judged answer."""
        return self.samples[0 if self.best_guess or self.greedy else 1 :]

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"samples": [sample.to_json() for sample in self.samples]}
        for name in ("greedy", "best_guess"):
            if answer := getattr(self, name):
                stored[name] = answer.to_json()
        if self.second.samples:
            stored["second_samples"] = [sample.to_json() for sample in self.second.samples]
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Answers":
        single = {name: Answer.from_json(stored[name]) for name in ("greedy", "best_guess") if name in stored}
        own, second = (
            [Answer.from_json(each) for each in stored.get(name, ())]
            for name in ("samples", "second_samples")
        )
        return cls(own, single.get("greedy"), single.get("best_guess"), second=Second(second))


@dataclass(frozen=True, slots=True)
class Question:
    """A whole question; from an answers file, also its answers and their label.

    `text` is what entailment and the judge see: of a chat, the last user message. Where there are
    `choices`, the references are their letters.
    """

    id: str
    text: str
    references: Sequence[str] = ()
    answers: Answers | None = None
    correct: bool | None = None
    messages: Sequence[Message] = ()
    system: str | None = None
    context: Sequence[str] = ()
    choices: Sequence[str] = ()
    # The judged answer's sentences or claims as the user split them, and perhaps a label for each.
    sentences: Sequence[str] = ()
    sentence_correct: Sequence[bool | None] = ()
    # The fields of a request that say what form the answer takes, such as `tools`. They are sent as they are.
    answer_format: Mapping[str, Any] = field(default_factory=dict)
    # For an exchange that the service recorded, how it was asked and sampled.
    served: Mapping[str, Any] = field(default_factory=dict)

    @property
    def parts(self) -> dict[str, Any]:
        """What it has besides its text."""
        return {name: part for name in _PARTS if (part := getattr(self, name))}

    @property
    def awaits_feedback(self) -> bool:
        """Whether it is a recorded exchange that nothing can judge."""
        return bool(self.served) and self.correct is None and not self.references

    @property
    def key(self) -> str:
        """The same for two questions exactly if their text and all their parts are."""
        return digest(self.text, parts) if (parts := self.parts) else self.text

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"id": self.id, "question": self.text, "references": self.references}
        if self.answers is not None:
            stored["answers"] = self.answers.to_json()
        if self.correct is not None:
            stored["correct"] = self.correct
        return stored | self.parts | {name: part for name in _REST if (part := getattr(self, name))}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Question":
        answers = Answers.from_json(stored["answers"]) if "answers" in stored else None
        rest = {name: stored[name] for name in ("correct", *_PARTS, *_REST) if name in stored}
        return cls(stored["id"], stored["question"], stored["references"], answers, **rest)


def message_text(message: Message) -> str:
    """The text of a message, whose content may be a list of parts."""
    content = message.get("content") or ""
    if isinstance(content, str):
        return content
    return "\n".join(part["text"] for part in content if isinstance(part.get("text"), str))


def usable_logprobs(values: Sequence[Any] | None) -> list[float] | None:
    """The log-probs if every one is real, and otherwise None: one gap spoils their sum."""
    if not values or not all(type(value) in (float, int) for value in values):
        return None
    if math.isnan(sum(values)) or min(values) <= _PLACEHOLDER or max(values) > _ROUNDING:
        return None
    return [float(value) for value in values]


def clean_text(text: str) -> str:
    return whole_characters(text.strip())


def whole_characters(text: str) -> str:
    """Replace the halves of characters that a cut-off reply, JSON's escapes or a file's name can hold."""
    return text if text.isascii() else text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
