"""What the service scores with, and the scoring of the records that are posted to it."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any
from urllib.parse import urlsplit

from llm_uq.entailment.entailer import Entailer
from llm_uq.generation.model import Model
from llm_uq.generation.sampler import Sampler, all_of
from llm_uq.kinds.table import KINDS, STRUCTURED
from llm_uq.live.given import read_given_question
from llm_uq.live.guard import Guard
from llm_uq.live.helper_models import Helpers, live_sampler
from llm_uq.live.result import Result
from llm_uq.live.result_builder import AnsweredQuestion, ResultBuilder
from llm_uq.live.setup import Setup
from llm_uq.methods import table
from llm_uq.recipe.collector import Policy, Respondents, collect
from llm_uq.recipe.entailers import without_addresses
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.recorded_settings import RecordedSettings
from llm_uq.recipe.sources.table import extra_default_scores, helper_sources
from llm_uq.records import FALLBACK
from llm_uq.service.formats.calls import known_kind
from llm_uq.service.http.api_errors import MAX_POSTED_SAMPLES, invalid_value_error
from llm_uq.service.scoring.lanes import Lanes
from llm_uq.service.scoring.run_chat import RunChat

_MOST_OTHER_MODELS = 32


@dataclass(frozen=True)
class KindScorer:
    """It scores answers of one kind. A calibration for another kind does not apply."""

    recipe: Recipe
    builder: ResultBuilder
    guard: Guard | None
    has_context: bool

    def main_score(self, kind: str) -> str:
        """Name the score that stands for an answer of this kind, as in the reply's header."""
        if self.guard:
            return self.guard.score
        joining = extra_default_scores(has_fields=kind == STRUCTURED.name)
        scores = table.expand_default(self.recipe.scores, [KINDS[kind].by_sentence], joining)
        return table.usual_score(
            [key for key in scores if self.has_context or key != "ungrounded"] or scores, kind
        )


class ServiceModels:
    """It holds the models of one set-up, with or without a calibration, and a scorer for each kind of answer.

    `served` is the model at its address. The `entailer` and the `lanes` may be shared with other set-ups.
    """

    def __init__(self, setup: Setup, served: Model, key: str, entailer: Entailer, lanes: Lanes) -> None:
        self.setup, self.guard, self.kind, self.lanes = setup, setup.guard, setup.settings.kind, lanes
        self._key, self._entailer = key, entailer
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
        requests = (self.guard and self.guard.conditions.requests) or [{"model": self.name}]
        self.calibrated_models = {str(each.get("model")) for each in requests}
        self.run_chat = RunChat(setup.recipe(), self.guard.conditions if self.guard else None)
        self._others: dict[str, Sampler] = {}
        self._scorers: dict[tuple[str | None, bool], KindScorer] = {}
        self.scorer(None, False)

    def scorer(self, kind: str | None, has_context: bool) -> KindScorer:
        key = (kind, has_context)
        if key not in self._scorers:
            settings, sampling = self.setup.settings, self.setup.settings.sampling
            guard = self.guard if kind in (None, settings.kind or "short") else None
            if self.guard and (guard is None or guard.conditions.samples_may_grow):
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
                recipe_with(), ResultBuilder(recipe_with, self._entailer, guard), guard, has_context
            )
        return self._scorers[key]

    def served(self, scorer: KindScorer, **of_exchange: Any) -> RecordedSettings:
        """Return what a record keeps of how an exchange was asked, sampled and scored."""
        stored = (
            scorer.recipe.model_dump(include=set(RecordedSettings.model_fields))
            | scorer.recipe.helpers_as_stored()
        )
        for source in helper_sources():
            models = self.setup.helpers.get(source.name, ())
            stored[f"{source.name}_samples"] = scorer.recipe.samples_of(source)
            stored[f"{source.name}_settings"] = [{"name": each.name, **each.portable()} for each in models]
        scoring = {
            "entailment": without_addresses(
                self.setup.entailment.model_dump(mode="json", exclude_defaults=True)
            ),
            **scorer.recipe.model_dump(mode="json", include={"best_windows", "ignore_fields"}),
        }
        stored = {name: value for name, value in stored.items() if not name.startswith(FALLBACK)}
        return RecordedSettings(**stored | of_exchange, scoring=scoring)

    def respondents(self, sampler: Sampler, answers_are_given: bool) -> Respondents[Sampler]:
        return self.helpers.beside((self._served, sampler), answers_are_given)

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

    async def records(self, records: Sequence[Any]) -> list[dict[str, Any]]:
        """Return a result for each record of the answers format."""
        checked = []
        for place, record in enumerate(records):
            question = await asyncio.to_thread(read_given_question, f"Record {place}", record, True)
            assert question.answers is not None
            if (
                max([len(question.answers.samples), *question.answers.reply_counts.values()])
                > MAX_POSTED_SAMPLES
            ):
                raise invalid_value_error(f"Record {place} has more than {MAX_POSTED_SAMPLES} samples.")
            scorer = self.scorer(known_kind(record.get("kind")), bool(question.context))
            scorer.builder.check_given(question)
            checked.append((scorer, question))
        respondents = self.respondents(self._sampler, answers_are_given=True)
        policy = Policy(is_for_caller=True)
        collected = await all_of(
            collect(scorer.recipe, each, respondents, policy) for scorer, each in checked
        )
        groups: dict[int, tuple[KindScorer, dict[int, AnsweredQuestion]]] = {}
        for place, ((scorer, question), answers) in enumerate(zip(checked, collected, strict=True)):
            groups.setdefault(id(scorer), (scorer, {}))[1][place] = AnsweredQuestion(question, answers)
        found: dict[int, Result] = {}
        for scorer, items in groups.values():
            results = await self.lanes.results(scorer.builder, list(items.values()))
            found |= dict(zip(items, results, strict=True))
        return [found[place].to_dict() for place in range(len(records))]

    def without_key(self, text: str) -> str:
        return text.replace(self._key, "[key]") if self._key else text

    async def close(self) -> None:
        for sampler in (self._sampler, *self._others.values()):
            await sampler.close()
        await self.helpers.close()
        await asyncio.to_thread(self._entailer.close)
