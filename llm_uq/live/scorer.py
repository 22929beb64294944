"""Scorer: uncertainty for answers that you have, or for a model's answer to a new question."""

import asyncio
import weakref
from collections.abc import Awaitable, Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

from llm_uq.background import CLOSED, BackgroundLoop
from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.keys import checked_key
from llm_uq.generation.protocol import RequestError
from llm_uq.generation.request_fields import answer_affecting
from llm_uq.generation.sampler import all_of
from llm_uq.guard.assessor import AnsweredQuestion, Assessor
from llm_uq.guard.calibration import Calibration
from llm_uq.guard.conclusion import FallbackState, conclude, conclude_or_send_on
from llm_uq.guard.coverage import Circumstances, request_of
from llm_uq.guard.guard import Guard
from llm_uq.guard.policy import Stance
from llm_uq.guard.result import Result
from llm_uq.live.adaptive_draws import draw_until_settled
from llm_uq.live.given import read_given_question
from llm_uq.live.helper_models import Helpers, live_sampler
from llm_uq.live.setup import announce_limits, set_up
from llm_uq.methods.table import DEFAULT, score_keys
from llm_uq.prompts import has_placeholder
from llm_uq.recipe.collector import collect, draw
from llm_uq.recipe.sources.table import FALLBACK_ANSWER
from llm_uq.records import Answer, Answers, Question, Replies
from llm_uq.terminal import log

Asked = str | Sequence[Mapping[str, Any]]
_PAIRS_AT_ONCE = 25_000
Passages = str | Sequence[str] | None


async def _close_all(closers: Sequence[Callable[[], Awaitable[None]]]) -> None:
    for close in closers:
        await close()


def _in_batches(questions: Iterable[Question]) -> Iterator[list[Question]]:
    """Split questions into batches with a bounded number of pairs, which is what memory grows with."""
    batch, pairs = [], 0
    for question in questions:
        batch.append(question)
        pairs += max(len(question.answers.samples) if question.answers else 0, 10) ** 2
        if pairs >= _PAIRS_AT_ONCE:
            yield batch
            batch, pairs = [], 0
    if batch:
        yield batch


class Scorer:
    """A Scorer says how far to trust an answer: one that you have, or one that it asks a model for.

    It holds the loaded models. Use it in a `with` block, or call `close`, to release them early. Threads,
    tasks and forked processes may share one.

    Args:
        entailment: "fast", "multilingual", "lexical", an NLI model's hub id or folder, or a mapping like a
            config's `entailment`. By default the calibration's; or else DeBERTa for a question in English and
            "multilingual" for any other, each loaded when it is first needed.
        model: For `ask`: a served model's name, a .gguf file, or a mapping like one of a config's `models`,
            such as {"name": "google/flan-t5-base", "backend": "transformers"}.
        base_url: The model's server, or a list of them.
        api_key: The key for that server. By default it comes from the environment.
        calibration: A Calibration or its file. A result that it covers has `risk` and `accepted`, and
            the settings below default to those that it was made with.
        scores: The scores to compute; by default those that need only the clusters and the answer's own
            pairs. "kle" and the others that read every pair must be named. Among them may be
            functions of an Evidence, and mappings like the entries of a config's `scores`.
        sampling: A mapping like a config's `sampling`. By default the paper's.
        kind: The kind of answer. By default "short"; "choice" for a question with options; and "structured",
            "code" or "exact" for answers that look like that.
        answer_pattern: A regular expression that finds the final answer, in place of the built-in rules.
        prompt: Your own question prompt: its text, with {question} in it, or its file.
        system: A system prompt for every question.
        seed: The same seed and question give the same requests.
        claims: Have `model` split each long answer into claims, which are scored in place of sentences.
        best_windows: Check a sentence only against so many passages, those that share most words with it.
        second: A model that gives a second opinion, in any form that `model` takes; or a list of them. With
            no `base_url` of its own, it is served beside `model`. It is sent every question.
        second_samples: How many answers each second model gives; 5 by default.
        fallback: A stronger model, given as `second` is. In `ask`, it answers where the first model's answer
            is declined or doubtful.

    Raises:
        UsageError: For a bad setting, a model that cannot be loaded, or one that the calibration does not
            fit.

    Examples:
        >>> with llm_uq.Scorer("lexical") as scorer:
        ...     scorer.score("What is the capital of Peru?", ["Lima", "It is Lima.", "Cusco"]).clusters
        [['Lima', 'It is Lima.'], ['Cusco']]
    """

    def __init__(
        self,
        entailment: str | Path | Mapping[str, Any] | None = None,
        *,
        model: str | Path | Mapping[str, Any] | None = None,
        base_url: str | Sequence[str] | None = None,
        api_key: str | None = None,
        calibration: Calibration | str | Path | None = None,
        scores: str | Sequence[str | Mapping[str, Any] | Callable[..., Any]] | None = None,
        sampling: Mapping[str, Any] | None = None,
        kind: str | None = None,
        answer_pattern: str | None = None,
        prompt: str | Path | None = None,
        system: str | None = None,
        seed: int = 0,
        claims: bool | None = None,
        best_windows: int | None = None,
        second: str | Path | Mapping[str, Any] | Sequence[str | Mapping[str, Any]] | None = None,
        second_samples: int | None = None,
        fallback: str | Path | Mapping[str, Any] | None = None,
    ) -> None:
        if isinstance(calibration, str | Path):
            calibration = Calibration.load(calibration)
        keys = None if scores is None else score_keys([scores] if callable(scores) else scores, [DEFAULT])
        self._guard = Guard(calibration, keys or ()) if calibration else None
        given = {"scores": keys, "sampling": sampling, "kind": kind, "system": system, "seed": seed}
        given |= {"answer_pattern": answer_pattern, "claims": claims, "best_windows": best_windows}
        given |= {"second_samples": second_samples}
        self._setup = setup = set_up(
            given, model, base_url, entailment, prompt, self._guard, {"second": second, "fallback": fallback}
        )
        announce_limits(self._guard)
        self._recipe = setup.recipe()
        self._model = setup.model
        self._resources = ExitStack()
        self._close = weakref.finalize(self, self._resources.close)
        key = None if api_key is None else checked_key(api_key, "api_key")
        self._helpers = Helpers(setup.helpers, setup.model, key)
        self._fallback = FallbackState(self._helpers.fallback[0].title) if self._helpers.fallback else None
        self._own = (setup.model, live_sampler(setup.model, key)) if setup.model else None
        if setup.model or setup.helpers:
            closers = [self._helpers.close, self._own[1].close] if self._own else [self._helpers.close]
            self._loop = BackgroundLoop()
            self._resources.callback(self._loop.close, partial(_close_all, closers))
        entailers = setup.entailers(key)
        self._resources.callback(entailers.close)
        self._assessor = Assessor(setup.recipe, entailers, self._guard)

    def score(
        self,
        question: Asked,
        samples: Any = (),
        *,
        best_guess: Any = None,
        greedy: Any = None,
        context: Passages = None,
        choices: Sequence[str] | None = None,
        sentences: Sequence[str] | None = None,
        token_logprobs: Sequence[Sequence[float]] | None = None,
        greedy_token_logprobs: Sequence[float] | None = None,
        best_guess_token_logprobs: Sequence[float] | None = None,
        completion_tokens: Sequence[int] | None = None,
        best_guess_completion_tokens: int | None = None,
        second_samples: Any = (),
        tools: Sequence[Mapping[str, Any]] | None = None,
        tool_choice: str | Mapping[str, Any] | None = None,
        response_format: Mapping[str, Any] | None = None,
    ) -> Result:
        """Score answers that you have.

        Args:
            question: Its text, or a chat in OpenAI's format.
            samples: Texts, or what the openai client returned. Without them, the Scorer's model draws them,
                if it has one and a score reads them. It gets the question as it is, with no prompt and no cap
                of ours, unless `prompt` or a calibration says how to ask.
            best_guess: The answer to judge. Without it that is `greedy`, or else the first sample.
            greedy: The answer at temperature 0.
            context: A passage or a list of them, for the score `ungrounded`. By default a chat's tool
                results.
            choices: The options, for multiple choice.
            sentences: The judged answer's sentences or claims, if you split it yourself.
            token_logprobs: A list per sample.
            greedy_token_logprobs: Those of `greedy`.
            best_guess_token_logprobs: Those of `best_guess`.
            completion_tokens: How many tokens each sample took, thinking included. What the openai client
                returned has its own counts.
            best_guess_completion_tokens: The same for the judged answer.
            second_samples: Another model's answers. Without them, any `second` model is asked.
            tools: Those that the model was offered. A call to another, or against a tool's schema, is never
                accepted. An argument at its default counts as left out.
            tool_choice: As in OpenAI's requests, for a `second` model.
            response_format: Likewise.

        Returns:
            A Result. A score whose input is missing is None there, with its reason.

        Raises:
            UsageError: For malformed input, or another number of samples than the calibration's.

        Examples:
            >>> scorer = llm_uq.Scorer("lexical")
            >>> scorer.score("Who wrote Emma?", ["Austen", "Bronte"], best_guess="Austen")["dissent"]
            0.5
        """
        record = {
            "question": question,
            "samples": samples,
            "best_guess": best_guess,
            "greedy": greedy,
            "context": context,
            "choices": choices,
            "sentences": sentences,
            "token_logprobs": token_logprobs,
            "greedy_token_logprobs": greedy_token_logprobs,
            "best_guess_token_logprobs": best_guess_token_logprobs,
            "completion_tokens": completion_tokens,
            "best_guess_completion_tokens": best_guess_completion_tokens,
            "second_samples": second_samples,
            "tools": tools,
            "tool_choice": tool_choice,
            "response_format": response_format,
        }
        return self._results([self._given("Scorer.score", record)])[0]

    def score_many(self, records: Iterable[Mapping[str, Any]]) -> list[Result]:
        """Score many answers, faster than a loop over `score`: their pairs share batches.

        Args:
            records: Mappings whose keys are the arguments of `score`.

        Returns:
            A Result per record, in order.

        Raises:
            UsageError: As `score` does, naming the record.

        Examples:
            >>> records = [{"question": "What is 2 + 2?", "samples": ["4", "four"]}]
            >>> llm_uq.Scorer("lexical").score_many(records)[0]["num_clusters"]
            1.0
        """
        questions: Iterable[Question] = (
            self._given(f"Record {i}", record) for i, record in enumerate(records)
        )
        if self._own or self._setup.helpers:  # a bad record is found before any request is paid for
            questions = list(questions)
        return [result for batch in _in_batches(questions) for result in self._results(batch)]

    def _given(self, place: str, record: Mapping[str, Any]) -> Question:
        self._check_open()
        question = read_given_question(place, record, with_answers=True)
        self._assessor.check_given(question, will_draw=self._lacks_samples(question))
        for source in self._recipe.sources:
            needs_model = source.asks == "judge" and self._model is None
            if needs_model and self._recipe.source_request(source, question, question.answers):
                raise UsageError(
                    f"To ask for {source.title}, a Scorer needs a model. Or give your own 'sentences'."
                )
        return question

    def _results(self, questions: Sequence[Question]) -> list[Result]:
        respondents = self._helpers.beside(self._own, answers_are_given=True)
        collected = [question.answers for question in questions if question.answers]
        if any(map(respondents.of, self._recipe.sources)) or any(map(self._lacks_samples, questions)):
            try:
                collected = self._loop.run(all_of(map(self._collect, questions)))
            except RequestError as error:
                raise UsageError(f"A request about the answer failed: {error}. Ask again.") from None
        assessments = self._assessor.assess(list(map(AnsweredQuestion, questions, collected)))
        return [conclude(assessment, Circumstances()) for assessment in assessments]

    def _lacks_samples(self, question: Question) -> bool:
        """Say whether its samples are missing, and are for this Scorer's model to draw."""
        has_none = question.answers is not None and not question.answers.samples
        return has_none and self._own is not None and self._recipe.reads_samples

    async def _collect(self, question: Question) -> Answers:
        assert question.answers is not None
        if not self._lacks_samples(question):
            return await collect(
                self._recipe, question, self._helpers.beside(self._own, answers_are_given=True)
            )
        respondents = self._helpers.beside(self._own, answers_are_given=False)
        if not self._setup.fixes_the_prompt:
            recipe = self._recipe if self._guard else self._recipe.but(draws_only_samples=True)
            return await collect(recipe, question, respondents)
        judged = asyncio.Future[Answer]()
        judged.set_result(question.answers.judged)
        drawn = await collect(self._recipe, replace(question, answers=None), respondents, judged=judged)
        return drawn.with_replies(question.answers.by_source)

    async def score_async(self, question: Asked, samples: Any = (), **given: Any) -> Result:
        """Do as `score` does, with the same arguments, result and errors, without holding up the event loop.

        Examples:
            >>> import asyncio
            >>> scorer = llm_uq.Scorer("lexical")
            >>> asyncio.run(scorer.score_async("Who wrote Emma?", ["Austen", "Austen"]))["dse"]
            0.0
        """
        return await asyncio.to_thread(self.score, question, samples, **given)

    def ask(
        self,
        question: Asked,
        *,
        system: str | None = None,
        context: Passages = None,
        choices: Sequence[str] | None = None,
        tools: Sequence[Mapping[str, Any]] | None = None,
        tool_choice: str | Mapping[str, Any] | None = None,
        response_format: Mapping[str, Any] | None = None,
    ) -> Result:
        """Have the model answer, and score that answer. It also works inside a running event loop.

        Args:
            question: Its text, or a chat in OpenAI's format.
            system: A system prompt for this question.
            context: A passage or a list of them, which the model is sent.
            choices: The options, for multiple choice.
            tools: Sent as in OpenAI's requests. No tool is ever run.
            tool_choice: Likewise.
            response_format: Likewise.

        Returns:
            A Result, whose `answer` is the model's best guess.

        Raises:
            UsageError: If there is no model, or it fails.

        Examples:
            >>> with llm_uq.Scorer("lexical", model="my-model", base_url=url) as scorer:
            ...     len(scorer.ask("What is the capital of Norway?").samples)
            10
        """
        asked = self._question(
            question,
            system=system,
            context=context,
            choices=choices,
            tools=tools,
            tool_choice=tool_choice,
            response_format=response_format,
        )
        return self._loop.run(self._ask(asked))

    def ask_many(self, questions: Iterable[Asked | Mapping[str, Any]]) -> list[Result]:
        """Do as `ask` does for many questions at once, which is far quicker than a loop.

        Args:
            questions: Texts, chats, or mappings whose keys are the arguments of `ask`.

        Returns:
            A Result per question, in order.

        Raises:
            UsageError: As `ask` does. A malformed question is found before any request is made.

        Examples:
            >>> with llm_uq.Scorer("lexical", model="my-model", base_url=url) as scorer:
            ...     [result.question for result in scorer.ask_many(["Who wrote Emma?", "What is 2 + 2?"])]
            ['Who wrote Emma?', 'What is 2 + 2?']
        """
        if isinstance(questions, str):
            raise UsageError("ask_many takes a list of questions. For one, use ask.")
        given = (dict(each) if isinstance(each, Mapping) else {"question": each} for each in questions)
        asked = [self._question(parts.pop("question", ""), **parts) for parts in given]
        return self._loop.run(all_of(map(self._ask, asked))) if asked else []

    async def ask_async(
        self,
        question: Asked,
        *,
        system: str | None = None,
        context: Passages = None,
        choices: Sequence[str] | None = None,
        tools: Sequence[Mapping[str, Any]] | None = None,
        tool_choice: str | Mapping[str, Any] | None = None,
        response_format: Mapping[str, Any] | None = None,
    ) -> Result:
        """Do as `ask` does, with the same arguments, result and errors.

        Questions asked together run together.

        Examples:
            >>> import asyncio
            >>> with llm_uq.Scorer("lexical", model="my-model", base_url=url) as scorer:
            ...     asyncio.run(scorer.ask_async("What is the capital of Norway?")).model
            'my-model'
        """
        asked = self._question(
            question,
            system=system,
            context=context,
            choices=choices,
            tools=tools,
            tool_choice=tool_choice,
            response_format=response_format,
        )
        return await asyncio.wrap_future(self._loop.submit(self._ask(asked)))

    def _question(self, asked: Asked, **parts: Any) -> Question:
        self._check_open()
        if self._model is None:
            raise UsageError("This Scorer has no model to ask. Create it with model=... and base_url=...")
        self._setup.require_helpers()
        question = read_given_question("Scorer.ask", {"question": asked, **parts}, with_answers=False)
        prompt = self._recipe.prompts[self._recipe.kind_of(question).prompt]
        for part in ("context", "choices"):
            if has_placeholder(prompt, part) and part not in question.parts:
                log.warning(
                    f"The prompt has {{{part}}}, but the question has none, so that place stays empty."
                )
        return question

    async def _ask(self, question: Question) -> Result:
        assert self._model is not None
        adaptive = self._guard.calibration.adaptive if self._guard else None
        respondents = self._helpers.beside(self._own, answers_are_given=False)
        try:
            if adaptive:
                item = await draw_until_settled(
                    question, self._recipe, respondents, adaptive.rule, self._assessor
                )
            else:
                item = AnsweredQuestion(question, await collect(self._recipe, question, respondents))
        except RequestError as error:
            raise UsageError(
                f"{self._model.title} gave no answer: {error}. Check the server, and ask again."
            ) from None
        (assessment,) = await asyncio.to_thread(self._assessor.assess, [item], self._model.title)
        request = answer_affecting(request_of(self._recipe) | {"model": self._model.name})
        circumstances = Circumstances(request, own_model=self._model.name)
        if self._fallback is None:
            return conclude(assessment, circumstances)
        ask_fallback = partial(self._ask_fallback, question)
        return await conclude_or_send_on(assessment, circumstances, Stance(), self._fallback, ask_fallback)

    async def _ask_fallback(self, question: Question) -> Replies:
        request = self._recipe.source_request(FALLBACK_ANSWER, question, None)
        assert request is not None and self._helpers.fallback is not None
        _, sampler = self._helpers.fallback
        try:
            return Replies(
                await draw(sampler, replace(request, is_for_caller=True), self._recipe.may_raise_cap)
            )
        except (RequestError, UsageError) as error:
            return Replies(failure=excerpt(error, 200))

    def _check_open(self) -> None:
        if not self._close.alive:
            raise UsageError(CLOSED)

    def close(self) -> None:
        """Release the models and the connections.

        An `ask` under way raises UsageError. Closing twice is harmless.
        """
        self._close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await asyncio.to_thread(self.close)
