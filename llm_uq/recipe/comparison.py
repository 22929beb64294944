"""Say how two recipes differ, and which part of a recipe bears on some scores."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from llm_uq import rules
from llm_uq.errors import excerpt
from llm_uq.kinds.table import KINDS
from llm_uq.methods.table import LEARNED, is_own, part_scores_among
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.recipe_settings import RecipeSettings
from llm_uq.recipe.sources.table import helper_sources, sources_read_by
from llm_uq.records import FIRST

_TITLES = {"kind": "the kind of answer", "system": "the system prompt"}
_OF_GENERATION = {"seed", "system", "use_context", "top_logprobs"}


@dataclass(frozen=True)
class Difference:
    """A setting in which two recipes differ, with its two values. Those are None if they are digests."""

    setting: str
    first: str | None
    second: str | None


@dataclass(frozen=True)
class _Digest:
    """A value that tells a reader nothing, and the name that it goes by, if it has one."""

    value: str | None
    name: str | None = None
    # What the digest covers besides the name.
    behind_name: str = ""


def recipe_differences(first: Recipe, second: Recipe) -> Iterator[Difference]:
    """List the settings that both recipes have, and that are not the same in both."""
    return differences(_settings_by_title(first), _settings_by_title(second))


def differences(first: Mapping[str, Any], second: Mapping[str, Any]) -> Iterator[Difference]:
    """List the values that both have under one title, and that are not the same in both."""
    for title, ours in first.items():
        theirs = second.get(title, ours)
        if not isinstance(ours, _Digest):
            if ours != theirs:
                yield Difference(title, _show(title, ours), _show(title, theirs))
        elif ours.value and ours.value == theirs.value:  # the name may differ, as when a folder has moved
            continue
        elif ours.name != theirs.name:
            yield Difference(title, ours.name, theirs.name)
        elif ours.value and theirs.value:
            yield Difference(title + ours.behind_name, None, None)


def _settings_by_title(recipe: Recipe) -> dict[str, Any]:
    """Give the settings that are compared. A recipe that asks no model has none of generation."""
    settings: dict[str, Any] = {}
    for role, models in recipe.models.items():
        title = "the model" if role == FIRST else f"the {role} model"
        behind_name = "'s weights, backend, revision, template or options"
        settings[title] = _Digest(models.identity, models.names, behind_name)
    settings["the entailment backend"] = _Digest(
        recipe.entailment_identity, recipe.entailment_title, "'s weights or options"
    )
    plain = recipe.model_dump(
        mode="json", include=RecipeSettings.model_fields.keys() - {"scores", "sampling"}
    )
    if any(models.identity for models in recipe.models.values()):
        sampling = recipe.sampling.model_dump()
        if recipe.kind:
            sampling["max_tokens"] = recipe.sampling.max_tokens or KINDS[recipe.kind].max_tokens
        settings |= {f"sampling.{name}": value for name, value in sampling.items()}
    else:
        plain = {name: value for name, value in plain.items() if name not in _OF_GENERATION}
    settings |= {_TITLES.get(name, name): value for name, value in plain.items()}
    settings["scores"] = sorted(map(str, recipe.scores))
    settings |= {f"the {name} prompt": text for name, text in recipe.prompts.items()}
    return settings | {f"the code of the score {key}": _Digest(code) for key, code in recipe.own_code.items()}


def _show(title: str, value: Any) -> str:
    if value is None:
        return "none"
    return f"'{excerpt(value)}'" if title.endswith("prompt") else excerpt(value)


def bearing_on(recipe: Recipe, scores: Sequence[str]) -> Recipe:
    """Cut a recipe down to what bears on these scores and on a decision by them.

    Every other setting gets its default, so that two such recipes are equal if they give the same scores.
    """
    kind = KINDS[recipe.kind or "short"]
    sources = sources_read_by(scores)
    # The seed changes no score's distribution, and a calibration notes apart whether a context was sent.
    idle_settings = {"seed", "use_context"}
    idle_rules = set[str]()
    prompts = {kind.prompt, "context", "entailment", *(source.prompt for source in sources)}
    if not ("ccp" in scores or any(map(is_own, scores))):  # the others read five, however many are kept
        idle_settings.add("top_logprobs")
    if part_scores_among(scores, kind.by_sentence):
        prompts |= {"support", "claims"}
    else:
        idle_settings |= {"claims", "best_windows"}
        idle_rules |= {"blend", "covering"} if kind.by_sentence else {"blend", "covering", "sentences"}
    if not kind.extract or kind.rule != "final_answers":
        idle_rules.add("final_answers")
    idle_roles = {source.name for source in helper_sources() if source not in sources}
    idle_settings |= {f"{role}_samples" for role in idle_roles} & Recipe.model_fields.keys()

    deciding_rules = ["objections"]
    if LEARNED in scores:
        deciding_rules.append("features")
    if any(source.read for source in sources):
        deciding_rules.append("follow_ups")
    versions = {name: rules.VERSIONS[name] for name in deciding_rules}
    return recipe.but(
        **{name: Recipe.model_fields[name].default for name in idle_settings},
        scores=tuple(scores),
        sampling=recipe.sampling.model_copy(update={"one_per_request": False}),
        models={role: models for role, models in recipe.models.items() if role not in idle_roles},
        prompts={name: text for name, text in recipe.prompts.items() if name in prompts},
        own_code={key: code for key, code in recipe.own_code.items() if key in scores},
        rules=versions | {name: number for name, number in recipe.rules.items() if name not in idle_rules},
        thinks=False,
        kept_splits={},
        recomputations=0,
    )
