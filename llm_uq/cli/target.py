"""Turn a config file or a run folder, and the flags that override it, into an open run."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from llm_uq.cli.options import column_mapping
from llm_uq.errors import UsageError, suggest
from llm_uq.generation.keys import are_among, normalise_address
from llm_uq.generation.model import IN_PROCESS, Model, is_embedded
from llm_uq.methods.table import DEFAULT, score_keys
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.settings.config_file import parse_yaml, read_config
from llm_uq.pipeline.settings.shards import Shard
from llm_uq.pipeline.storage.opening import open_run, prepare, read_manifest
from llm_uq.pipeline.storage.own_questions import tell_of_changed_sources
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.settings import validate

_CONFIG_KEYS = (
    *("entailment", "executor", "kind", "answer_pattern", "trust_judge", "shots", "random_labels"),
    *("system", "use_context", "claims", "best_windows", "second_samples", "top_logprobs"),
)


@dataclass(frozen=True)
class Flags:
    limit: int | None = None
    shots: int | None = None
    encoding: str | None = None
    samples: int | None = None
    one_per_request: bool = False
    base_url: Sequence[str] | None = None
    backend: str | None = None
    api_key_env: str | None = None
    kind: str | None = None
    answer_pattern: str | None = None
    system: str | None = None
    use_context: bool | None = None
    claims: bool | None = None
    best_windows: int | None = None
    top_logprobs: int | None = None
    concurrency: int | None = None
    entailment: str | None = None
    device: str | None = None
    scores: str | None = None
    score_columns: Sequence[str] = ()
    confidence_columns: Sequence[str] = ()
    judges: Sequence[str] | None = None
    judge_model: str | None = None
    judge_base_url: Sequence[str] | None = None
    judge_api_key_env: str | None = None
    trust_judge: bool | None = None
    random_labels: bool | None = None
    second_model: str | None = None
    second_base_url: Sequence[str] | None = None
    second_api_key_env: str | None = None
    second_samples: int | None = None
    fallback_model: str | None = None
    fallback_base_url: Sequence[str] | None = None
    fallback_api_key_env: str | None = None
    prices: Sequence[str] = ()
    executor: str | None = None
    ray_address: str | None = None
    # The one model that base_url and api_key_env are for, by name or label.
    only: str | None = None

    def applied_to(self, values: dict[str, Any]) -> Config:
        """Build a config from these values, overridden by the flags that are set."""
        values = values | {key: value for key in _CONFIG_KEYS if (value := getattr(self, key)) is not None}
        for source in (*values.get("datasets", ()), *values.get("answers", ())):
            if self.kind:
                source["kind"] = None
            if self.limit:
                source["limit"] = None
            if self.encoding and source.get("path"):
                source["encoding"] = self.encoding
        if self.device:
            backend = values.get("entailment") or {}
            values["entailment"] = ({"model": backend} if isinstance(backend, str) else backend) | {
                "device": self.device
            }
        if self.limit:
            values["limit"] = self.limit
        if self.samples:
            values["sampling"] = values.get("sampling", {}) | {"n": self.samples}
        if self.one_per_request:
            values["sampling"] = values.get("sampling", {}) | {"one_per_request": True}
        if self.ray_address:
            values |= {"executor": "ray", "ray": values.get("ray", {}) | {"address": self.ray_address}}
        self._apply_to_models(values.get("models", ()))
        self._apply_to_scores(values)
        self._apply_to_judges(values)
        self._apply_to_helper(
            values, "second", self.second_model, self.second_base_url, self.second_api_key_env
        )
        self._apply_to_helper(
            values, "fallback", self.fallback_model, self.fallback_base_url, self.fallback_api_key_env
        )
        for price in self.prices:
            whose, _, figures = price.partition("=")
            if figures.count(",") != 1:
                raise UsageError(
                    "--price takes the prices of a million tokens in and out, as in fallback=2.5,10."
                )
            values["prices"] = values.get("prices", {}) | {whose: figures.split(",")}
        config = validate(Config, values, "The options").anchored(Path())
        self._refuse_idle(config)
        return config

    def _refuse_idle(self, config: Config) -> None:
        """Refuse a flag that nothing in a run of given answers would read."""
        idle = (
            ["shots", "top_logprobs"] if not config.datasets else [] if config.answers else ["random_labels"]
        )
        asks_others = config.second not in ((), "others") or config.fallback or config.judge_model
        if not config.models:
            idle += ["samples", "one_per_request", "concurrency"]
            idle += [] if asks_others else ["base_url", "backend", "api_key_env", "system", "use_context"]
        for name in filter(lambda name: getattr(self, name), idle):
            cure = "Leave it out"
            if name not in ("shots", "top_logprobs", "random_labels"):
                cure = (
                    "To have your model draw the samples that a row lacks, give both --model and --base-url"
                )
            raise UsageError(f"Nothing in this run would use --{name.replace('_', '-')}. {cure}.")

    def _apply_to_models(self, models: Sequence[dict[str, Any]]) -> None:
        chosen = [model for model in models if self.only in (None, model["name"], model.get("label"))]
        for model in chosen:
            if self.base_url:
                _move(model, self.base_url)
        for model in models:
            if self.backend and self.backend != (model.get("backend") or "server"):
                model |= {"backend": self.backend, "base_url": self.base_url, "engine": {}}
            if self.concurrency:
                model["concurrency"] = self.concurrency
        _name_key(chosen, self.api_key_env, "--api-key-env")

    def _apply_to_scores(self, values: dict[str, Any]) -> None:
        """Set the scores. An entry that the config already has may be given by its name."""
        known = {key: key for key in score_keys(values.get("scores", DEFAULT), [DEFAULT])}
        chosen: list[Any] = list(known)
        if self.scores is not None and self.scores.lstrip().startswith("["):
            chosen = parse_yaml(self.scores, "--scores")
        elif self.scores is not None:
            chosen = [name.strip() for name in self.scores.split(",")]
        columns: list[dict[str, Any]] = [{"column": name} for name in self.score_columns]
        columns += [{"column": name, "confidence": True} for name in self.confidence_columns]
        named = [each["column"] for each in columns]
        kept = [
            known.get(each, each) if isinstance(each, str) else each for each in chosen if each not in named
        ]
        values["scores"] = kept + columns

    def _beside(self, values: dict[str, Any]) -> dict[str, Any]:
        """Place a model with no address of its own: on the first one's server, or on its backend."""
        first: dict[str, Any] = next(iter(values.get("models", ())), {})
        backend = first.get("backend") or self.backend
        if backend in IN_PROCESS:
            return {"backend": backend}
        return {"base_url": first.get("base_url") or self.base_url}

    def _apply_to_helper(
        self,
        values: dict[str, Any],
        role: str,
        name: str | None,
        urls: Sequence[str] | None,
        key_variable: str | None,
    ) -> None:
        """Apply the flags --ROLE-model, --ROLE-base-url and --ROLE-api-key-env."""
        if (role, name) == ("second", "others"):
            values[role] = "others"
        elif name:
            place = {"base_url": urls} if urls else self._beside(values)
            if not (any(place.values()) or is_embedded(name)):
                raise UsageError(f"--{role}-model needs its server's address too. Add --{role}-base-url.")
            values[role] = [{"name": name, **({} if is_embedded(name) and not urls else place)}]
        models = () if values.get(role) == "others" else values.get(role, ())
        if (urls or key_variable) and len(models) != 1:
            raise UsageError(
                f"--{role}-base-url and --{role}-api-key-env are for one model. Add --{role}-model."
            )
        for model in models:
            if urls:
                _move(model, urls)
            elif name and not values.get("models"):  # it is alone at --base-url
                _name_key([model], self.api_key_env, "--api-key-env")
            elif self.only and self.only in (model["name"], model.get("label")):
                if self.base_url:
                    _move(model, self.base_url)
                _name_key([model], self.api_key_env, "--api-key-env")
        _name_key(models, key_variable, f"--{role}-api-key-env")

    def _apply_to_judges(self, values: dict[str, Any]) -> None:
        if self.judges:
            named = {judge["name"] or judge["kind"]: judge for judge in values.get("judges", ())}
            values["judges"] = [named.get(name, {"kind": name, "model": None}) for name in self.judges]
        if self.judge_model:
            is_served = not self.judge_model.lower().endswith(".gguf")
            urls = self.judge_base_url or (self.base_url if is_served else None)
            key = None if self.judge_base_url else self.api_key_env
            values["judge_model"] = {"name": self.judge_model, "base_url": urls, "api_key_env": key}
            if is_served and not urls:
                values["judge_model"]["backend"] = self._beside(values).get("backend")
            for judge in values.get("judges", ()):
                judge["model"] = None
        if not (self.judge_base_url or self.judge_api_key_env):
            return
        named_models = (values.get("judge_model"), *(judge["model"] for judge in values.get("judges", ())))
        models = list(filter(None, named_models))
        if not models and len(values.get("models", ())) != 1:
            raise UsageError("The judge's address or key needs the judge's name too. Add --judge-model.")
        if not models:
            models = [dict(values["models"][0])]
            values["judge_model"] = models[0]
        if self.judge_base_url:
            for model in models:
                _move(model, self.judge_base_url)
        _name_key(models, self.judge_api_key_env, "--judge-api-key-env")


def _move(model: dict[str, Any], urls: Sequence[str]) -> None:
    """Point a model at other servers. A key that was named for its earlier address stays behind."""
    if model.get("base_url") and not are_among(urls, model["base_url"]):
        model["api_key_env"] = None
    model |= {"base_url": urls, "backend": None, "engine": {}}


def _name_key(models: Sequence[dict[str, Any]], variable: str | None, flag: str) -> None:
    """Give the served models the key that a flag names, which can be meant for only one server."""
    if variable is None:
        return
    served = [model for model in models if model.get("base_url")]
    if len({frozenset(map(normalise_address, model["base_url"])) for model in served}) > 1:
        raise UsageError(
            f"{flag} names the key of one server, but these models are on several. Give each model its own "
            "'api_key_env' in the config."
        )
    for model in served:
        model["api_key_env"] = variable


def open_target(
    target: Path, out: Path | None, flags: Flags | None = None, shard: str | None = None, write: bool = True
) -> Run:
    part = Shard.parse(shard) if shard else Shard()
    flags = flags or Flags()
    if target.is_dir():
        if out is not None and out.resolve() != target.resolve():
            raise UsageError(f"{target} is a run's folder, so its results stay there. Leave out --out.")
        if flags == Flags():
            run = open_run(target, write, may_import=write)
        else:
            stored = read_manifest(target, None if write else TemporaryDirectory(), may_import=False)
            run = prepare(flags.applied_to(stored.config.model_dump()), target, None, write)
        tell_of_changed_sources(run.manifest)
    elif target.suffix.lower() in (".jsonl", ".csv", ".tsv", ".xlsx", ".parquet", ".eval"):
        raise UsageError(
            f"{target} looks like data, not a config. Give it to 'run' as --questions or --answers."
        )
    else:
        config = flags.applied_to(read_config(target).model_dump())
        run = prepare(config, out or Path(config.out or ""), target.parent, write)
    run.shard = part
    return run


def chosen_models(run: Run, only: str | None) -> list[Model]:
    models = [model for model in run.models if only in (None, model.name, model.title)]
    if only is not None and not models:
        raise UsageError(f"The run has no model '{only}'. {suggest(only, (m.title for m in run.models))}")
    return models


def file_settings(columns: Sequence[str] | None, encoding: str | None, sheet: str | None) -> dict[str, Any]:
    return {"columns": column_mapping(columns), "encoding": encoding, "sheet": sheet}
