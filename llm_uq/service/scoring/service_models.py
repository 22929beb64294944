"""What the service scores with."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from llm_uq.entailment.entailer import Entailers
from llm_uq.generation.model import Model
from llm_uq.generation.sampler import Sampler
from llm_uq.guard.assessor import Assessment, Assessor
from llm_uq.guard.guard import Guard
from llm_uq.live.helper_models import Helpers, live_sampler
from llm_uq.live.setup import Setup
from llm_uq.methods import table
from llm_uq.recipe.collector import Respondents
from llm_uq.recipe.recipe import Recipe
from llm_uq.service.scoring.lanes import Lanes

_MOST_OTHER_MODELS = 32


@dataclass(frozen=True)
class KindScorer:
    """The recipe and the assessor for answers of one kind. A calibration for another kind does not apply."""

    recipe: Recipe
    assessor: Assessor
    guard: Guard | None

    def main_score(self, assessment: Assessment) -> str:
        """Name the score that stands for an answer, as in the reply's header."""
        assert assessment.item is not None
        if self.guard and self.guard.has_kind(assessment.result.kind):
            return self.guard.score
        question, result = assessment.item.question, assessment.result
        offered = [key for key in result.scores if question.passages or key != "ungrounded"]
        follows_tools = bool(question.tool_results) and result.scores.get("ungrounded") is not None
        thinks = bool(assessment.recipe and assessment.recipe.thinks)
        return table.usual_score(offered or list(result.scores), result.kind, follows_tools, thinks)


class ServiceModels:
    """The models of one set-up, with or without a calibration, and a scorer for each kind of answer.

    `served` is the model at its address. The `entailers` and the `lanes` may be shared with other set-ups.
    """

    def __init__(self, setup: Setup, served: Model, key: str, entailers: Entailers, lanes: Lanes) -> None:
        self.setup, self.guard, self.kind, self.lanes = setup, setup.guard, setup.settings.kind, lanes
        self._key, self._entailers = key, entailers
        # A caller is waiting, so a failing server is not tried for long.
        self._served = served.model_copy(update={"retries": 2, "label": served.title})
        self._sampler = live_sampler(self._served, key)
        self.is_remote = bool(setup.model and setup.model.base_url)
        self.sees_inside = bool(setup.model and setup.model.kind == "transformers")
        self.name = served.name if self.is_remote else served.title
        hurried = {"retries": 2, "concurrency": served.concurrency}
        self.helpers = Helpers(
            {
                name: [each.model_copy(update=hurried) for each in models]
                for name, models in setup.helpers.items()
            },
            setup.model,
        )
        # There, a chat is stored unless its request says otherwise.
        self.stores_by_default = any(urlsplit(url).hostname == "api.openai.com" for url in served.base_url)
        requests = (self.guard and self.guard.population.requests) or [{"model": self.name}]
        self.calibrated_models = {str(each.get("model")) for each in requests}
        self._others: dict[str, Sampler] = {}
        self._scorers: dict[tuple[str | None, bool], KindScorer] = {}
        self.scorer(None, False)

    def scorer(self, kind: str | None, has_context: bool) -> KindScorer:
        key = (kind, has_context)
        if key not in self._scorers:
            settings, sampling = self.setup.settings, self.setup.settings.sampling
            guard = self.guard if kind in (None, settings.kind or "short") else None
            if self.guard and (guard is None or (guard.recipe and guard.recipe.may_raise_cap)):
                sampling = sampling.model_copy(update={"max_tokens": None})
            scores = (*settings.scores, "ungrounded") if has_context else settings.scores
            changes: dict[str, Any] = {
                "kind": kind or settings.kind,
                "scores": scores,
                "sampling": sampling,
                "system": None,
            }
            recipe_with = partial(self.setup.recipe, **changes)
            self._scorers[key] = KindScorer(
                recipe_with(), Assessor(recipe_with, self._entailers, guard), guard
            )
        return self._scorers[key]

    def respondents(self, sampler: Sampler | None, answers_are_given: bool) -> Respondents[Sampler]:
        return self.helpers.beside((self._served, sampler or self._sampler), answers_are_given)

    def name_asked(self, name: Any) -> str:
        """Give the name of the model that a call with this `model` reaches."""
        return str(name) if self.is_remote and name is not None else self.name

    @asynccontextmanager
    async def sampler(self, name: Any) -> AsyncIterator[tuple[str, Sampler]]:
        """Return the model that a call names, and its sampler. The embedded engine has only its own."""
        if not self.is_remote or name in (None, self._served.name):
            yield self.name, self._sampler
            return
        name = str(name)
        other = self._others.get(name) or live_sampler(
            self._served.model_copy(update={"name": name}), self._key
        )
        if len(self._others) < _MOST_OTHER_MODELS:  # so that its connections stay open
            self._others[name] = other
        try:
            yield name, other
        finally:
            if name not in self._others:
                await other.close()

    def without_key(self, text: str) -> str:
        return text.replace(self._key, "[key]") if self._key else text

    async def close(self) -> None:
        for sampler in (self._sampler, *self._others.values()):
            await sampler.close()
        await self.helpers.close()
        await asyncio.to_thread(self._entailers.close)
