"""Compare two recipes in their stored form, and say how they differ."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from llm_uq.errors import excerpt

_NAMES = {
    "model": "the model",
    "model_identity": "the model's weights, backend, revision, template or options",
    "entailment_title": "the entailment backend",
    "entailment_identity": "the entailment model's weights or options",
    "kind": "the kind of answer",
    "system": "the system prompt",
}
_GROUPS = {"prompts": "the {} prompt", "own_code": "the code of the score {}", "sampling": "sampling.{}"}
# A name may differ where the identity behind it is the same, as when a folder has moved.
_IDENTITY_OF = {"model": "model_identity", "entailment_title": "entailment_identity"}
# How the keys of a source's helper models end, and what they are called.
_OF_HELPERS = {"models": "the {} model", "identity": "the {} model's weights, revision, template or options"}


@dataclass(frozen=True)
class Difference:
    """It names a setting in which two recipes differ.

    The values are None if they are digests, which would tell a reader nothing.
    """

    setting: str
    first: str | None
    second: str | None


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> Iterator[Difference]:
    """Return each setting that both record, and that is not the same in both."""
    ours, theirs = _flat(first), _flat(second)
    for key, value in ours.items():
        identity = key.replace("_models", "_identity") if key.endswith("_models") else _IDENTITY_OF.get(key)
        if theirs.get(key, value) == value or (identity in ours and ours[identity] == theirs.get(identity)):
            continue
        if key.endswith("_identity") or key.startswith("own_code."):
            yield Difference(_name_setting(key), None, None)
        else:
            yield Difference(_name_setting(key), _show_value(key, value), _show_value(key, theirs[key]))


def list_unrecorded(stored: Mapping[str, Any], current: Mapping[str, Any]) -> list[str]:
    """Return the settings of the current recipe that the stored one says nothing of."""
    known = _flat(stored)
    return [_name_setting(key) for key in _flat(current) if key not in known]


def _flat(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Flatten a recipe into the settings that are compared.

    `entailment` and `own_scores` only say how to load those, and `rules` are always the current ones.
    """
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        if key in _GROUPS:
            flat |= {f"{key}.{name}": each for name, each in value.items()}
        elif key not in ("entailment", "rules", "own_scores") and (
            value is not None or not _is_of_a_model(key)
        ):
            flat[key] = value
    return flat


def _is_of_a_model(key: str) -> bool:
    """Say whether the setting is None where the answers come from elsewhere, which says nothing of them."""
    return key == "model" or key.endswith(("_models", "_identity"))


def _name_setting(key: str) -> str:
    source, _, ending = key.rpartition("_")
    if key not in _NAMES and ending in _OF_HELPERS:
        return _OF_HELPERS[ending].format(source)
    group, _, name = key.partition(".")
    return _GROUPS[group].format(name) if group in _GROUPS else _NAMES.get(key, key)


def _show_value(key: str, value: Any) -> str:
    is_prose = key == "system" or key.startswith("prompts.")
    return "none" if value is None else f"'{excerpt(value)}'" if is_prose else excerpt(value)
