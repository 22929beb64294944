"""Convert a run's manifest, and say what must be done about the folder's records."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from llm_uq import rules
from llm_uq.generation.model import Model
from llm_uq.hashing import digest
from llm_uq.pipeline.storage.manifest import FORMAT, Manifest, parse_stored
from llm_uq.prompts import with_defaults
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.terminal import log

Json = dict[str, Any]

# Up to format 4, this name stood for a GGUF file that the product fetched.
_BUILT_IN_MODEL = "SmolLM2-135M-Instruct"
_ONCE_SHAPING = "enable_extensible_kv_cache"
# The only engine options that were part of a model's identity in format 1.
_OPTIONS_OF_FORMAT_1 = (
    *("dtype", "quantization", "kv_cache_dtype", "revision", "tokenizer", "tokenizer_revision"),
    *("tokenizer_mode", "hf_overrides", "logprobs_mode"),
)


@dataclass(frozen=True)
class EarlierRun:
    """How an earlier release worked in a folder.

    Attributes:
        began_before_format_4: Such a folder never raised a token cap, scored no context unasked, never ended
            a sentence inside quotation marks, and may have asked about an answer without its chat.
        unused_rules: Those of today's rules for sentences that it went without.
        rule_versions: The versions of the rules when its manifest was written.
        identities: For each model whose replies are stored under another identity: today's, and that one.
    """

    began_before_format_4: bool
    unused_rules: frozenset[str]
    rule_versions: dict[str, int]
    identities: dict[str, str]


def convert_manifest(folder: Path, stored: Json) -> tuple[Manifest, EarlierRun]:
    number, config = stored["format"], stored["config"]
    for model in _list_models(config):
        if model["name"] == _BUILT_IN_MODEL and not model["base_url"]:
            model["backend"] = model["backend"] or "embedded"
    if number == 1:
        stored = _from_format_1(stored)
    unused = set[str]()
    if config["entailment"].pop("covering", None) is False or number < 4:
        unused.add("covering")
    if config["entailment"].pop("blend", None) is False or number < 3:
        unused.update(("blend", "covering"))
    earlier = EarlierRun(
        began_before_format_4=(stored.get("first_format") or number) < 4,
        unused_rules=frozenset(unused),
        rule_versions=stored["rules"],
        identities=_with_speed_options(stored) | stored.get("stored_as", {}),
    )
    own_prompts = {name: text for name, text in stored["prompts"].items() if name in config["prompts"]}
    converted = stored | {
        "format": FORMAT,
        "rules": dict(rules.VERSIONS),
        "prompts": with_defaults(own_prompts) | stored["prompts"],
        "snapshots": [each | {"with_parts": each.get("with_parts") or {}} for each in stored["snapshots"]],
    }
    # Before format 4, paths did not start from the run's folder.
    return parse_stored(folder if number >= 4 else Path(), converted), earlier


def _with_speed_options(stored: Json) -> dict[str, str]:
    """Give the earlier identities of the models with an option that was taken to change their answers."""
    files, identities = FileDigests(stored["file_digests"]), {}
    for model in map(Model.model_validate, _list_models(stored["config"])):
        if _ONCE_SHAPING in model.engine and stored["format"] < 5:
            shaping = {
                k: v
                for k, v in model.engine.items()
                if k == _ONCE_SHAPING or k in model.portable().get("engine", {})
            }
            then = digest(
                files.weights(model.name),
                model.template,
                model.extra_body,
                shaping,
                *filter(None, [model.revision]),
            )
            identities[model.identity(files.weights)] = then
    return identities


def _list_models(config: Json) -> list[Json]:
    helpers = (config.get(role) for role in ("second", "fallback"))
    listed = [*config["models"], *(judge["model"] for judge in config["judges"]), config["judge_model"]]
    listed += [config["entailment"]["llm"], *(m for each in helpers if isinstance(each, list) for m in each)]
    return list(filter(None, listed))


def _from_format_1(stored: Json) -> Json:
    config = stored["config"]
    prompts = dict(stored["prompts"])
    # Format 1 knew neither placeholder, and sent both as they are written.
    prompts["question"] = re.sub(r"\{(?:context|choices)\}", r"\\\g<0>", prompts["question"])
    _tell_apart([(model, model["label"]) for model in config["models"]])
    for kind in {judge["kind"] for judge in config["judges"]}:
        judges = [judge for judge in config["judges"] if judge["kind"] == kind and judge["model"]]
        shared = [(config["judge_model"], None)] if config["judge_model"] else []
        _tell_apart(shared + [(judge["model"], judge["name"]) for judge in judges])
    files = FileDigests(stored["file_digests"])
    owners: dict[str, str] = {}
    for model in map(Model.model_validate, _list_models(config)):
        owners.setdefault(_identity_in_format_1(model, files), model.identity(files.weights))
    return stored | {
        "prompts": prompts,
        "rules": dict.fromkeys(rules.VERSIONS, 1),
        "stored_as": {today: then for then, today in owners.items() if today != then},
    }


def _identity_in_format_1(model: Model, files: FileDigests) -> str:
    weights = model.name if model.kind == "server" else files.weights(model.name)
    engine = {name: value for name, value in model.engine.items() if name in _OPTIONS_OF_FORMAT_1}
    return digest(weights, model.template, model.extra_body, engine, *filter(None, [model.revision]))


def _tell_apart(named: list[tuple[Json, str | None]]) -> None:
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
