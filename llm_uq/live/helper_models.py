"""The samplers of a Scorer's or the service's other models, by their source."""

from collections.abc import Mapping, Sequence
from functools import partial

from llm_uq.generation.backends import check_backend, open_backend
from llm_uq.generation.helpers import prepare_helpers
from llm_uq.generation.keys import are_among
from llm_uq.generation.ledger import Ledger
from llm_uq.generation.model import Model
from llm_uq.generation.sampler import Sampler
from llm_uq.recipe.collector import Respondents
from llm_uq.recipe.sources.table import SOURCES
from llm_uq.records import FALLBACK


def live_sampler(model: Model, key: str | None) -> Sampler:
    """Make a sampler that stores no reply."""
    return Sampler(Ledger(model.name), partial(open_backend, model, key=key))


class Helpers:
    """The samplers of the other models.

    `key` is the first model's, and goes only to that model's own address.
    """

    def __init__(
        self, models: Mapping[str, Sequence[Model]], first: Model | None, key: str | None = None
    ) -> None:
        self.by_source: dict[str, list[tuple[Model, Sampler]]] = {}
        for name, named in models.items():
            for given, model in zip(
                named, prepare_helpers(named, [first] if first else [], name), strict=True
            ):
                check_backend(model)
                takes_key = first and are_among(model.base_url, first.base_url) and not given.api_key_env
                sampler = live_sampler(model, key if takes_key else None)
                self.by_source.setdefault(name, []).append((model, sampler))

    def beside(self, own: tuple[Model, Sampler] | None, answers_are_given: bool) -> Respondents[Sampler]:
        """Add the first model. There is no judge here, so it also stands in for that."""
        as_judge = {source.name: [own] for source in SOURCES if own and source.asks == "judge"}
        witnesses = {name: each for name, each in self.by_source.items() if name != FALLBACK}
        return Respondents(None if answers_are_given else own, witnesses | as_judge)

    @property
    def fallback(self) -> tuple[Model, Sampler] | None:
        return next(iter(self.by_source.get(FALLBACK, ())), None)

    async def close(self) -> None:
        for helpers in self.by_source.values():
            for _, sampler in helpers:
                await sampler.close()
