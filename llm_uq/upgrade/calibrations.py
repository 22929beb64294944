"""Convert a calibration's file of an earlier format. Its threshold and its risks never change."""

from typing import Any

from llm_uq import rules
from llm_uq.generation.request_fields import safe_to_keep
from llm_uq.hashing import digest
from llm_uq.prompts import default_prompt

Json = dict[str, Any]

_SCORES_OF_PARTS = {"ungrounded", "unsupported", "contradicted"}


def convert_calibration(stored: Json) -> Json:
    """Return the content of a file of format 1 to 4 as today's format has it."""
    number = stored["format"]
    settings: Json = dict(stored.get("settings") or {})
    llm = (settings.get("entailment") or {}).get("llm") or {}
    for private in ("base_url", "api_key_env"):  # format 1 stored these
        llm.pop(private, None)
    # A record knows the labels of its promise, and so its alarm, by this digest of the file as it was.
    identity = digest(stored["threshold"], stored["max_error"], stored["curve"], settings)
    flaw = _find_flaw(stored)
    if "entailment_identity" in settings:  # it was made from a run
        settings.setdefault("entailment_only", False)
        settings.setdefault("ignore_fields", [])
        if "rules" not in settings:
            settings = _from_format_1(settings)
        if number < 4 and _asked_without_its_chats(settings):
            settings["rules"] = settings["rules"] | {"follow_ups": 1}
    if settings.get("requests"):
        settings["requests"] = list(map(safe_to_keep, settings["requests"]))
    if unused := _list_unused_rules(stored, settings):
        settings["rules"] = settings.get("rules", {}) | dict.fromkeys(unused, 0)
    for switch in ("blend", "covering"):
        settings.pop(switch, None)
    return stored | {"settings": settings | {"identity": identity}, "flaw": flaw}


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
    if converted.get("model_identity"):
        converted["model_identity_in_format_1"] = converted.pop("model_identity")
    return converted


def _asked_without_its_chats(settings: Json) -> bool:
    forms = settings.get("forms", ())
    had_chats = settings.get("system") or any("chat" in form or "system" in form for form in forms)
    return bool(had_chats and {"p_true", "verbalised"} & set(settings.get("scores", ())))


def _list_unused_rules(stored: Json, settings: Json) -> list[str]:
    """List today's rules for an NLI model's check of sentences that the calibration's scores went without."""
    backend = settings.get("entailment") or {}
    if backend.get("llm") or str(backend.get("model")).lower() == "lexical":
        return []
    checks_parts = "best_windows" in settings or stored.get("score") in _SCORES_OF_PARTS
    since = {"blend": 3, "covering": 4}
    return [
        name
        for name, number in since.items()
        if checks_parts and (stored["format"] < number or settings.get(name) is False)
    ]
