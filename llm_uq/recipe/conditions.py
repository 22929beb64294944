"""The conditions under which a calibration holds, and whether a recipe or a question meets them."""

from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ValidationError, ValidatorFunctionWrapHandler, field_validator

from llm_uq import rules
from llm_uq.errors import UsageError
from llm_uq.kinds.table import KINDS
from llm_uq.methods.table import LEARNED, is_own, part_scores_among, score_keys
from llm_uq.recipe.chats import Chats
from llm_uq.recipe.comparison import differences, list_unrecorded
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.recipe_settings import RecipeSettings
from llm_uq.recipe.sources.table import helper_sources, sources_read_by
from llm_uq.records import Question
from llm_uq.stats.calibration.fitting import Calibration
from llm_uq.terminal import log

_CURE = (
    "so its risks and its promise would not hold. Use the same, or calibrate on a run with these settings."
)
_PARTS = {
    "messages": "a chat",
    "system": "its own system prompt",
    "context": "a context",
    "choices": "options",
    "answer_format": "tools or a schema",
}
# The seed changes no score's distribution, and `forms` says whether a context was sent.
_IRRELEVANT = ("seed", "use_context")


class HelperConditions(BaseModel, frozen=True):
    """It says which helper models a source asked. A file has each field under the source's name, as a prefix.

    Attributes:
        models: Their names, in words, and `identity` a digest of what determines their answers.
        count: How many replies an answer had from them all.
        settings: For each model, its name and those of its settings that shape its answers.
    """

    models: str | None = None
    identity: str | None = None
    count: int | None = None
    settings: list[dict[str, Any]] = []


class Conditions(BaseModel, frozen=True):
    """Conditions are what a calibration knows of how its scores were made. Whatever it lacks is unknown.

    Attributes:
        recipe: All of it in its stored form, for comparing with another recipe.
        model_settings: Those of the model's settings that shape its answers.
        kinds_found: If no kind was named, those that the answers were read as.
        own_scores: The entry of each of the user's own scores, by its name.
        forms: The forms that its questions had, in words.
        chats: What its chats were like, if it had any and that can be read.
        requests: For recorded traffic, the callers' fields that may change an answer.
        app: The application whose requests it is for, whatever their messages say.
        reported_models: The models that the server's replies named.
        context_from: Where the service took the context from, if not from the request's own field.
        samples_may_grow: Whether the token cap could be raised for a model that thinks.
        probed_weights: The fingerprint of the model whose hidden states a probe reads.
        counts_objections: Whether the answers that are declined whatever their score were left out.
    """

    recipe: dict[str, Any] = {}
    is_from_run: bool = False
    model: str | None = None
    model_settings: dict[str, Any] = {}
    helpers: dict[str, HelperConditions] = {}
    kind: str | None = None
    kinds_found: list[str] | None = None
    sampling: dict[str, Any] = {}
    scores: list[str] | None = None
    own_scores: dict[str, dict[str, Any]] = {}
    prompts: dict[str, str] = {}
    entailment: dict[str, Any] | None = None
    rules: dict[str, int] = {}
    forms: list[str] | None = None
    chats: Chats | None = None
    requests: list[dict[str, Any]] | None = None
    app: str | None = None
    reported_models: list[str] = []
    context_from: str | None = None
    samples_may_grow: bool = False
    probed_weights: str | None = None
    counts_objections: bool = False

    @field_validator("chats", mode="wrap")
    @classmethod
    def _read_if_possible(cls, value: Any, read: ValidatorFunctionWrapHandler) -> Any:
        try:
            return read(value)
        except ValidationError:
            return None

    @classmethod
    def of(cls, calibration: Calibration) -> "Conditions":
        """Read a calibration's settings."""
        stored = calibration.settings
        helpers = {
            source.name: {
                name: stored[f"{source.name}_{name}"]
                for name in HelperConditions.model_fields
                if f"{source.name}_{name}" in stored
            }
            for source in helper_sources()
        }
        is_from_run = "entailment_identity" in stored
        try:
            return cls.model_validate(
                stored | {"recipe": stored, "helpers": helpers, "is_from_run": is_from_run}
            )
        except ValidationError as error:
            raise UsageError(
                f"The calibration's setting '{error.errors()[0]['loc'][0]}' is damaged. Make it again with "
                "'llm-uq calibrate DIR'."
            ) from None

    @property
    def recipe_settings(self) -> dict[str, Any]:
        """Give the settings that a Scorer takes over. If no kind was named, new answers show their own."""
        settings = {name: self.recipe[name] for name in RecipeSettings.model_fields if name in self.recipe}
        return settings | ({"kind": None} if self.kinds_found is not None else {})

    @property
    def changed_rules(self) -> list[str]:
        """List the rules whose version is no longer the one that the calibration was made under."""
        return [name for name, version in rules.VERSIONS.items() if self.rules.get(name, version) != version]

    def keys_of(self, names: Sequence[str], given: Sequence[str] = ()) -> list[str]:
        """Turn the names of its scores into keys. One that it has no entry for may be among those `given`."""
        known: dict[str, Any] = {key: key for key in given if is_own(key)} | self.own_scores
        return score_keys([known.get(name, name) for name in names])

    def helper(self, source_name: str) -> HelperConditions:
        return self.helpers.get(source_name) or HelperConditions()

    def has_kind(self, kind: str) -> bool:
        """Say whether the calibration had answers of this kind."""
        return kind in (self.kinds_found or [self.kind or kind])

    def form_mismatch(self, recipe: Recipe, question: Question) -> str | None:
        """Say how a new question differs in form from every calibration question, if it does."""
        forms = self.forms
        asked = describe_form(recipe, question)
        if forms is None or asked in forms:
            return None
        return f"The calibration was made on {' or '.join(forms)}, but this is {asked}"

    def require_fit(self, recipe: Recipe, scores: Sequence[str]) -> None:
        """Refuse a recipe that would give another score than the calibrated one, and warn of the unknown."""
        if self.kinds_found is not None:
            recipe = recipe.but(kind=recipe.kind or "short")
        current = settings_bearing_on(recipe, scores)
        del current["scores"]
        for source in helper_sources():
            if source.name not in recipe.helpers:  # replies that are given are counted question by question
                current.pop(f"{source.name}_samples", None)
        stored = self.recipe
        for found in differences(stored, current):
            if found.first is None:
                raise UsageError(
                    f"The calibration was made before a change in {found.setting}, {_CURE} If you changed "
                    "nothing, run 'llm-uq calibrate' again, which is free and stores the model's options."
                )
            raise UsageError(
                f"The calibration was made with {found.setting} {found.first}, but this uses {found.second}, "
                f"{_CURE}"
            )
        if unknown := list_unrecorded(stored, current):
            log.warning(
                f"The calibration does not record {', '.join(unknown)}. Its promise holds only if these are "
                "the same as when its scores were made. 'llm-uq calibrate' on a run records them."
            )
        if changed := [name for name in self.changed_rules if name in current["rules"]]:
            log.warning(
                f"The calibration was made under other rules ({', '.join(changed)}), so its promise is only "
                "approximate. Recalibrating is free: run 'llm-uq calibrate' on its run folder again."
            )
        if not (self.is_from_run or self.counts_objections):
            log.warning(
                "The calibration was fitted on all answers, but a Scorer also declines refusals and empty, "
                "cut-off or unsupported answers, so its promise may not hold. Fit it again with 'eligible': "
                "see help(llm_uq.Calibration.fit)."
            )


def describe_form(recipe: Recipe, question: Question) -> str:
    """Say in words which parts of the question are sent."""
    parts = recipe.as_sent(question).parts
    if parts.get("system") == recipe.system:
        parts.pop("system", None)
    return "a question with " + (" and ".join(_PARTS[name] for name in parts) or "no context or other part")


def settings_bearing_on(recipe: Recipe, scores: Sequence[str]) -> dict[str, Any]:
    """Give the part of a recipe that bears on these scores, as a calibration stores it."""
    kind = KINDS[recipe.kind or "short"]
    sources = sources_read_by(scores)
    unused = set(_IRRELEVANT)
    unused_rules = set[str]()
    prompts = {kind.prompt, "context", "entailment", *(source.prompt for source in sources)}
    if not ("ccp" in scores or any(map(is_own, scores))):  # the others read five, however many are kept
        unused.add("top_logprobs")
    if part_scores_among(scores, kind.by_sentence):
        prompts |= {"support", "claims"}
    else:
        unused |= {"claims", "best_windows"}
        unused_rules |= {"blend", "covering"} if kind.by_sentence else {"blend", "covering", "sentences"}
    for source in helper_sources():
        if source not in sources:
            unused |= {f"{source.name}_{name}" for name in ("models", "identity", "samples")}
    if not kind.extract or kind.rule != "final_answers":
        unused_rules.add("final_answers")
    versions = {name: version for name, version in recipe.rules.items() if name not in unused_rules}
    versions["objections"] = rules.VERSIONS["objections"]
    if LEARNED in scores:
        versions["features"] = rules.VERSIONS["features"]
    if any(source.read for source in sources):
        versions["follow_ups"] = rules.VERSIONS["follow_ups"]
    stored = {name: value for name, value in recipe.to_json().items() if name not in unused}
    stored.get("sampling", {}).pop("one_per_request", None)
    if own := {str(key): key.as_stored() for key in scores if is_own(key) and key.entry}:
        stored["own_scores"] = own
    return stored | {
        "scores": list(map(str, scores)),
        "prompts": {name: text for name, text in recipe.prompts.items() if name in prompts},
        "own_code": {key: code for key, code in recipe.own_code.items() if key in scores},
        "rules": versions,
    }
