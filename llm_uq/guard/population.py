"""Which requests a promise is about: what the calibration's questions had in common. It keeps no text."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import BaseModel

from llm_uq.errors import UsageError
from llm_uq.generation.protocol import UNCAPPED
from llm_uq.generation.request_fields import is_known
from llm_uq.guard.chats import Chats, ChatTally
from llm_uq.guard.serving import Serving
from llm_uq.hashing import digest
from llm_uq.kinds.table import KINDS
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import FIRST, Answers, Message, Question
from llm_uq.text.languages import is_a_real_share, likeliest_language

_MOST_REQUESTS = 100
_PARTS = {
    "messages": "a chat",
    "system": "its own system prompt",
    "context": "a context",
    "choices": "options",
    "answer_format": "tools or a schema",
}


class Population(BaseModel, frozen=True):
    """What a calibration's questions were like. Whatever is None is unknown.

    Attributes:
        kinds: If no kind of answer was named, those that the answers were read as.
        forms: The forms that the questions had, in words.
        languages: The codes of the languages that a real share of the questions were in.
        chats: What its chats were like, if it had any.
        requests: For recorded traffic, the callers' fields that may change an answer, the commonest first.
        logged_fields: What the rows of a log said of their requests, and a Scorer cannot send again.
        app: The application whose requests it is for, whatever their messages say.
        context_from: Where the service took the context from, if not from the request's own field.
        reported_models: The names that the servers' replies gave, by the model's role.
        reply_counts: How many replies an answer had from each source that the score reads.
        probed_weights: The fingerprint of the model whose hidden states a probe reads.
        judge: Who said which answers are wrong.
        first_rows: The limit, if only the first rows of a longer input were taken.
    """

    kinds: list[str] | None = None
    forms: list[str] | None = None
    languages: list[str] | None = None
    chats: Chats | None = None
    requests: list[dict[str, Any]] | None = None
    logged_fields: list[str] | None = None
    app: str | None = None
    context_from: str | None = None
    reported_models: dict[str, list[str]] = {}
    reply_counts: dict[str, int] = {}
    probed_weights: str | None = None
    judge: str | None = None
    first_rows: int | None = None


def describe_form(question: Question, shared_system: str | None) -> str:
    """Say in words which parts a question has, besides the system prompt that all share."""
    parts = [name for name, part in question.parts.items() if (name, part) != ("system", shared_system)]
    return "a question with " + (" and ".join(_PARTS[name] for name in parts) or "no context or other part")


def chat_as_sent(recipe: Recipe, question: Question) -> Sequence[Message]:
    """Give the messages that the model got for a chat. Where its answers are given, it got the chat as is."""
    return question.messages if question.answers else recipe.requests(question)["best_guess"].messages


@dataclass
class PopulationTally:
    """A tally of the calibration's questions, which gives their population and the recipe as they met it."""

    # The kinds that they were asked as, and those that their answers were read as.
    asked_as: set[str] = field(default_factory=set)
    read_as: set[str] = field(default_factory=set)
    caps: set[int] = field(default_factory=set)
    systems: set[str | None] = field(default_factory=set)
    # One question of each form.
    examples: dict[tuple[Any, ...], Question] = field(default_factory=dict)
    languages: Counter[str] = field(default_factory=Counter)
    has_raised_cap: bool = False
    lacks_top_p: set[bool] = field(default_factory=set)
    chats: ChatTally = field(default_factory=ChatTally)
    reported: dict[str, set[str]] = field(default_factory=lambda: defaultdict(set))
    # One exchange for each way in which the service drew the answers. None stands for any other answers.
    servings: dict[str | None, Serving | None] = field(default_factory=dict)
    requests: dict[str, dict[str, Any]] = field(default_factory=dict)
    request_counts: Counter[str] = field(default_factory=Counter)
    # Of logged answers: each cap with its stops, and the other fields' names.
    logged_limits: set[tuple[int, tuple[str, ...]]] = field(default_factory=set)
    logged_fields: set[str] = field(default_factory=set)

    def add(self, recipe: Recipe, question: Question, answers: Answers, serving: Serving | None) -> None:
        sent = recipe.as_sent(question)
        self.asked_as.add(recipe.kind_of(question).name)
        self.read_as.add(recipe.reading(question, answers).kind.name)
        # The service chooses a cap for each request, and does so again under the calibration.
        self.caps.add(recipe.kind_of(question).max_tokens if serving else recipe.cap(question))
        self.has_raised_cap |= answers.has_raised_cap
        self.lacks_top_p.add(answers.lacks_top_p)
        self.languages[likeliest_language(question.text)] += 1
        self.systems.add(sent.system)
        self.examples.setdefault((*sent.parts, sent.system == recipe.system), sent)
        if question.messages:
            self.chats.add(chat_as_sent(recipe, question), question.answer_format)
        for role in recipe.models:
            self.reported[role] |= answers.reported_models(role)
        if recipe.draws_only_samples:
            self._add_logged(recipe, question)
        self.servings[serving.way_of_drawing if serving else None] = serving
        if serving:
            self.reported[FIRST].update(filter(None, [serving.reported_model]))
            key = digest(serving.request)
            self.requests[key] = serving.request
            self.request_counts[key] += 1

    def _add_logged(self, recipe: Recipe, question: Question) -> None:
        """Compare the request that it had with the one that its question alone would give."""
        drawn, bare = map(recipe.logged_request, (question, replace(question, columns={})))
        self.logged_limits.add((drawn.max_tokens, tuple(drawn.stop)))
        differs = {
            "prompt": (drawn.messages, drawn.route) != (bare.messages, None),
            "top_p": drawn.top_p is not None,
            "tools or schema": drawn.answer_format != bare.answer_format,
        }
        self.logged_fields.update(name for name in differs if differs[name])
        self.logged_fields.update(name if is_known(name) else "other fields" for name in drawn.extra)

    @property
    def kind(self) -> str | None:
        """Name the kind of all the answers. None if only some look structured, or like code."""
        if len(self.asked_as) > 1:
            raise UsageError(
                f"These questions have answers of the kinds {' and '.join(sorted(self.asked_as))}, and a "
                "calibration is for one. Choose a set with --dataset, or give each kind a file of its own."
            )
        return next(iter(self.read_as)) if len(self.read_as) == 1 else None

    @property
    def serving(self) -> Serving | None:
        """Give one of the exchanges, if the service recorded these questions."""
        if len(self.servings) > 1:
            raise UsageError(
                "These exchanges were sampled in different ways, or only some were recorded by the service. "
                "A calibration is for one way. Calibrate on the record itself, which takes the newest."
            )
        return next(iter(self.servings.values()), None)

    def as_applied(self, recipe: Recipe) -> Recipe:
        """Give a recipe that names what these questions left open, and asks and reads them as they were."""
        if serving := self.serving:
            recipe = recipe.drawn_as(serving.recipe)
        else:
            recipe = recipe.but(may_raise_cap=self.has_raised_cap)
        if len(self.lacks_top_p) > 1:
            raise UsageError(
                "A server refused top_p for only some of these questions, so they were not sampled alike. "
                "Set 'top_p: null' under 'sampling', and run them again."
            )
        if True in self.lacks_top_p:
            recipe = recipe.without_top_p()
        if len(self.systems) == 1 and (shared := next(iter(self.systems))):
            recipe = recipe.but(system=shared)
        kind = KINDS[self.kind or "short"]
        if recipe.kind is None and kind.rule == "structure" and "question" in recipe.prompts:
            recipe = recipe.but(prompts=recipe.prompts | {kind.prompt: recipe.prompts["question"]})
        if len(self.caps) > 1 and recipe.asks_questions and not recipe.sampling.max_tokens:
            raise UsageError(
                "Only some of these questions have tools or a schema, so they were asked under different "
                "token caps. Calibrate on each kind apart, or run them all with one sampling.max_tokens."
            )
        cap = recipe.sampling.max_tokens or (None if recipe.draws_only_samples else max(self.caps))
        stop = recipe.sampling.stop
        if len(self.logged_limits) == 1:
            ((cap, stop),) = self.logged_limits
        limits = {"max_tokens": None if cap == UNCAPPED else cap, "stop": stop}
        return recipe.but(kind=kind.name, sampling=recipe.sampling.model_copy(update=limits))

    def population(self, recipe: Recipe, applied: Recipe) -> Population:
        """Describe the questions. `applied` is what `as_applied` made of the recipe."""
        serving = self.serving
        commonest = [self.requests[key] for key, _ in self.request_counts.most_common(_MOST_REQUESTS)]
        # If no kind was named, new answers get theirs from their looks in the same way.
        is_kind_open = recipe.kind is None and applied.kind == "short"
        uneven = {"cap or stops"} if len(self.logged_limits) > 1 else set()
        return Population(
            kinds=sorted(self.read_as) if is_kind_open else None,
            forms=sorted({describe_form(question, applied.system) for question in self.examples.values()}),
            languages=sorted(
                code
                for code, count in self.languages.items()
                if is_a_real_share(count, self.languages.total())
            ),
            chats=self.chats.chats(),
            requests=commonest or None,
            logged_fields=sorted(self.logged_fields | uneven) or None,
            app=serving.app if serving else None,
            context_from=serving.context_from if serving else None,
            reported_models={role: sorted(names) for role, names in self.reported.items() if names},
        )
