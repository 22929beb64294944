"""Draw one call's samples while the model writes its answer, and then score that answer."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.http.server import ServerBackend
from llm_uq.generation.protocol import Request, RequestError
from llm_uq.generation.sampler import Sampler
from llm_uq.kinds.table import STRUCTURED
from llm_uq.live.result_builder import AnsweredQuestion
from llm_uq.recipe.collector import Policy, collect
from llm_uq.recipe.recorded_settings import RecordedSettings
from llm_uq.recipe.verdict import explain
from llm_uq.records import Answer
from llm_uq.service.formats.calls import Call
from llm_uq.service.formats.routes import RESPONSES
from llm_uq.service.scoring.calibration_match import CalibrationMatch, answer_affecting_fields
from llm_uq.service.scoring.service_models import KindScorer, ServiceModels
from llm_uq.terminal import log

Uncertainty = dict[str, Any]
# Of the patience. The rest is kept for scoring without the helper models.
_SHARE_FOR_HELPERS = 0.75


def mark_unscored(reason: str) -> Uncertainty:
    return {
        **explain("unscored", reason)._asdict(),
        "scored": False,
        "reason": reason,
        "scores": {},
        "risk": None,
        "accepted": None,
        "sentences": [],
        "fields": [],
        "replaced": False,
    }


@asynccontextmanager
async def start_sampling(scoring: ServiceModels, call: Call) -> AsyncIterator["SamplingJob"]:
    """Begin to draw a call's samples. Leaving the block cancels them."""
    async with scoring.sampler(call.fields.get("model")) as (name, sampler):
        pending = SamplingJob(scoring, call, sampler, name)
        try:
            yield pending
        finally:
            await pending.cancel()


class SamplingJob:
    """It collects one call's evidence while the model writes its answer, and then scores that answer."""

    def __init__(self, scoring: ServiceModels, call: Call, sampler: Sampler, model: str) -> None:
        self._models = scoring
        self._call = call
        self._sampler = sampler
        self._model = model
        self._scorer = scoring.scorer(call.kind, bool(call.context))
        self._judged: asyncio.Future[Answer] = asyncio.Future()
        self._policy = Policy(
            cap=call.cap,
            as_own_draw=self._like_the_call,
            is_for_caller=True,
            helper_seconds=_SHARE_FOR_HELPERS * scoring.patience,
        )
        respondents = scoring.respondents(sampler, answers_are_given=False)
        self._collecting = asyncio.create_task(
            collect(self._scorer.recipe, call.question, respondents, self._policy, self._judged)
        )

    @property
    def served(self) -> RecordedSettings:
        return self._models.served(self._scorer, answer_affecting_fields(self._call, self._model))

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

    async def uncertainty(self, answer: Answer) -> tuple[Uncertainty, AnsweredQuestion | None]:
        """Return the answer's scores and what they rest on, or why it has none. It never raises."""
        try:
            async with asyncio.timeout(self._models.patience):
                item = await self._answered(answer)
                return await self._scored(item), item
        except TimeoutError:
            reason = f"scoring took more than {self._models.patience:g} s after the answer"
        except (RequestError, UsageError) as error:
            reason = f"scoring failed: {excerpt(self._models.without_key(str(error)), 400)}"
        except Exception as error:
            log.error(f"Scoring failed with {type(error).__name__}.")
            reason = "scoring failed"
        return mark_unscored(reason), None

    async def _answered(self, answer: Answer) -> AnsweredQuestion:
        self._judged.set_result(answer)
        return AnsweredQuestion(
            replace(self._call.question, context=self._call.context), await self._collecting
        )

    def _scorer_for(self, answer: Answer) -> KindScorer:
        """Choose how this answer is scored.

        A tool call is scored as one, also where the kind or the calibration is for the final text.
        """
        scorer = self._scorer
        takes_calls = scorer.recipe.kind in (None, STRUCTURED.name) and (
            not scorer.guard or scorer.guard.conditions.has_kind(STRUCTURED.name)
        )
        if answer.withheld == "tool" and not takes_calls:
            return self._models.scorer(STRUCTURED.name, bool(self._call.context))
        return scorer

    async def _scored(self, item: AnsweredQuestion) -> Uncertainty:
        scorer = self._scorer_for(item.answers.judged)
        promise = self._promise(scorer, scorer.recipe.reading(item.question, item.answers).kind.name)
        result = await self._models.result(scorer, replace(item, is_covered=bool(promise["covered"])))
        is_scored = any(value is not None for value in result.values())
        if not is_scored and result.reason is None:
            result = replace(result, reason=next(iter(result.empty.values()), None))
        about = {"score": scorer.main_score(result.kind), "model": self._model, "replaced": False}
        return {"scored": is_scored, **result.to_dict(), **about, **promise}

    def _promise(self, scorer: KindScorer, kind: str) -> Uncertainty:
        if self._models.guard is None:
            return {"covered": None, "not_covered_because": []}
        reasons = [f"The calibration is not for the kind '{kind}'"]
        if scorer.guard:
            coverage = CalibrationMatch(scorer.guard, scorer.recipe, self._models.name)
            reasons = coverage.differences(self._call, self._model, kind, self._refused_fields())
        return {"covered": not reasons, "not_covered_because": [f"{reason}." for reason in reasons]}

    async def cancel(self) -> None:
        self._collecting.cancel()
        await asyncio.gather(self._collecting, return_exceptions=True)
