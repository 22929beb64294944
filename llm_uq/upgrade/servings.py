"""Convert what the service recorded in format 1 of how an exchange was asked and sampled."""

from collections.abc import Mapping
from typing import Any

from llm_uq.generation.request_fields import safe_to_keep
from llm_uq.prompts import with_defaults
from llm_uq.upgrade.calibrations import Json, read_role


def convert_serving(stored: Mapping[str, Any]) -> Json:
    """Give it in today's format. It has no observation, so a calibration scores its answers again."""
    scoring = stored.get("scoring") or {}
    first = {"settings": [{"name": stored["model"]}], "identity": stored["model_identity"]}
    recipe = {
        "kind": stored["kind"],
        "sampling": stored["sampling"],
        "second_samples": stored.get("second_samples"),
        "models": {"first": first} | read_role(stored, "second"),
        "may_raise_cap": stored["sampling"].get("max_tokens") is None,
        "prompts": with_defaults({}),
        "entailment": scoring.get("entailment") or {},
        "entailment_title": "",
        "entailment_identity": "",
        "own_code": {},
        "rules": {},
        **{name: scoring[name] for name in ("best_windows", "ignore_fields") if name in scoring},
    }
    kept = {name: stored.get(name) for name in ("kind", "app", "reported_model", "context_from", "score")}
    return kept | {"format": 2, "recipe": recipe, "request": safe_to_keep(stored["request"])}
