"""The records that move through the pipeline."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from itertools import accumulate
from typing import Any, Literal

from llm_uq.hashing import digest
from llm_uq.text.endings import end_token_at

# One turn of a chat, in OpenAI's format.
Message = dict[str, Any]

# Servers write -9999 for a log-prob that they do not have.
_PLACEHOLDER = -9999.0
# Rounding can leave a certain token a hair above 0.
_ROUNDING = 1e-3
# A token is at least a byte of the text, apart from so many that mark a turn or a tool call.
_MARKUP_TOKENS = 32
# The two sources whose replies are read with the answer itself: as samples, and as its parts.
SECOND, CLAIMS = "second", "claims"
# In a stored question, a source's replies are under its name with this ending.
_OF_A_SOURCE = "_samples"
FALLBACK = "fallback"
# The role of the model whose answers are scored. Any other model's role is the name of its source.
FIRST = "first"
SYSTEM_ROLES = ("system", "developer")
# The column that has the prompt, the cap and the like with which a logged answer was asked.
OWN_REQUEST = "own_request"
# The column that has a logged question without the prompt around it, if the log gives that beside the chat.
BARE_QUESTION = "bare_question"
_LABELS = ("correct", "fallback_correct")
_PARTS = ("messages", "system", "context", "choices", "answer_format")
_REST = ("sentences", "sentence_correct", "served", "columns")


@dataclass(frozen=True, slots=True)
class ModelInternals:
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
    withheld: Literal["filter", "refusal", "tool"] | None = None
    inside: ModelInternals | None = None
    # The texts that go with `logprobs` and with `rivals`, where the model listed them.
    tokens: Sequence[str] | None = None
    rival_tokens: Sequence[Sequence[str]] | None = None
    # For a sample of the transformers backend: the products of its last hidden state with those of the
    # earlier samples of its request, and with itself.
    state_products: Sequence[float] | None = None
    # The model that the server's reply named.
    reported_model: str | None = None
    # Whether it was drawn without the request's top_p, since the server refused that field.
    lacks_top_p: bool = False
    # The tokens that it took, thinking included. Of a request for several answers, its share of the total.
    spent_tokens: float | None = None
    # Whether reasoning came with it, or was counted in its usage.
    has_thought: bool = False

    def up_to(self, end: int, keeps_next_token: bool = False) -> "Answer":
        """Give the answer's first characters, with the log-probs of just their tokens.

        If it cannot be told which tokens those are, it has none. With `keeps_next_token`, the end token that
        follows counts too, as it does where a server leaves it out of the text.
        """
        text = self.text[:end].rstrip()
        spelled = "".join(self.tokens or ())
        if not spelled.lstrip().startswith(text):
            kept = ("withheld", "reported_model", "lacks_top_p", "spent_tokens", "has_thought")
            return Answer(text, **{name: getattr(self, name) for name in kept})
        reach = len(spelled) - len(spelled.lstrip()) + len(text)
        starts = accumulate(map(len, self.tokens or ()), initial=0)
        count = sum(start < reach for start in starts) + keeps_next_token
        lists = {name: getattr(self, name) for name in ("logprobs", "tokens", "rivals", "rival_tokens")}
        return replace(
            self, text=text, cut_off=False, **{name: each and each[:count] for name, each in lists.items()}
        )

    def having_spent(self, tokens: float | None) -> "Answer":
        """Give the answer with its count of tokens. More than its text can hold went into thinking."""
        if not tokens:
            return self
        is_hidden = tokens > len(self.text.encode(errors="replace")) + _MARKUP_TOKENS
        return replace(self, spent_tokens=tokens, has_thought=self.has_thought or is_hidden)

    def without_end_token(self) -> "Answer":
        """Give the answer without a special token at its end, and without all that follows one."""
        end = None if self.withheld else end_token_at(self.text)
        if end is None:
            return self
        if not self.tokens and self.text[end:].count("<") == 1 and self.text.endswith(">"):
            return replace(self, text=self.text[:end].rstrip())  # its log-probs end with that one token
        return self.up_to(end, keeps_next_token=True)

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"text": self.text}
        for name in ("logprobs", "tokens", "first_token", "rivals", "rival_tokens", "state_products"):
            if getattr(self, name) is not None:
                stored[name] = getattr(self, name)
        for name in ("cut_off", "withheld", "reported_model", "lacks_top_p", "spent_tokens", "has_thought"):
            if getattr(self, name):
                stored[name] = getattr(self, name)
        if self.inside:
            stored["inside"] = asdict(self.inside)
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Answer":
        answer = cls(**stored)
        return replace(answer, inside=ModelInternals(**stored["inside"])) if "inside" in stored else answer


@dataclass(frozen=True, slots=True)
class Replies:
    """Replies are what one source of evidence gave for a question, or the `failure` that left none.

    `models` names the model of each answer, where that is known.
    """

    answers: Sequence[Answer] = ()
    models: Sequence[str] = ()
    failure: str | None = None

    @classmethod
    def in_turns(cls, by_model: Sequence[tuple[str, Sequence[Answer]]]) -> "Replies":
        """Let the models take turns, so that the first few answers stand for them all."""
        longest = max(len(answers) for _, answers in by_model)
        turns = [(name, each[turn]) for turn in range(longest) for name, each in by_model if turn < len(each)]
        return cls([answer for _, answer in turns], [name for name, _ in turns])

    @property
    def first(self) -> Answer | None:
        return self.answers[0] if self.answers else None

    def by_model(self) -> dict[str, list[Answer]]:
        """Group the answers by model. Those whose model is unknown are under the empty name."""
        found: dict[str, list[Answer]] = {}
        for name, answer in zip(self.models or [""] * len(self.answers), self.answers, strict=True):
            found.setdefault(name, []).append(answer)
        return found


_NO_REPLIES = Replies()


@dataclass(frozen=True, slots=True)
class Answers:
    """Answers hold everything that one model said to one question, and the replies of other sources."""

    samples: Sequence[Answer]
    greedy: Answer | None = None
    best_guess: Answer | None = None
    by_source: Mapping[str, Replies] = field(default_factory=dict)
    # Why a draw of the model's own failed, by the input of scores that it was for.
    lost: Mapping[str, str] = field(default_factory=dict)
    # Whether a stored draw needed a larger token cap than the recipe's.
    has_raised_cap: bool = False

    @property
    def judged(self) -> Answer:
        return self.best_guess or self.greedy or self.samples[0]

    @property
    def judges_a_sample(self) -> bool:
        """Say whether the judged answer is the first sample, for want of a best guess."""
        return not (self.best_guess or self.greedy)

    @property
    def other_samples(self) -> Sequence[Answer]:
        """Give the samples, less the first if that is the judged answer."""
        return self.samples[0 if self.best_guess or self.greedy else 1 :]

    def with_samples(self, samples: Sequence[Answer]) -> "Answers":
        """Give the judged answer with samples that were drawn for it afterwards."""
        return replace(self, samples=samples, best_guess=self.judged)

    @property
    def own_replies(self) -> list[Answer]:
        """List the judged answer and each other sample."""
        return [self.judged, *self.other_samples]

    @property
    def lacks_top_p(self) -> bool:
        """Say whether a server refused the top_p of the samples or of the judged answer."""
        return any(answer.lacks_top_p for answer in (self.judged, *self.samples))

    def reported_models(self, role: str) -> set[str]:
        """Give the names that the server of a role's model reported with these answers."""
        answers = (self.judged, *self.samples) if role == FIRST else self.replies(role).answers
        return {answer.reported_model for answer in answers if answer.reported_model}

    @property
    def second_samples(self) -> Sequence[Answer]:
        return self.replies(SECOND).answers

    @property
    def reply_counts(self) -> dict[str, int]:
        return {name: len(replies.answers) for name, replies in self.by_source.items()}

    def replies(self, source_name: str) -> Replies:
        return self.by_source.get(source_name, _NO_REPLIES)

    def mapped(self, change: Callable[[Answer], Answer]) -> "Answers":
        """Give these answers with a change made to each that answers the question."""
        second = {SECOND: replace(self.replies(SECOND), answers=list(map(change, self.second_samples)))}
        return replace(
            self.with_replies(second if self.second_samples else {}),
            samples=list(map(change, self.samples)),
            greedy=self.greedy and change(self.greedy),
            best_guess=self.best_guess and change(self.best_guess),
        )

    def with_replies(self, by_source: Mapping[str, Replies]) -> "Answers":
        return replace(self, by_source={**self.by_source, **by_source}) if by_source else self

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"samples": [sample.to_json() for sample in self.samples]}
        for name in ("greedy", "best_guess"):
            if answer := getattr(self, name):
                stored[name] = answer.to_json()
        for name, replies in self.by_source.items():
            stored[name + _OF_A_SOURCE] = [answer.to_json() for answer in replies.answers]
        return stored

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Answers":
        single = {name: Answer.from_json(stored[name]) for name in ("greedy", "best_guess") if name in stored}
        by_source = {
            name.removesuffix(_OF_A_SOURCE): Replies(list(map(Answer.from_json, listed)))
            for name, listed in stored.items()
            if name.endswith(_OF_A_SOURCE)
        }
        samples = list(map(Answer.from_json, stored.get("samples", ())))
        return cls(samples, single.get("greedy"), single.get("best_guess"), by_source)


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
    # The other columns of its row in the input. No model sees them.
    columns: Mapping[str, Any] = field(default_factory=dict)
    # The label of the fallback's recorded answer.
    fallback_correct: bool | None = None

    @property
    def has_system_message(self) -> bool:
        """Say whether its chat has a system message of its own."""
        return any(message["role"] in SYSTEM_ROLES for message in self.messages)

    @property
    def bare_text(self) -> str:
        """Give the question as its user put it, where that is known apart from the prompt around it."""
        return str(self.columns.get(BARE_QUESTION) or self.text)

    @property
    def parts(self) -> dict[str, Any]:
        """Return what it has besides its text."""
        return {name: part for name in _PARTS if (part := getattr(self, name))}

    @property
    def tool_results(self) -> list[str]:
        """List what the tools in its chat have returned."""
        return texts_of(self.messages, ("tool", "function"))

    @property
    def passages(self) -> Sequence[str]:
        """List what an answer is checked against: the context, or else the results of tools.

        In an agent's chat the system prompt joins those. Alone it backs no answer, so it is left out.
        """
        results = self.tool_results
        passages = self.context or results
        if not (passages and (results or self.answer_format.get("tools"))):
            return passages
        system = [*filter(None, [self.system]), *texts_of(self.messages, SYSTEM_ROLES)]
        return list(dict.fromkeys([*passages, *system]))

    @property
    def awaits_feedback(self) -> bool:
        """Say whether it is a recorded exchange that nothing can judge."""
        return bool(self.served) and self.correct is None and not self.references

    @property
    def key(self) -> str:
        """Return a key that is the same for two questions exactly if their text and all their parts are."""
        parts = self.parts
        return digest(self.text, parts) if parts else self.text

    def to_json(self) -> dict[str, Any]:
        stored: dict[str, Any] = {"id": self.id, "question": self.text, "references": self.references}
        if self.answers is not None:
            stored["answers"] = self.answers.to_json()
        stored |= {name: label for name in _LABELS if (label := getattr(self, name)) is not None}
        return stored | self.parts | {name: part for name in _REST if (part := getattr(self, name))}

    @classmethod
    def from_json(cls, stored: dict[str, Any]) -> "Question":
        answers = Answers.from_json(stored["answers"]) if "answers" in stored else None
        rest = {name: stored[name] for name in (*_LABELS, *_PARTS, *_REST) if name in stored}
        return cls(stored["id"], stored["question"], stored["references"], answers, **rest)


def message_text(message: Message) -> str:
    """Return the text of a message, whose content may be a list of parts."""
    content = message.get("content") or ""
    if isinstance(content, str):
        return content
    return "\n".join(part["text"] for part in content if isinstance(part.get("text"), str))


def texts_of(messages: Sequence[Message], roles: Sequence[str]) -> list[str]:
    """List the texts of the messages that have one of these roles."""
    texts = (clean_text(message_text(message)) for message in messages if message["role"] in roles)
    return [text for text in texts if text]


def usable_logprobs(values: Sequence[Any] | None) -> list[float] | None:
    """Return the log-probs if every one is real, and otherwise None: one gap spoils their sum."""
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
