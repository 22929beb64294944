"""Draw one call's samples while the model writes its answer, and then score that answer."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace

from llm_uq import rules
from llm_uq.entailment.sharing import DEADLINE
from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.protocol import Request, RequestError
from llm_uq.generation.request_fields import without_secrets
from llm_uq.generation.sampler import USAGE, Sampler, Usage
from llm_uq.guard.assessor import AnsweredQuestion
from llm_uq.guard.coverage import Circumstances, find_bare_question
from llm_uq.guard.serving import Serving
from llm_uq.kinds.table import STRUCTURED
from llm_uq.recipe.collector import Policy, collect
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.routes import RESPONSES
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.promises import Promises
from llm_uq.service.scoring.applications import Applications
from llm_uq.service.scoring.outcome import Outcome
from llm_uq.service.scoring.service_models import KindScorer, ServiceModels
from llm_uq.service.serve_flags import ServeFlags
from llm_uq.terminal import log

# Of the patience. The rest is kept for scoring without the helper models.
_SHARE_FOR_HELPERS = 0.75


@asynccontextmanager
async def start_sampling(
    call: Call, apps: Applications, promises: Promises, options: ServeFlags, metrics: Metrics
) -> AsyncIterator["SamplingJob"]:
    """Begin to draw a call's samples. Leaving the block cancels them, and counts what they cost."""
    async with apps.choose(call).sampler(call.fields.get("model")) as (name, sampler):
        job = SamplingJob(call, apps, promises, options, sampler, name)
        try:
            yield job
        finally:
            await job.cancel()
            metrics.add_usage(job.usage)


class SamplingJob:
    """A job collects one call's evidence while the model writes its answer, and then scores that answer."""

    def __init__(
        self,
        call: Call,
        apps: Applications,
        promises: Promises,
        options: ServeFlags,
        sampler: Sampler,
        model: str,
    ) -> None:
        self._call, self._apps, self._options = call, apps, options
        self._sampler, self._model = sampler, model
        self._models = apps.choose(call)
        self._scorer = self._models.scorer(call.kind, bool(call.context))
        guard = self._models.guard
        bare = guard and find_bare_question(guard, call.question.messages, call.context)
        self._question = replace(call.question, text=bare or call.question.text)
        self._judged: asyncio.Future[Answer] = asyncio.Future()
        self.usage = Usage()
        USAGE.set(self.usage)
        policy = Policy(
            cap=call.cap,
            as_own_draw=self._like_the_call,
            as_helper_draw=_without_callers_keys,
            is_for_caller=True,
            helper_seconds=_SHARE_FOR_HELPERS * options.patience,
        )
        respondents = self._models.respondents(sampler, answers_are_given=False)
        self._collecting = asyncio.create_task(
            collect(self._scorer.recipe, self._question, respondents, policy, self._judged)
        )
        self._alarm = asyncio.create_task(promises.why_broken(call.app))

    def _like_the_call(self, request: Request) -> Request:
        """Send it by the caller's route and with their fields, which have the tools in that route's shape."""
        call = self._call
        shared = self._call.for_samples(self._models.stores_by_default)
        singly = request.singly or call.route is RESPONSES
        return replace(
            request, is_for_caller=True, extra=shared, answer_format={}, route=call.route.name, singly=singly
        )

    async def score(self, answer: Answer) -> Outcome:
        """Return the answer's scores and what they rest on, or why it has none. It never raises."""
        patience = self._options.patience
        DEADLINE.set(time.monotonic() + patience)
        try:
            async with asyncio.timeout(patience):
                self._judged.set_result(answer)
                item = AnsweredQuestion(
                    replace(self._question, context=self._call.context), await self._collecting
                )
                return await self._scored(item)
        except TimeoutError:
            reason = plain_reason = f"scoring took more than {patience:g} s after the answer"
        except (RequestError, UsageError) as error:
            plain_reason = "scoring failed"
            reason = f"{plain_reason}: {excerpt(self._models.without_key(str(error)), 400)}"
        except Exception as error:
            log.error(f"Scoring failed with {type(error).__name__}.")
            reason = plain_reason = "scoring failed"
        return Outcome.of_failure(reason, plain_reason, usage=self.usage)

    def _choose_scorer(self, item: AnsweredQuestion) -> tuple[ServiceModels, KindScorer]:
        """Choose how this answer is scored, now that its kind shows.

        A tool call is scored as one, also where the kind or the calibration is for the final text.
        """
        models, scorer, has_context = self._models, self._scorer, bool(self._call.context)
        is_call = item.answers.judged.withheld == "tool"
        kind = STRUCTURED.name if is_call else scorer.recipe.reading(item.question, item.answers).kind.name
        other = self._apps.choose(self._call, kind)
        if other.guard and other.guard.has_kind(kind) and _sample_alike(other, models):
            models, scorer = other, other.scorer(self._call.kind, has_context)
        takes_calls = scorer.recipe.kind in (None, STRUCTURED.name) and (
            not scorer.guard or scorer.guard.has_kind(STRUCTURED.name)
        )
        return models, models.scorer(STRUCTURED.name, has_context) if is_call and not takes_calls else scorer

    async def _scored(self, item: AnsweredQuestion) -> Outcome:
        call = self._call
        models, scorer = self._choose_scorer(item)
        (assessment,) = await models.lanes.assess(scorer.assessor, [item], self._model)
        assert assessment.recipe is not None
        request = call.answer_affecting_fields(self._model)
        circumstances = Circumstances(
            request,
            own_model=models.name,
            is_callers_chat=True,
            context_from=None if call.given_context else call.context_from,
            alarm=await self._alarm,
            without_calibration=self._apps.why_uncalibrated(call.app, assessment),
        )
        recipe = assessment.recipe.without_top_p() if item.answers.lacks_top_p else assessment.recipe
        serving = Serving(
            recipe=recipe.but(
                rules={name: rules.VERSIONS[name] for name in ("objections", "follow_ups")} | recipe.rules
            ),
            request=request,
            kind=recipe.kind,
            app=call.app,
            reported_model=item.answers.judged.reported_model,
            context_from=circumstances.context_from,
            score=scorer.main_score(assessment),
            observation=assessment.observation.for_the_record(),
        )
        return Outcome(assessment, circumstances, serving, self.usage)

    async def cancel(self) -> None:
        for task in (self._collecting, self._alarm):
            task.cancel()
        await asyncio.gather(self._collecting, self._alarm, return_exceptions=True)


def _without_callers_keys(request: Request) -> Request:
    """Take out any key that the caller put into a message or a tool. It was meant for the first model."""
    return replace(
        request, prompt=without_secrets(request.prompt), answer_format=without_secrets(request.answer_format)
    )


def _sample_alike(first: ServiceModels, second: ServiceModels) -> bool:
    """Say whether the samples that were drawn for the second would do for the first."""
    ours, theirs = first.setup.settings.sampling, second.setup.settings.sampling
    if first.guard and first.guard.population.requests:  # its answers' cap was chosen as it is now
        ours = ours.model_copy(update={"max_tokens": theirs.max_tokens})
    return ours == theirs
