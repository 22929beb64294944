"""What the service records of how an exchange was asked and sampled, and what a calibration makes of that."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

from pydantic import BaseModel, ValidationError

from llm_uq.errors import UsageError
from llm_uq.generation.model import Sampling
from llm_uq.generation.request_fields import safe_to_keep
from llm_uq.hashing import digest
from llm_uq.prompts import with_defaults
from llm_uq.recipe.recipe import HelperModels, Recipe
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import helper_sources
from llm_uq.traffic.as_answers import ExchangeGroup as Population

FORMAT = 1
_MOST_REQUESTS = 100


class RecordedSettings(BaseModel, frozen=True, extra="allow"):
    """It records how the service asked and sampled one exchange.

    `request` has the caller's route, and their fields that may change the answer. The rest is of the service.
    Samples got the caller's cap, else that of `sampling`, else room to finish. A source with helper models
    adds NAME_models, NAME_identity, NAME_samples and NAME_settings.
    """

    format: int = FORMAT
    request: dict[str, Any]
    kind: str | None
    model: str
    model_identity: str
    sampling: Sampling
    app: str | None = None
    # The model that the server's reply named.
    reported_model: str | None = None
    context_from: str | None = None
    # The main score, and the settings with which the service computed it.
    score: str | None = None
    scoring: dict[str, Any] = {}

    def of_helpers(self, source: Source, name: str) -> Any:
        return getattr(self, f"{source.name}_{name}", None)


class RecordedSettingsTally:
    def __init__(self) -> None:
        # One exchange of each way of sampling. None stands for answers that came from elsewhere.
        self._ways: dict[str, RecordedSettings | None] = {}
        self._requests = dict[str, dict[str, Any]]()
        self._counts = Counter[str]()
        self._reported = set[str | None]()
        self.populations = set[Population]()

    def add(self, stored: Mapping[str, Any]) -> None:
        way = way_of_sampling(stored)
        if way not in self._ways:
            self._ways[way] = read_recorded_settings(stored) if stored else None
        if stored:
            self.populations.add(Population.of(stored))
            self._reported.add(stored.get("reported_model"))
            request = safe_to_keep(stored["request"])
            key = digest(request)
            self._requests.setdefault(key, request)
            self._counts[key] += 1

    @property
    def _served(self) -> RecordedSettings | None:
        for field, things in (("app", "applications"), ("model", "models"), ("kind", "kinds")):
            if len(names := sorted({getattr(each, field) for each in self.populations})) > 1:
                raise UsageError(
                    f"These exchanges are of the {things} {', '.join(names)}, and a calibration is for one. "
                    f"Calibrate on the record itself, and choose with --{field}."
                )
        if len(self._ways) > 1:
            raise UsageError(
                "These exchanges were sampled in different ways, or only some were recorded by the service. "
                "A calibration is for one way. Calibrate on the record itself, which takes the newest."
            )
        return next(iter(self._ways.values()), None)

    def recipe(self, recipe: Recipe) -> Recipe:
        """Return the recipe, with what is known of how the service drew the samples."""
        if (served := self._served) is None:
            return recipe
        drawn = {name: getattr(served, name) for name in ("model", "model_identity", "sampling")}
        helpers = {
            source.name: HelperModels(
                served.of_helpers(source, "models"), served.of_helpers(source, "identity")
            )
            for source in helper_sources()
            if served.of_helpers(source, "identity")
        }
        return recipe.but(
            **drawn, helpers=helpers | recipe.helpers, prompts=with_defaults({}) | recipe.prompts
        )

    def settings(self, sources: Sequence[Source]) -> dict[str, Any]:
        """Return what a calibration stores besides its recipe. The commonest request comes first."""
        if (served := self._served) is None:
            return {}
        requests = [self._requests[key] for key, _ in self._counts.most_common(_MOST_REQUESTS)]
        stored: dict[str, Any] = {
            "requests": requests,
            "samples_may_grow": served.sampling.max_tokens is None,
        }
        stored |= {"app": served.app, "context_from": served.context_from}
        stored["reported_models"] = sorted(filter(None, self._reported))
        return stored | {
            f"{source.name}_{name}": served.of_helpers(source, name)
            for source in sources
            if served.of_helpers(source, "identity")
            for name in ("settings", "samples")
        }


def way_of_sampling(stored: Mapping[str, Any]) -> str:
    """Give a digest that is the same for exchanges whose evidence the service gathered alike."""
    ignored = ("request", "app", "reported_model", "score", "scoring", "kind")
    return digest({name: value for name, value in sorted(stored.items()) if value and name not in ignored})


def read_recorded_settings(stored: Mapping[str, Any]) -> RecordedSettings:
    try:
        if stored.get("format") == FORMAT:
            return RecordedSettings.model_validate(stored)
    except ValidationError:
        pass
    raise UsageError("'served' is damaged, or was recorded by a later release. Upgrade llm-uq, or remove it.")
