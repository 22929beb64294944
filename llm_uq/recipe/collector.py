"""Collect a question's replies by its recipe: from the models, or from the ledgers alone.

A run, a Scorer and the service all come here, so they get the same replies for the same question.
"""

import asyncio
from collections.abc import Awaitable, Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Generic, TypeVar

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.ledger import Ledger
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request, RequestError, TemperatureError
from llm_uq.generation.sampler import Sampler, all_of
from llm_uq.kinds.table import STRUCTURED, kind_shown_by
from llm_uq.methods.table import GREEDY_LOGPROBS
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.sources.source import Source
from llm_uq.records import Answer, Answers, Question, Replies
from llm_uq.terminal import warn_once

T = TypeVar("T", Sampler, Ledger)


def _is_unfinished_structure(answer: Answer) -> bool:
    return answer.cut_off and kind_shown_by(Answers([answer])) is not None


def _is_still_thinking(answer: Answer) -> bool:
    return answer.cut_off and not (answer.text or answer.withheld)


# Larger token caps, each with the answers that call for it.
_LARGER_CAPS = {
    STRUCTURED.max_tokens: _is_unfinished_structure,
    2_048: _is_still_thinking,
    16_384: _is_still_thinking,
}


@dataclass(frozen=True)
class Respondents(Generic[T]):
    """Respondents are the models that can be asked, each as its sampler or its ledger.

    `own` is the model that answers, unless the answers are given. `others` are by the name of their source.
    """

    own: tuple[Model, T] | None
    others: Mapping[str, Sequence[tuple[Model, T]]] = field(default_factory=dict)

    def of(self, source: Source) -> Sequence[tuple[Model, T]]:
        if source.asks == "own":
            return [self.own] if self.own else []
        return self.others.get(source.name, [])


@dataclass(frozen=True)
class Policy:
    """A policy holds what rightly differs between those who collect.

    Attributes:
        cap: A token cap that takes the place of the recipe's, and is never raised.
        as_own_draw: Rewrites each request for the model's own answers, such as to add a caller's fields.
        as_helper_draw: Rewrites each request to another model, such as to take a caller's keys out.
        is_for_caller: Whether a caller of the service waits. What one caller's request brings about then
            touches no other's, and if a greedy answer or a follow-up fails, only its scores are lost.
        helper_seconds: How long the other models may take, once the model has answered.
    """

    cap: int | None = None
    as_own_draw: Callable[[Request], Request] = lambda request: request
    as_helper_draw: Callable[[Request], Request] = lambda request: request
    is_for_caller: bool = False
    helper_seconds: float | None = None


async def collect(
    recipe: Recipe,
    question: Question,
    respondents: Respondents[Sampler],
    policy: Policy | None = None,
    judged: Awaitable[Answer] | None = None,
) -> Answers:
    """Ask for all that the question does not come with, and that the samplers' ledgers lack.

    `judged` takes the place of the best guess: the service has it from the caller's own request.
    """
    collection = _Collection(recipe, question, respondents, policy or Policy())
    given = question.answers.by_source if question.answers else {}
    sources = [each for each in recipe.sources if respondents.of(each) and each.name not in given]
    tasks = {s.name: asyncio.create_task(collection.ask(s, None)) for s in sources if not s.follows_answer}
    try:
        answers = await collection.draw_own(judged) if respondents.own else question.answers
        assert answers is not None
        tasks |= {
            s.name: asyncio.create_task(collection.ask(s, answers)) for s in sources if s.follows_answer
        }
        replies = await all_of(collection.await_replies(source, tasks[source.name]) for source in sources)
    finally:
        for task in tasks.values():
            task.cancel()
        await asyncio.gather(*tasks.values(), return_exceptions=True)
    return answers.with_replies({source.name: each for source, each in zip(sources, replies, strict=True)})


class _Collection:
    """A collection is the work on one question."""

    def __init__(
        self, recipe: Recipe, question: Question, respondents: Respondents[Sampler], policy: Policy
    ) -> None:
        self._recipe, self._question = recipe, question
        self._respondents: Respondents[Sampler] = respondents
        self._policy = policy
        self._may_raise_cap = recipe.may_raise_cap and not policy.cap

    async def draw_own(self, judged: Awaitable[Answer] | None) -> Answers:
        assert self._respondents.own is not None
        _, sampler = self._respondents.own
        requests = self._recipe.requests(self._question)
        lost = {}
        if judged:
            del requests["best_guess"]

        async def draw_one(name: str) -> list[Answer]:
            request = self._policy.as_own_draw(self._with_cap(requests[name]))
            try:
                return await draw(sampler, self._for_caller(request), self._may_raise_cap)
            except (RequestError, UsageError) as error:
                if name != "greedy" or not self._policy.is_for_caller:
                    raise
                lost[GREEDY_LOGPROBS] = _describe_loss(error)
                return []

        drawn = dict(zip(requests, await all_of(map(draw_one, requests)), strict=True))
        if judged:
            drawn["best_guess"] = [await judged]
        return replace(_assemble(self._question, drawn), lost=lost)

    async def ask(self, source: Source, answers: Answers | None) -> Replies:
        request = self._recipe.source_request(source, self._question, answers)
        if request is None:
            return Replies()
        if source.asks == "helpers":  # what a helper refuses of one chat must not be held against all
            request = self._policy.as_helper_draw(replace(request, is_for_caller=True))
        if not source.follows_answer:
            request = self._with_cap(request)
        may_raise_cap = self._may_raise_cap and not source.follows_answer
        models, samplers = zip(*self._respondents.of(source), strict=True)
        try:
            drawn = await all_of(draw(each, self._for_caller(request), may_raise_cap) for each in samplers)
        except (RequestError, UsageError) as error:
            if source.asks == "helpers":
                return Replies(failure=f"the {source.name} model failed: {excerpt(error, 300)}")
            if source.inputs and self._policy.is_for_caller:
                return Replies(failure=_describe_loss(error))
            raise
        return Replies.in_turns([(model.title, each) for model, each in zip(models, drawn, strict=True)])

    async def await_replies(self, source: Source, task: Awaitable[Replies]) -> Replies:
        try:
            async with asyncio.timeout(self._policy.helper_seconds if source.asks == "helpers" else None):
                return await task
        except TimeoutError:
            return Replies(failure=f"the {source.name} model did not answer in time (--patience)")

    def _with_cap(self, request: Request) -> Request:
        return replace(request, max_tokens=self._policy.cap or request.max_tokens)

    def _for_caller(self, request: Request) -> Request:
        return replace(request, is_for_caller=True) if self._policy.is_for_caller else request


def _describe_loss(error: Exception) -> str:
    said = "the model takes no temperature" if isinstance(error, TemperatureError) else excerpt(error, 200)
    return f"its request failed: {said}"


def _assemble(question: Question, drawn: Mapping[str, Sequence[Answer]]) -> Answers:
    if question.answers:
        return question.answers.with_samples(drawn["samples"]) if drawn else question.answers
    greedy = drawn.get("greedy")
    return Answers(drawn.get("samples", []), greedy[0] if greedy else None, drawn["best_guess"][0])


def _caps_to_try(request: Request, may_raise_cap: bool) -> list[tuple[int, Callable[[Answer], bool]]]:
    """List the larger caps, each with the sign that an answer needs it. A logged request keeps its own."""
    if request.is_logged or not may_raise_cap:
        return []
    return [(cap, needs_it) for cap, needs_it in _LARGER_CAPS.items() if cap > request.max_tokens]


async def draw(sampler: Sampler, request: Request, may_raise_cap: bool) -> list[Answer]:
    """Draw the answers, and again under a larger cap while that cuts off thinking, JSON or code.

    All answers are drawn again, since those that were quick to finish are no fair sample.
    """
    answers = await sampler.draw(request)
    with suppress(RequestError):  # the model's context may not hold a larger cap
        for cap, needs_it in _caps_to_try(request, may_raise_cap):
            if any(map(needs_it, answers)):
                if sampler.ledger.keeps_replies:
                    warn_once(
                        f"Some answers were cut off in their thinking, JSON or code, and are drawn again "
                        f"with up to {cap:,} tokens. To forbid that, set sampling.max_tokens."
                    )
                answers = await sampler.draw(replace(request, max_tokens=cap))
    return answers


def look_up(ledger: Ledger, request: Request, may_raise_cap: bool) -> tuple[Request, list[Answer] | None]:
    """Find what `draw` would give without asking, and the last request that it makes for that."""
    last = request
    answers = ledger.complete(request)
    for cap, needs_it in _caps_to_try(request, may_raise_cap):
        if answers and any(map(needs_it, answers)):
            larger = replace(request, max_tokens=cap)
            found = ledger.complete(larger)
            if found is None and ledger.failure(larger):
                break
            last, answers = larger, found
    return last, answers


def with_larger_caps(request: Request) -> list[Request]:
    """List the request, and each that `draw` may make in its place."""
    return [request, *(replace(request, max_tokens=cap) for cap in _LARGER_CAPS if cap > request.max_tokens)]


def stored_answers(recipe: Recipe, question: Question, respondents: Respondents[Ledger]) -> Answers | None:
    """Give what `collect` would, from the ledgers alone. A source that is not all there has a failure.

    It gives None if the model's own answers are not all there.
    """
    answers = question.answers
    if respondents.own:
        drawn, is_raised = {}, False
        for name, request in recipe.requests(question).items():
            last, found = look_up(respondents.own[1], request, recipe.may_raise_cap)
            if found is None:
                return None
            drawn[name] = found
            is_raised |= last is not request
        answers = replace(_assemble(question, drawn), has_raised_cap=is_raised)
    if answers is None:
        return None
    sources = (source for source in recipe.sources if respondents.of(source))
    return answers.with_replies(
        {source.name: _stored_replies(recipe, question, answers, source, respondents) for source in sources}
    )


def _stored_replies(
    recipe: Recipe, question: Question, answers: Answers, source: Source, respondents: Respondents[Ledger]
) -> Replies:
    request = recipe.source_request(source, question, answers)
    if request is None:
        return Replies()
    by_model = []
    for model, ledger in respondents.of(source):
        _, found = look_up(ledger, request, recipe.may_raise_cap and not source.follows_answer)
        if found is None:
            whose = f"the {source.name} model" if source.asks == "helpers" else "the model"
            return Replies(failure=f"{whose} has not answered; run the same command again")
        by_model.append((model.title, found))
    return Replies.in_turns(by_model)


def source_requests(
    recipe: Recipe, question: Question, answers: Answers | None, respondents: Respondents[Ledger]
) -> Iterator[tuple[Source, Model, Ledger, Request]]:
    """List each request that the sources make, as far as it can be worded without the `answers`."""
    for source in recipe.sources:
        if respondents.of(source) and (answers or not source.follows_answer):
            request = recipe.source_request(source, question, answers)
            for model, ledger in respondents.of(source):
                if request:
                    yield source, model, ledger, request
