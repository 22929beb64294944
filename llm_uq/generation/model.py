"""The settings of a model, and of how it is sampled."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, Self
from urllib.parse import urlsplit

from pydantic import (
    AfterValidator,
    Field,
    JsonValue,
    NonNegativeInt,
    PositiveFloat,
    PositiveInt,
    field_validator,
    model_validator,
)

from llm_uq import limits
from llm_uq.errors import suggest
from llm_uq.generation.pretrained.engine_options import Engine, Extras, Stops
from llm_uq.hashing import digest
from llm_uq.settings import Settings, validate

# The chat model of `demo`, and of `ask` and `serve` if they are given none.
DEMO_MODEL = "HuggingFaceTB/SmolLM2-360M-Instruct"
PORTABLE = ("revision", "template", "omit", "extra_body", "engine")
BACKEND_NAMES = ("server", "vllm", "embedded", "transformers")
# These run on workers, here or on Ray, and may want a whole GPU.
IN_PROCESS = ("vllm", "transformers")

# Engine options known to change only how fast a model answers. Any other is part of its identity:
# paying twice is better than mixing two models' answers.
_SPEED_ONLY = (
    *("tensor_parallel_size", "pipeline_parallel_size", "data_parallel_size", "distributed_executor_backend"),
    *("gpu_memory_utilization", "kv_cache_memory_bytes", "swap_space", "cpu_offload_gb", "block_size"),
    *("enforce_eager", "enable_prefix_caching", "enable_chunked_prefill", "disable_custom_all_reduce"),
    *("max_num_seqs", "max_num_batched_tokens", "download_dir", "disable_log_stats", "use_tqdm_on_load"),
    "enable_extensible_kv_cache",
    *("n_parallel", "n_threads", "n_batch", "n_ubatch", "n_gpu_layers"),
)
_SPEED_ONLY_IN_TRANSFORMERS = ("device", "batch_tokens", "max_length")
_OPTIONAL_FIELDS = (
    *("logprobs", "top_logprobs", "n", "seed", "top_p", "temperature"),
    *("top_k", "min_p", "repetition_penalty", "repeat_penalty", "presence_penalty", "frequency_penalty"),
)
_OWN_FIELDS = (
    *("model", "messages", "prompt", "n", "seed", "temperature", "top_p", "max_tokens"),
    *("max_completion_tokens", "logprobs", "top_logprobs", "stream"),
)


def _whole_above_one(gpus: float) -> float:
    if gpus > 1 and not gpus.is_integer():
        raise ValueError("Ray takes a share of one GPU, or a whole number of them")
    return gpus


Gpus = Annotated[float, Field(ge=0), AfterValidator(_whole_above_one)]


class Sampling(Settings):
    n: int = Field(default=10, ge=1, le=limits.MAX_SAMPLES)
    temperature: float = Field(default=1.0, gt=0)
    top_p: float | None = Field(default=0.9, gt=0, le=1)
    # By default, the cap of the kind of answer.
    max_tokens: PositiveInt | None = None
    best_guess_temperature: float = Field(default=0.1, ge=0)
    best_guess_top_p: float | None = Field(default=0.9, gt=0, le=1)
    one_per_request: bool = False
    # Texts at which an answer ends.
    stop: Stops = ()


class Model(Settings):
    name: str = Field(min_length=1)
    label: str | None = None
    revision: str | None = None
    # The names in its server's replies that are known to stand for one model.
    reported_as: tuple[str, ...] = ()
    backend: str | None = None
    base_url: tuple[str, ...] = ()
    api_key_env: str | None = None
    concurrency: PositiveInt | None = Field(default=None, le=10_000)
    timeout: PositiveFloat = 900
    retries: NonNegativeInt = 6
    template: str | None = None
    omit: tuple[str, ...] = ()
    extra_body: dict[str, JsonValue] = Field(default_factory=dict)
    engine: dict[str, JsonValue] = Field(default_factory=dict)
    gpus: Gpus | None = None
    # For an entry of `models`, these take the place of the run's own.
    sampling: dict[str, JsonValue] = Field(default_factory=dict)
    seed: int | None = None
    # Further options of the server that scripts/benchmark.sh starts for it.
    vllm_args: str = ""

    @classmethod
    def from_shorthand(cls, text: str) -> dict[str, Any]:
        return {"name": text}

    @field_validator("base_url", mode="before")
    @classmethod
    def _urls(cls, value: Any) -> Any:
        urls = [value] if isinstance(value, str) else value or []
        return [_checked_url(str(url)) for url in urls] if isinstance(urls, list | tuple) else urls

    @field_validator("reported_as", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value or []

    @field_validator("omit", mode="before")
    @classmethod
    def _optional_fields(cls, value: Any) -> Any:
        fields = [value] if isinstance(value, str) else value or []
        for field in fields if isinstance(fields, list | tuple) else ():
            if field not in _OPTIONAL_FIELDS:
                raise ValueError(f"'{field}' cannot be left out. {suggest(field, _OPTIONAL_FIELDS)}")
        return fields

    @field_validator("backend")
    @classmethod
    def _known_backend(cls, name: str | None) -> str | None:
        if name is not None and name not in BACKEND_NAMES:
            raise ValueError(f"there is no backend '{name}'. {suggest(name, BACKEND_NAMES)}")
        return name

    @field_validator("api_key_env")
    @classmethod
    def _is_a_name(cls, name: str | None) -> str | None:
        if name is not None and not re.fullmatch(r"[A-Z_][A-Z0-9_]*", name):
            raise ValueError("give the name of an environment variable, such as RUNPOD_API_KEY, not the key")
        return name

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.kind == "server" and not self.base_url:
            raise ValueError(
                f"the model '{self.name}' needs its server's address: base_url (--base-url), such as "
                "http://localhost:8000/v1. Without a server, add --backend transformers or --backend vllm, "
                "or name a .gguf file"
            )
        if self.kind != "server" and self.base_url:
            raise ValueError(f"the backend '{self.kind}' uses no server. Remove 'base_url' or 'backend'")
        if self.kind == "server" and self.engine:
            raise ValueError("'engine' does not reach a server. Give those options to the server itself")
        if self.kind in IN_PROCESS and self.omit:
            raise ValueError(f"'omit' is for a server that refuses a field. {self.kind} takes them all")
        if self.kind == "transformers":
            validate(Engine, self.engine, "engine")
            validate(Extras, self.extra_body, "extra_body")
        validate(Sampling, self.sampling, "sampling")
        if self.template is not None and "{prompt}" not in self.template:
            raise ValueError("the template needs {prompt} where the user's turn goes")
        if taken := next((key for key in self.extra_body if key in _OWN_FIELDS), None):
            raise ValueError(f"'{taken}' cannot be set in extra_body. Sampling settings go under 'sampling'")
        return self

    @property
    def kind(self) -> str:
        return self.backend or ("embedded" if is_embedded(self.name) and not self.base_url else "server")

    @property
    def title(self) -> str:
        """Return its name in tables."""
        return self.label or (Path(self.name).name if Path(self.name).is_absolute() else self.name)

    @property
    def gpus_needed(self) -> float:
        sizes = (self.engine.get(key, 1) for key in ("tensor_parallel_size", "pipeline_parallel_size"))
        tensor, pipeline = (size if isinstance(size, int) else 1 for size in sizes)
        return tensor * pipeline if self.gpus is None else self.gpus

    @property
    def _shaping_options(self) -> dict[str, JsonValue]:
        idle = _SPEED_ONLY_IN_TRANSFORMERS if self.kind == "transformers" else _SPEED_ONLY
        return {key: value for key, value in self.engine.items() if key not in idle}

    def identity(self, of_files: Callable[[str], str]) -> str:
        """Return a digest of what determines its answers.

        `of_files` gives a local model's digest from its name.
        """
        weights = self.name if self.kind == "server" else of_files(self.name)
        unset = sorted({"top_p", "temperature"}.intersection(self.omit))
        # Answers from elsewhere have no hidden states, so they cannot stand in for those of transformers.
        more = [self.revision, unset, self.kind == "transformers"]
        return digest(weights, self.template, self.extra_body, self._shaping_options, *filter(None, more))

    def portable(self) -> dict[str, Any]:
        """Return those of its settings that shape its answers, apart from its name.

        It has no address and no key.
        """
        values = self.model_dump(mode="json", include=set(PORTABLE))
        values |= {"engine": self._shaping_options, "backend": self.kind == "transformers" and self.kind}
        return {key: value for key, value in values.items() if value}

    def shares_a_load_with(self, other: "Model") -> bool:
        """Say whether the two differ only in their label, their sampling and their seed."""
        own = {"label", "sampling", "seed"}
        return self.model_dump(exclude=own) == other.model_dump(exclude=own)

    def could_be_mistaken_for(self, other: "Model") -> bool:
        """Say whether the two would share their answers, although no server has both."""
        is_apart = self.base_url != other.base_url and set(self.base_url).isdisjoint(other.base_url)
        return is_apart and self.identity(str) == other.identity(str)


def is_embedded(name: str) -> bool:
    """Say whether a model of this name needs no server."""
    return name.lower().endswith(".gguf")


def _checked_url(url: str) -> str:
    parts = urlsplit(url.strip())
    if parts.username or parts.password or not re.fullmatch(r"(api-version=[\w.-]+)?", parts.query):
        raise ValueError(
            "keep keys out of the address: only api-version may follow a '?'. Name an environment variable "
            "with 'api_key_env'"
        )
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0:
        raise ValueError(f"'{url}' is not an address like http://localhost:8000/v1")
    return parts._replace(path=parts.path.rstrip("/").removesuffix("/chat/completions")).geturl()
