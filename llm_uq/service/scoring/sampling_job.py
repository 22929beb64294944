"""Draw one call's samples while the model writes its answer, and then score that answer."""

import asyncio
import time
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import asdict, replace

from llm_uq.entailment.sharing import DEADLINE
from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.http.server import ServerBackend
from llm_uq.generation.protocol import Request, RequestError
from llm_uq.generation.request_fields import without_secrets
from llm_uq.generation.sampler import USAGE, Sampler, Usage
from llm_uq.kinds.table import STRUCTURED
from llm_uq.live.result_builder import AnsweredQuestion
from llm_uq.recipe.collector import Policy, collect
from llm_uq.recipe.objections import needs_support, supports, why_declined
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.routes import RESPONSES
from llm_uq.service.metrics import Metrics
from llm_uq.service.record.promises import Promises
from llm_uq.service.scoring.applications import Applications
from llm_uq.service.scoring.calibration_match import CalibrationMatch, answer_affecting_fields
from llm_uq.service.scoring.outcome import Outcome, Uncertainty, mark_unscored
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
    """It collects one call's evidence while the model writes its answer, and then scores that answer."""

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
        self._bare = self._models.run_chat.find_question(call.question.messages, call.context)
        self._question = replace(call.question, text=self._bare or call.question.text)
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

    def _refused_fields(self) -> frozenset[str]:
        """Name the fields that the server refused, and that the samples went without."""
        request = self._scorer.recipe.requests(self._call.question).get("samples")
        backend = self._sampler.backend()
        if request is None or not isinstance(backend, ServerBackend):
            return frozenset()
        return backend.refused(self._like_the_call(request))

    async def score(self, answer: Answer, reported_model: str | None) -> Outcome:
        """Return the answer's scores and what they rest on, or why it has none. It never raises."""
        patience = self._options.patience
        DEADLINE.set(time.monotonic() + patience)
        try:
            async with asyncio.timeout(patience):
                self._judged.set_result(answer)
                item = AnsweredQuestion(
                    replace(self._question, context=self._call.context), await self._collecting
                )
                return self._finished(await self._scored(item, reported_model))
        except TimeoutError:
            reason = plain_reason = f"scoring took more than {patience:g} s after the answer"
        except (RequestError, UsageError) as error:
            plain_reason = "scoring failed"
            reason = f"{plain_reason}: {excerpt(self._models.without_key(str(error)), 400)}"
        except Exception as error:
            log.error(f"Scoring failed with {type(error).__name__}.")
            reason = plain_reason = "scoring failed"
        unscored = mark_unscored(reason, self._options.fail_closed)
        return self._finished(Outcome(unscored, plain_reason=plain_reason))

    def _finished(self, outcome: Outcome) -> Outcome:
        """Add the cost.

        A server's error may quote the request, so its secrets are taken out of each reason.
        """
        found, clean = outcome.found, self._call.without_secrets
        usage = {name: count for name, count in asdict(self.usage).items() if count or name != "unreported"}
        reasons = {name: found[name] and clean(found[name]) for name in ("why", "reason")}
        if "empty" in found:
            reasons["empty"] = {key: clean(why) for key, why in found["empty"].items()}
        return outcome.but(usage=usage, **reasons)

    def _choose_scorer(self, item: AnsweredQuestion) -> tuple[ServiceModels, KindScorer]:
        """Choose how this answer is scored, now that its kind shows.

        A tool call is scored as one, also where the kind or the calibration is for the final text.
        """
        models, scorer, has_context = self._models, self._scorer, bool(self._call.context)
        is_call = item.answers.judged.withheld == "tool"
        kind = STRUCTURED.name if is_call else scorer.recipe.reading(item.question, item.answers).kind.name
        other = self._apps.choose(self._call, kind)
        if other.guard and other.guard.conditions.has_kind(kind) and _sample_alike(other, models):
            models, scorer = other, other.scorer(self._call.kind, has_context)
        takes_calls = scorer.recipe.kind in (None, STRUCTURED.name) and (
            not scorer.guard or scorer.guard.conditions.has_kind(STRUCTURED.name)
        )
        return models, models.scorer(STRUCTURED.name, has_context) if is_call and not takes_calls else scorer

    async def _scored(self, item: AnsweredQuestion, reported_model: str | None) -> Outcome:
        call = self._call
        models, scorer = self._choose_scorer(item)
        reading = scorer.recipe.reading(item.question, item.answers)
        promise = await self._promise(models, scorer, reading.kind.name, reported_model)
        (result,) = await models.lanes.results(
            scorer.builder, [replace(item, is_covered=bool(promise["covered"]))]
        )
        is_scored = any(value is not None for value in result.values())
        if not is_scored and result.reason is None:
            result = replace(result, reason=next(iter(result.empty.values()), None))
        main_score = scorer.main_score(result.kind)
        about = {"score": main_score, "model": self._model, "replaced": False}
        served = models.served(
            scorer,
            request=answer_affecting_fields(call, self._model),
            app=call.app,
            reported_model=reported_model,
            context_from=call.context_from,
            score=main_score,
        )
        checks_support = (
            self._options.record and needs_support([main_score], result.kind) and item.answers.samples
        )
        supporting = supports(reading, item.answers, item.relations) if checks_support else None
        is_barred = why_declined(reading, item.answers, [main_score], None, supporting)
        deciding = None if is_barred else result.scores.get(main_score)
        return Outcome(
            {"scored": is_scored, **result.to_dict(), **about, **promise},
            item,
            served,
            scorer.guard,
            deciding,
        )

    async def _promise(
        self, models: ServiceModels, scorer: KindScorer, kind: str, reported: str | None
    ) -> Uncertainty:
        call = self._call
        if not self._apps.calibrated:
            return {"covered": None, "not_covered_because": []}
        if models.guard is None:
            whose = (
                f"the application '{call.app}'" if call.app else "requests without the header X-LLM-UQ-App"
            )
            reasons = [f"No calibration is for {whose}"]
        elif scorer.guard is None:
            reasons = [f"The calibration is not for the kind '{kind}'"]
        else:
            is_run_chat = self._bare is not None and not call.question.answer_format
            coverage = CalibrationMatch(scorer.guard, scorer.recipe, models.name, is_run_chat)
            reasons = coverage.differences(call, self._model, reported, kind, self._refused_fields())
        reasons = [*filter(None, [await self._alarm]), *reasons]
        return {"covered": not reasons, "not_covered_because": [f"{reason}." for reason in reasons]}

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
    return first.setup.settings.sampling == second.setup.settings.sampling
