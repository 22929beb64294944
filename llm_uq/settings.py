"""The base of every group of settings: frozen, and strict about unknown keys."""

from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.upgrade.removed_keys import REMOVED_KEYS


def normalise_key(written: object) -> str:
    """Return the key that this stands for: case, hyphens and spaces make no difference."""
    return str(written).strip().lower().replace("-", "_").replace(" ", "_")


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True, allow_inf_nan=False)

    @classmethod
    def from_shorthand(cls, text: str) -> dict[str, Any]:
        """Return what a bare string in place of the mapping stands for."""
        raise ValueError(f"expected settings as 'key: value' lines, but found '{excerpt(text)}'")

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, value: Any) -> Any:
        if isinstance(value, str):
            return cls.from_shorthand(value)
        if not isinstance(value, dict):
            return value
        tidy: dict[str, Any] = {}
        for written, setting in value.items():
            key = normalise_key(written)
            if key == "api_key":
                raise ValueError("keys stay out of files. Name an environment variable with 'api_key_env'")
            if key in REMOVED_KEYS:
                raise ValueError(f"'{key}' is no longer a setting: {REMOVED_KEYS[key]}")
            if key not in cls.model_fields:
                raise ValueError(f"unknown key '{excerpt(written)}'. {suggest(key, cls.model_fields)}")
            if key in tidy:
                raise ValueError(f"the key '{key}' appears twice. Keep one")
            tidy[key] = setting
        return tidy


S = TypeVar("S", bound=Settings)


def validate(kind: type[S], value: Any, source: str) -> S:
    """Build the settings, or refuse with the place of each mistake."""
    try:
        return kind.model_validate(value)
    except ValidationError as error:
        problems = []
        for problem in error.errors()[:5]:
            place = "".join(f"[{p}]" if isinstance(p, int) else f".{p}" for p in problem["loc"]).lstrip(".")
            message = problem["msg"].removeprefix("Value error, ")
            if problem["type"] == "missing":
                message = "this key is required. Add it"
            elif problem["type"] == "model_type":
                message = "expected settings as 'key: value' lines"
            elif problem["type"] != "value_error":
                message += f", but it is '{excerpt(problem['input'])}'"
            problems.append(f"{source}: {place + ': ' if place else ''}{message}")
        raise UsageError("\n".join(p if p[-1] in ".?" else p + "." for p in problems)) from None
