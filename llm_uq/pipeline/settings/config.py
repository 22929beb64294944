"""The settings of a run. docs/configuration.md describes each key."""

from collections import Counter
from collections.abc import Callable
from itertools import combinations
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import (
    Field,
    NonNegativeFloat,
    PlainValidator,
    PositiveInt,
    SerializeAsAny,
    TypeAdapter,
    field_validator,
    model_validator,
)

from llm_uq.errors import suggest
from llm_uq.generation.model import Model, is_embedded
from llm_uq.inputs.input_files import Dataset
from llm_uq.judging.judges import JUDGES, JudgeSettings
from llm_uq.methods.table import expand_default
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.prompts import PLACEHOLDERS
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.recipe_settings import RecipeSettings
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import SOURCES, extra_default_scores, helper_sources
from llm_uq.settings import Settings
from llm_uq.traffic.address import is_url

_MODELS = TypeAdapter(tuple[Model, ...])


def _second(value: Any) -> Any:
    """Check the setting `second`.

    Checked by hand, since a union would report a mistake once for each of its members.
    """
    if value == "others":
        return value
    return _MODELS.validate_python([value] if isinstance(value, str | dict | Model) else value or [])


class RaySettings(Settings):
    address: str | None = None
    workers: PositiveInt | None = None
    cpus: PositiveInt = 1


class Config(RecipeSettings):
    out: str | None = None
    models: tuple[Model, ...] = ()
    datasets: tuple[Dataset, ...] = ()
    answers: tuple[AnswersFile, ...] = ()
    limit: PositiveInt | None = None
    shots: int = Field(default=0, ge=0, le=100)
    prompts: dict[str, str] = Field(default_factory=dict)
    entailment: EntailmentSettings = EntailmentSettings()
    judges: tuple[JudgeSettings, ...] = ()
    judge_model: Model | None = None
    trust_judge: bool = False
    # Whether the labels on only some of a file's rows were drawn at random.
    random_labels: bool = False
    second: SerializeAsAny[Annotated[tuple[Model, ...] | Literal["others"], PlainValidator(_second)]] = ()
    fallback: tuple[Model, ...] = Field(default=(), max_length=1)
    # For a million tokens of prompt, and of answer.
    prices: dict[
        Literal["model", "second", "fallback", "judge"], tuple[NonNegativeFloat, NonNegativeFloat]
    ] = Field(default_factory=dict)
    baseline: str | None = None
    bootstrap: int = Field(default=300, ge=20, le=100_000)
    executor: Literal["local", "ray"] = "local"
    ray: RaySettings = RaySettings()

    @field_validator("models", "datasets", "answers", "judges", "fallback", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str | dict) else value or []

    @field_validator("prompts")
    @classmethod
    def _known_prompts(cls, prompts: dict[str, str]) -> dict[str, str]:
        for name in prompts.keys() - PLACEHOLDERS.keys():
            raise ValueError(f"there is no prompt '{name}'. {suggest(name, PLACEHOLDERS)}")
        return prompts

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if not (self.models if self.datasets else self.answers):
            raise ValueError(
                "name both 'models' and 'datasets' (--model and --questions), or else 'answers' (--answers)"
            )
        if self.answers and not self.datasets:
            for idle in self.models:
                if not any(self.sampler_of(file) == idle for file in self.answers):
                    raise ValueError(
                        f"the model '{idle.title}' would be asked nothing. Give it 'datasets', or name it "
                        "as the 'model' of an answers file whose samples it is to draw"
                    )
        cells = [(model.title, dataset.label) for model in self.models for dataset in self.datasets]
        for (model, dataset), count in Counter([*cells, *((a.model, a.label) for a in self.answers)]).items():
            if count > 1:
                raise ValueError(
                    f"the model '{model}' on the set '{dataset}' appears twice. Tell them apart with a "
                    "model's 'label', a set's 'name', or an answers file's 'model'"
                )
        if len({judge.title for judge in self.judges}) < len(self.judges):
            raise ValueError("two judges are of the same kind. Give each a 'name'")
        if self.datasets and any(judge.kind == "given" for judge in self.judges):
            raise ValueError(
                "the judge 'given' needs an answers file's labels. New answers need another judge"
            )
        joining = extra_default_scores([source.name for source in SOURCES], has_fields=True, has_context=True)
        scores = expand_default(self.scores, (False, True), joining)
        if self.baseline not in (None, *scores):
            raise ValueError(
                f"the baseline '{self.baseline}' is not scored. {suggest(self.baseline, scores)}"
            )
        if self.claims and self.answers and not self.judge_model:
            raise ValueError("to split an answers file into claims, name a 'judge_model' (--judge-model)")
        if self.second == "others" and max(len(self.models), len({file.model for file in self.answers})) < 2:
            raise ValueError(
                "'second: others' needs two models, or answers files with different 'model' names"
            )
        return self

    @model_validator(mode="after")
    def _has_no_namesakes(self) -> Self:
        """Refuse two servers' models that would share their answers.

        Answers are stored by model, not by address, so two servers' models must not look alike.
        """
        groups = [list(self.models)] + [
            [model for j in self.judges if j.kind == kind and (model := j.model or self.judge_model)]
            for kind in JUDGES
        ]
        for first, second in (pair for models in groups for pair in combinations(models, 2)):
            if first.could_be_mistaken_for(second):
                raise ValueError(
                    f"two entries name the model '{first.name}' at different addresses, and would share "
                    f"their answers. If they are different models, give one a 'revision' of your choice, "
                    f"such as 'revision: tuned'. If they are the same, list both addresses in each 'base_url'"
                )
        return self

    def sampler_of(self, file: AnswersFile) -> Model | None:
        """Give the model that draws the samples which a file's rows lack, in a run with no set to ask."""
        named = (each for each in self.models if file.model == each.title or len(self.models) == 1)
        return None if self.datasets else next(named, None)

    def helpers(self, source: Source) -> tuple[Model, ...] | Literal["others"]:
        """Give the models that are named for a source. With "others", the run's models help each other."""
        named: tuple[Model, ...] | Literal["others"] = getattr(self, source.name, ())
        return named

    @property
    def baseline_score(self) -> str:
        return next((key for key in (self.baseline, "dse") if key and key in self.scores), self.scores[0])

    def with_input_paths(self, change: Callable[[str], str]) -> "Config":
        """Return the config with other paths for its questions, answers and prompts."""
        datasets = [
            each.model_copy(update={"path": each.path and change(each.path)}) for each in self.datasets
        ]
        answers = [
            each
            if is_url(each.path)
            else each.model_copy(update={"path": change(each.path), "input": tuple(map(change, each.input))})
            for each in self.answers
        ]
        prompts = {name: change(path) for name, path in self.prompts.items()}
        return self.model_copy(
            update={"datasets": tuple(datasets), "answers": tuple(answers), "prompts": prompts}
        )

    def with_models(self, change: Callable[[Model], Model]) -> "Config":
        """Return the config with a change made to each model, in whatever role."""
        judges = tuple(
            each.model_copy(update={"model": each.model and change(each.model)}) for each in self.judges
        )
        llm = self.entailment.llm
        changed = {
            "models": tuple(map(change, self.models)),
            "judges": judges,
            "judge_model": self.judge_model and change(self.judge_model),
            "entailment": self.entailment.model_copy(update={"llm": llm and change(llm)}),
        }
        for source in helper_sources():
            if (models := self.helpers(source)) != "others":
                changed[source.name] = tuple(map(change, models))
        return self.model_copy(update=changed)

    def with_model_paths(self, change: Callable[[str], str]) -> "Config":
        """Return the config with a change made to each name that may be a local model's or set's path."""
        config = self.with_models(
            lambda model: model if model.base_url else model.model_copy(update={"name": change(model.name)})
        )
        backend = config.entailment
        name = backend.model if backend.is_lexical else backend.model and change(backend.model)
        datasets = tuple(
            each.model_copy(update={"hub": each.hub and change(each.hub)}) for each in self.datasets
        )
        return config.model_copy(
            update={"entailment": backend.model_copy(update={"model": name}), "datasets": datasets}
        )

    def anchored(self, folder: Path) -> "Config":
        """Return the config with every relative path taken from the folder."""

        def anchor(path: str) -> str:
            return str((folder / Path(path).expanduser()).resolve())

        def anchor_if_local(name: str) -> str:
            is_path = name.startswith((".", "~")) or is_embedded(name) or Path(anchor(name)).exists()
            return anchor(name) if is_path else name

        config = self.with_input_paths(anchor).with_model_paths(anchor_if_local)
        return Config.model_validate(config.model_dump(mode="json") | {"out": self.out and anchor(self.out)})
