"""Turn a Scorer's arguments, and what its calibration records, into a recipe and the models behind it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from llm_uq.entailment.entailer import Entailers
from llm_uq.entailment.llm import LlmEntailer
from llm_uq.entailment.nli.checkpoint import require_libraries
from llm_uq.entailment.relations import READ_FROM_PAIRS
from llm_uq.entailment.sharing import SharedEntailer
from llm_uq.errors import UsageError
from llm_uq.generation.keys import are_among, with_shared_key
from llm_uq.generation.model import IN_PROCESS, PORTABLE, Model, is_embedded
from llm_uq.guard.coverage import why_void
from llm_uq.guard.guard import Guard
from llm_uq.inputs.text_files import read_text
from llm_uq.kinds.table import KINDS
from llm_uq.live.helper_models import live_sampler
from llm_uq.methods import table
from llm_uq.prompts import check_prompt, default_prompt, with_defaults
from llm_uq.recipe.entailers import SHORT_NAMES, EntailmentSettings, load_entailer, without_addresses
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.recipe_settings import RecipeSettings
from llm_uq.recipe.sources.table import helper_sources, warn_of_unread
from llm_uq.records import FIRST
from llm_uq.settings import normalise_key, validate
from llm_uq.stats.calibration.fitting import shortfall
from llm_uq.terminal import log


@dataclass(frozen=True)
class Setup:
    """A Scorer's or the service's settings and models. `helpers` are by their role."""

    settings: RecipeSettings
    model: Model | None
    helpers: Mapping[str, Sequence[Model]]
    entailment: EntailmentSettings
    prompts: Mapping[str, str]
    files: FileDigests
    guard: Guard | None

    def recipe(self, more: Sequence[str] = (), is_foreign: bool = False, **changes: Any) -> Recipe:
        """Make the recipe, with some settings changed. The scores `more` join the default ones.

        With no entailment backend named, a question that `is_foreign` gets the multilingual one.
        """
        entailment = self.entailment.for_language(is_foreign)
        settings = self.settings.model_copy(update=changes)
        recipe = Recipe.of(
            settings,
            self.model,
            self.helpers,
            entailment,
            self.prompts,
            self.files,
            Path.cwd(),
            more,
            is_live=True,
        )
        calibrated = self.guard.recipe if self.guard else None
        if calibrated and calibrated.draws_only_samples:
            recipe = recipe.but(draws_only_samples=True)
        if self.guard and "sampling" not in changes:  # only as its own answers were drawn
            return recipe.but(may_raise_cap=bool(calibrated and calibrated.may_raise_cap))
        return recipe

    @property
    def fixes_the_prompt(self) -> bool:
        """Say whether the user or a calibration has said in which words a question is asked."""
        if self.guard and self.guard.recipe and self.guard.recipe.identity_of(FIRST):
            return self.guard.recipe.asks_questions
        return self.prompts["question"] != default_prompt("question")

    def require_helpers(self) -> None:
        """Refuse to ask questions whose answers would all be declined."""
        for source in self.guard.helper_sources if self.guard else ():
            if self.guard and source.name not in self.helpers:
                name = source.name
                names = (str(model["name"]) for model in self.guard.model_settings(name))
                models = ", ".join(names) or f"a {name} model"
                raise UsageError(
                    f"The calibration needs {source.title} of {models}, and does not say where requests go. "
                    f"Give --{name}-model and --{name}-base-url; in Python, "
                    f"{name}={{'name': ..., 'base_url': ...}}."
                )

    def entailers(self, key: str | None, turn: float = math.inf, loads_now: bool = False) -> Entailers:
        """Return the backend for each language, fit for many threads.

        `key` is for the model's own server, and goes to no other. `turn` is as in `SharedEntailer`. A model
        that is named loads now. Of those that the language chooses, the English one does with `loads_now`.
        """
        if llm := self.entailment.llm:
            is_same_server = self.model is None or are_among(llm.base_url, self.model.base_url)
            takes_key = is_same_server and not (key is None or llm.api_key_env)
            llm = with_shared_key(llm, filter(None, [self.model]))
            return Entailers(LlmEntailer(live_sampler(llm, key if takes_key else None), self.prompts))
        if self.entailment.is_lexical:
            return Entailers(load_entailer(self.entailment))
        first, foreign = (
            SharedEntailer(partial(load_entailer, self.entailment.for_language(is_foreign)), turn)
            for is_foreign in (False, True)
        )
        has_finals = KINDS[self.settings.kind or "short"].extract is not None  # they may never need it
        if self.recipe().reads & READ_FROM_PAIRS and not has_finals:
            require_libraries(self.entailment.name)
            if loads_now or not self.entailment.follows_language:
                first.load()
        return Entailers(first, foreign if self.entailment.follows_language else None)


def set_up(
    given: Mapping[str, Any],
    model: Any,
    base_url: Any,
    entailment: Any,
    prompt: Any,
    guard: Guard | None,
    helpers: Mapping[str, Any],
) -> Setup:
    """Resolve a caller's settings.

    What they leave out comes from the calibration, and the rest must fit it.
    """
    calibrated = guard.recipe if guard else None
    taken_over = guard.recipe_settings if guard else {}
    named = {name: value for name, value in given.items() if value is not None}
    values = taken_over | named
    values["sampling"] = taken_over.get("sampling", {}) | dict(named.get("sampling", {}))
    is_cheap = guard and calibrated and not table.reads_samples(guard.scores)
    files = FileDigests({})
    keys = _scores(named.get("scores"), guard, bool(is_cheap))
    values["scores"] = [files.declare(key, Path.cwd()) for key in keys]
    first = _model(model, base_url, calibrated)
    placed = {}
    for source in helper_sources():
        if models := _helpers(helpers.get(source.name), first, guard, source.name):
            if source.stands_in and len(models) > 1:
                raise UsageError(f"'{source.name}' takes one model.")
            placed[source.name] = models
            count = f"{source.name}_samples"
            if count in RecipeSettings.model_fields:
                values.setdefault(count, source.samples)
    settings = validate(RecipeSettings, values | {"use_context": True}, "Scorer")
    backend = _entailment(entailment, calibrated.entailment if calibrated else {}, first, base_url)
    prompts = _prompts(prompt, calibrated)
    setup = Setup(settings, first, placed, backend, prompts, files, guard)
    recipe = setup.recipe()
    warn_of_unread(placed, recipe.scores)
    setup = replace(setup, helpers={name: placed[name] for name in recipe.models if name in placed})
    if guard:
        guard.require_fit(recipe)
        counts = {
            s.name: len(setup.helpers.get(s.name, ())) * (recipe.samples_of(s) or s.samples)
            for s in recipe.sources
        }
        guard.require_replies(counts)
    return setup


def announce_limits(guard: Guard | None) -> None:
    """Say at the start if a calibration will accept nothing. Each result says so too."""
    if guard and guard.calibration.threshold is None:
        log.warning(shortfall(guard.calibration))
    for reason in why_void(guard) if guard else ():
        log.warning(f"{reason}. Until then it only declines.")


def _scores(named: str | Sequence[str] | None, guard: Guard | None, only_calibrated: bool) -> list[str]:
    """Join the scores that are named, or the default ones, with the calibration's.

    A calibration is a file, so it imports no module that the user has not named too.
    """
    keys = [] if named is None and only_calibrated else table.score_keys(named or "default", [table.DEFAULT])
    allowed = {key.use for key in keys if table.is_own(key)}
    for key in guard.scores if guard else ():
        if table.is_own(key) and key.use and key.use not in allowed:
            raise UsageError(
                f"The calibration needs your score {key.use}, and a file runs no code by itself. If you "
                "trust "
                f"that module, name it: --scores default,{key.use}; in Python, scores=['default', "
                f"'{key.use}']."
            )
        if key not in keys:
            keys.append(key)
    return keys


def _prompts(prompt: str | Path | None, calibrated: Recipe | None) -> dict[str, str]:
    texts = dict(calibrated.prompts) if calibrated else {}
    if prompt is not None:
        is_text = isinstance(prompt, str) and ("{question}" in prompt or "\n" in prompt)
        text, source = (str(prompt), "The text given") if is_text else (read_text(Path(prompt)), str(prompt))
        texts |= dict.fromkeys(
            (kind.prompt for kind in KINDS.values()), check_prompt("question", text, source)
        )
    return with_defaults(texts)


def _model(model: Any, base_url: Any, calibrated: Recipe | None) -> Model | None:
    if model is None:
        if base_url and not (calibrated and calibrated.entailment.get("llm")):
            raise UsageError("base_url needs the name of the server's model too: model=...")
        return None
    return _with_stored(model, base_url, calibrated.model_settings if calibrated else {}, "model")


def _helpers(given: Any, first: Model | None, guard: Guard | None, source_name: str) -> list[Model]:
    """Place a source's models.

    One with no address of its own runs as the first does, unless it is embedded.
    """
    helpers = []
    for model in given if isinstance(given, list | tuple) else filter(None, [given]):
        values = dict(model) if isinstance(model, Mapping) else {"name": str(model)}
        known = guard.model_settings(source_name) if guard else ()
        stored = next((one for one in known if one.get("name") == values.get("name")), {})
        is_placed = values.get("base_url") or values.get("backend") or stored.get("backend")
        is_placed = is_placed or is_embedded(str(values.get("name")))
        if first and not is_placed and first.kind in IN_PROCESS:
            values["backend"] = first.kind
        address = first.base_url if first and not is_placed else None
        helpers.append(_with_stored(values, address, stored, source_name))
    return helpers


def _with_stored(model: Any, base_url: Any, calibrated: Mapping[str, Any], argument: str) -> Model:
    """Return the model, with the calibrated settings that it does not set itself."""
    values = _as_settings(model, "name", is_local=not base_url)
    stored = {key: calibrated[key] for key in PORTABLE if key in calibrated}  # never an address or a key
    local = {"engine": _without_remote_code(stored.pop("engine", {})), "backend": calibrated.get("backend")}
    values = stored | ({} if base_url or values.get("base_url") else local) | values
    return validate(Model, values | ({"base_url": base_url} if base_url else {}), argument)


def _entailment(
    named: Any, calibrated: dict[str, Any], model: Model | None, base_url: Any
) -> EntailmentSettings:
    """Return the backend that is named, or else the calibration's, which never decides where requests go."""
    values = _as_settings(named or {}, "model")
    is_named = bool(values.get("model") or values.get("llm"))  # a device alone names no backend
    if not is_named:
        values = dict(without_addresses(calibrated)) | values
    if not is_named and (llm := values.get("llm")):
        llm["engine"] = _without_remote_code(llm.get("engine", {}))
        if llm.get("backend") in (None, "server") and not llm["name"].lower().endswith(".gguf"):
            llm["base_url"] = model.base_url if model else base_url
            if not llm["base_url"]:
                raise UsageError(
                    f"The calibration's entailment backend is the LLM {llm['name']}, and a calibration does "
                    f"not say where requests go. Give its server as base_url (--base-url), or name it in "
                    f"full: "
                    "entailment={'llm': {'name': ..., 'base_url': ...}}."
                )
    return validate(EntailmentSettings, values, "entailment")


def _without_remote_code(engine: Mapping[str, Any]) -> dict[str, Any]:
    """Remove `trust_remote_code` from a model's options.

    A calibration file cannot allow that, in any spelling.
    """
    return {key: value for key, value in engine.items() if normalise_key(key) != "trust_remote_code"}


def _as_settings(value: Any, key: str, is_local: bool = True) -> dict[str, Any]:
    """Return a bare name as a mapping. A name that is a path becomes absolute, as in a config."""
    values = dict(value) if isinstance(value, Mapping) else {key: str(value)}
    name = values.get(key)
    if name and is_local and not values.get("base_url") and name not in ("lexical", *SHORT_NAMES):
        path = Path(name).expanduser()
        values[key] = str(path.resolve() if path.exists() else name)
    return values
