"""What the service records of how one exchange was asked and scored, under `served` in its row."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

from pydantic import BaseModel, ValidationError

from llm_uq.errors import UsageError
from llm_uq.guard.observation import Observation
from llm_uq.hashing import digest
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.sources.table import helper_sources
from llm_uq.records import FIRST
from llm_uq.upgrade.servings import convert_serving

FORMAT = 2


class Serving(BaseModel, frozen=True):
    """How the service handled one exchange.

    Attributes:
        recipe: How it was scored. Samples got the caller's token cap, if there was one.
        request: The caller's route, and their fields that may change the answer.
        kind: The kind of answer that was named, or that a tool call was scored as.
        reported_model: The model that the server's reply named.
        score: The main score.
        observation: What a decision on it reads. None if that was not kept.
    """

    format: int = FORMAT
    recipe: Recipe
    request: dict[str, Any]
    kind: str | None
    app: str | None = None
    reported_model: str | None = None
    context_from: str | None = None
    score: str | None = None
    observation: Observation | None = None

    @classmethod
    def read(cls, stored: Mapping[str, Any]) -> "Serving":
        try:
            today = convert_serving(stored) if stored.get("format") == 1 else stored
            if today.get("format") == FORMAT:
                return cls.model_validate(today)
        except (AttributeError, KeyError, TypeError, ValidationError):
            pass
        raise UsageError(
            "'served' is damaged, or was recorded by a later release. Upgrade llm-uq, or remove it."
        )

    @cached_property
    def way_of_drawing(self) -> str:
        """Give a digest that is the same for exchanges whose evidence was gathered alike."""
        recipe = self.recipe
        witnesses = (source.name for source in helper_sources() if not source.stands_in)
        identities = [recipe.identity_of(role) for role in (FIRST, *witnesses)]
        return digest(identities, recipe.sampling.model_dump(), recipe.second_samples, self.context_from)
