"""Read the manifest of an earlier format as one of today's. The records need no change."""

import re
from typing import Any

from llm_uq import rules
from llm_uq.generation.model import Model
from llm_uq.prompts import with_defaults
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.terminal import log


def migrate(stored: dict[str, Any]) -> dict[str, Any]:
    stored = {"first_format": stored["format"]} | stored
    for number, step in enumerate((_from_format_1, _from_format_2, _from_format_3), start=1):
        stored = step(stored) if stored["format"] == number else stored
    return stored


def _from_format_3(stored: dict[str, Any]) -> dict[str, Any]:
    """Migrate a manifest from format 3 to format 4.

    In format 3, an NLI model checked each sentence against an excerpt of the context.
    """
    entailment = stored["config"]["entailment"]
    if EntailmentSettings.model_validate(entailment).is_nli:
        entailment["covering"] = False
    return stored | {"format": 4}


def _from_format_2(stored: dict[str, Any]) -> dict[str, Any]:
    """Migrate a manifest from format 2 to format 3.

    In format 2, an NLI model checked each sentence against the whole premise, with no blend.
    """
    entailment = stored["config"]["entailment"]
    if EntailmentSettings.model_validate(entailment).is_nli:
        entailment["blend"] = False
    return stored | {"format": 3}


def _from_format_1(stored: dict[str, Any]) -> dict[str, Any]:
    config = stored["config"]
    prompts = dict(stored["prompts"])
    # Format 1 knew neither placeholder, and sent both as they are written.
    prompts["question"] = re.sub(r"\{(?:context|choices)\}", r"\\\g<0>", prompts["question"])
    if "question" not in config["prompts"]:
        prompts = with_defaults({}) | prompts
    _tell_apart([(model, model["label"]) for model in config["models"]])
    for kind in {judge["kind"] for judge in config["judges"]}:
        judges = [judge for judge in config["judges"] if judge["kind"] == kind and judge["model"]]
        shared = [(config["judge_model"], None)] if config["judge_model"] else []
        _tell_apart(shared + [(judge["model"], judge["name"]) for judge in judges])
    return stored | {
        "format": 2,
        "prompts": with_defaults(prompts),
        "rules": dict.fromkeys(rules.VERSIONS, 1),
        "stored_as": _old_identities(config, FileDigests(stored["file_digests"])),
    }


def _tell_apart(named: list[tuple[dict[str, Any], str | None]]) -> None:
    """Give a revision to each model that has an earlier namesake at another address.

    Format 1 gave one model's answers to its namesakes at other addresses. They keep none.
    """
    for place, (model, name) in enumerate(named):
        earlier = [Model.model_validate(other) for other, _ in named[:place]]
        if any(map(Model.model_validate(model).could_be_mistaken_for, earlier)):
            model["revision"] = name or str(place)
            log.warning(
                f"'{name or model['name']}' shared the answers of another server's model of the same name. "
                f"It now has 'revision: {model['revision']}', and a rerun asks for its own."
            )


def _old_identities(config: dict[str, Any], files: FileDigests) -> dict[str, str]:
    """Map each model's identity to the one that it had in format 1.

    Format 1 left most engine options out of a model's identity, under which its replies are stored.
    """
    judges = [judge["model"] for judge in config["judges"]]
    listed = filter(None, [*config["models"], *judges, config["judge_model"], config["entailment"]["llm"]])
    owners: dict[str, str] = {}
    for model in map(Model.model_validate, listed):
        owners.setdefault(model.identity(files.weights, as_in_format_1=True), model.identity(files.weights))
    return {new: old for old, new in owners.items() if new != old}
