"""Convert a calibration's file of an earlier format. Its threshold and its risks never change.

All of them were made under other rules for declining an answer, so they decline as before and accept nothing.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from llm_uq import rules
from llm_uq.errors import UsageError
from llm_uq.generation.request_fields import safe_to_keep
from llm_uq.hashing import digest
from llm_uq.prompts import default_prompt
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.file_digests import FileDigests

Json = dict[str, Any]

_RECIPE_SETTINGS = (
    *("kind", "answer_pattern", "system", "sampling", "entailment_only", "top_logprobs", "kle_t"),
    *("ignore_fields", "claims", "best_windows", "second_samples"),
    *("entailment", "entailment_title", "entailment_identity"),
)


def convert_calibration(stored: Json) -> Json:
    """Return the content of a file of format 1 to 4 as today's format has it."""
    settings: Json = dict(stored.get("settings") or {})
    llm = (settings.get("entailment") or {}).get("llm") or {}
    for private in ("base_url", "api_key_env"):  # format 1 stored these
        llm.pop(private, None)
    # A record knows the labels of its promise, and so its alarm, by this digest of the file as it was.
    identity = digest(stored["threshold"], stored["max_error"], stored["curve"], settings)
    flaw = _find_flaw(stored)
    if "entailment_identity" in settings and "rules" not in settings:
        settings = _from_format_1(settings)
    backend = settings.get("entailment") or {}
    if (
        backend.get("half") and not llm and backend["model"] != "lexical"
    ):  # precision was part of the identity
        with suppress(UsageError):  # a local model that is gone must be named again anyway
            named = EntailmentSettings.model_validate(backend)
            settings["entailment_identity"] = named.identity(FileDigests({}).weights, "")
    if settings.get("requests"):
        settings["requests"] = list(map(safe_to_keep, settings["requests"]))
    converted = stored | {"known_as": identity, "flaw": flaw and f"{flaw}; run 'llm-uq calibrate' again"}
    if "entailment_identity" not in settings:  # it was made by Calibration.fit
        return converted | {"settings": None, "fitted_under": {"objections": 4}}
    return converted | {"settings": _as_recipe(settings, stored), "population": _as_population(settings)}


def read_role(settings: Mapping[str, Any], role: str) -> Json:
    """Gather a role's models from the keys that began with its name. It gives nothing if there were none."""
    if not (names := settings.get(f"{role}_models")):
        return {}
    models = settings.get(f"{role}_settings") or [{"name": names}]
    return {role: {"settings": models, "identity": settings.get(f"{role}_identity")}}


def _as_recipe(settings: Json, stored: Json) -> Json:
    first = {"name": settings.get("model"), **settings.get("model_settings", {})}
    models = {"first": {"settings": [first], "identity": settings.get("model_identity")}}
    own = settings.get("own_scores", {})
    learned_from = (stored.get("learned") or {}).get("scores", ())
    scores = settings.get("scores") or [*learned_from, stored["score"]]
    return {name: settings[name] for name in _RECIPE_SETTINGS if name in settings} | {
        "scores": [own.get(name, name) for name in scores],
        "models": models | read_role(settings, "second") | read_role(settings, "fallback"),
        "may_raise_cap": settings.get("samples_may_grow", False),
        "prompts": settings.get("prompts", {}),
        "own_code": settings.get("own_code", {}),
        "rules": {"objections": 1} | settings["rules"],
    }


def _as_population(settings: Json) -> Json:
    kept = ("forms", "requests", "app", "context_from", "probed_weights", "judge")
    chats = settings.get("chats")
    return {name: settings[name] for name in kept if name in settings} | {
        "kinds": settings.get("kinds_found"),
        "chats": chats if chats and "formats" in chats and "traits" in chats else None,
        "reported_models": {"first": settings.get("reported_models", [])},
        "reply_counts": {"second": settings["second_count"]} if settings.get("second_count") else {},
    }


def _find_flaw(stored: Json) -> str | None:
    """Say why the promise may not hold, if it was made in a way that proved unsound."""
    if stored["format"] < 3 and stored.get("unit") == "sentence":
        return "its promise can fail where some answers are far longer than others"
    if stored["format"] < 3 and (stored.get("learned") or {}).get("words"):
        return "its promise fails if its run had one question under several contexts or system prompts"
    asked = (stored.get("settings") or {}).get("sampling", {}).get("prompt")
    if asked not in (None, digest(default_prompt("question"))):
        return "it was made with a question prompt of your own, which it does not hold"
    return None


def _from_format_1(settings: Json) -> Json:
    """Fill in what format 1 took for granted: short answers to bare questions, and the first rules."""
    sampling = dict(settings.get("sampling", {}))
    asked = sampling.pop("prompt", None)
    default = default_prompt("question")
    converted = settings | {
        "kind": "short",
        "answer_pattern": None,
        "sampling": sampling,
        "entailment_identity": settings["entailment_identity"].partition("/")[0],
        "rules": dict.fromkeys(rules.VERSIONS, 1),
        "prompts": {"question": default} if asked == digest(default) else {},
    }
    if asked:
        converted |= {"system": None, "forms": ["a question with no context or other part"]}
    # Its identity left out most of a model's engine options, and cannot be compared with today's.
    return converted | {"model_identity": None}
