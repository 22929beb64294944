"""The settings that a config and a recipe have in common. A new one is one field here."""

import re
from typing import Annotated, Any

from pydantic import Field, PlainSerializer, PlainValidator, PositiveFloat, PositiveInt, field_validator

from llm_uq import limits
from llm_uq.generation.model import Sampling
from llm_uq.kinds.table import KindName
from llm_uq.methods.table import DEFAULT, KLE_T, is_own, score_keys
from llm_uq.settings import Settings


def _read_scores(names: Any) -> tuple[str, ...]:
    return tuple(score_keys(names if isinstance(names, str | list | tuple) else [names], [DEFAULT]))


def _write_scores(keys: tuple[str, ...]) -> list[Any]:
    return [key.as_written() if is_own(key) else key for key in keys]


class RecipeSettings(Settings):
    seed: int = 0
    kind: KindName | None = None
    answer_pattern: str | None = None
    system: str | None = None
    use_context: bool = False
    sampling: Sampling = Sampling()
    # 'default' stays a word until the kinds of answer are known.
    scores: Annotated[tuple[str, ...], PlainValidator(_read_scores), PlainSerializer(_write_scores)] = (
        DEFAULT,
    )
    # The paper's rule: entailment alone says which one-line answers are the same.
    entailment_only: bool = False
    # How many of the likeliest tokens to keep, in the place of each token of the judged answer.
    top_logprobs: int | None = Field(default=None, ge=0, le=limits.MAX_TOP_LOGPROBS)
    kle_t: PositiveFloat = KLE_T
    # JSON Pointers of the fields that rightly vary, and are neither compared nor scored.
    ignore_fields: tuple[Annotated[str, Field(pattern="^/")], ...] = ()
    claims: bool = False
    best_windows: PositiveInt | None = None
    # Of each second model. Unset, five are drawn; of those that cost nothing, all are used.
    second_samples: int | None = Field(default=None, ge=1, le=limits.MAX_SAMPLES)

    @field_validator("system")
    @classmethod
    def _trimmed(cls, text: str | None) -> str | None:
        return (text or "").strip() or None

    @field_validator("answer_pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"this is not a regular expression ({error})") from None
        return pattern or None
