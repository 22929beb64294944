"""The settings of entailment, and every backend. A new one is its functions and one row."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from llm_uq.entailment import lexical
from llm_uq.entailment.entailer import Entailer
from llm_uq.entailment.nli import checkpoint
from llm_uq.errors import UsageError
from llm_uq.generation.model import Gpus, Model
from llm_uq.hashing import digest
from llm_uq.settings import Settings

DEFAULT_MODEL = "cross-encoder/nli-deberta-v3-base"
MULTILINGUAL_MODEL = "MoritzLaurer/mDeBERTa-v3-base-mnli-xnli"
SHORT_NAMES = {"multilingual": MULTILINGUAL_MODEL, "fast": "cross-encoder/nli-deberta-v3-xsmall"}
ONLY_ENGLISH = ("lexical", DEFAULT_MODEL, SHORT_NAMES["fast"])
# Gives the digest of a local model from its name.
Weights = Callable[[str], str]


class EntailmentSettings(Settings):
    # With no backend named, the questions' language chooses one.
    model: str | None = Field(default=None, min_length=1)
    llm: Model | None = None
    revision: str | None = None
    labels: tuple[str, ...] | None = None
    device: str = "auto"
    half: bool | None = None
    tuned: bool = True
    batch_tokens: PositiveInt | None = None
    overlap: bool = True
    gpus: Gpus | None = None

    @classmethod
    def from_shorthand(cls, text: str) -> dict[str, Any]:
        return {"model": text}

    @field_validator("model")
    @classmethod
    def _in_full(cls, name: str | None) -> str | None:
        return name and SHORT_NAMES.get(name.lower(), name)

    @model_validator(mode="after")
    def _is_one_backend(self) -> Self:
        if self.llm and self.name != DEFAULT_MODEL:
            raise ValueError("give either 'model' or 'llm', not both")
        allowed = checkpoint.CLASSES, checkpoint.TWO_CLASSES
        if self.labels and sorted(label.lower() for label in self.labels) not in map(sorted, allowed):
            raise ValueError(
                f"'labels' must be {'; or '.join(map(', '.join, allowed))}, in the model's own order"
            )
        return self

    @property
    def name(self) -> str:
        return self.model or DEFAULT_MODEL

    @property
    def follows_language(self) -> bool:
        """Say whether no backend is named. A revision or labels can only be meant for the English model."""
        return not (self.model or self.llm or self.revision or self.labels)

    def for_language(self, is_foreign: bool) -> Self:
        """Give the settings with the model that suits English, or other languages, unless one is named."""
        chosen = MULTILINGUAL_MODEL if is_foreign and self.follows_language else self.name
        return self.model_copy(update={"model": chosen})

    @property
    def backend(self) -> "EntailmentBackend":
        """Return the backend that `model` names; any other name is an NLI model's."""
        return BACKENDS["llm"] if self.llm else BACKENDS.get(self.name.lower(), BACKENDS["nli"])

    @property
    def is_lexical(self) -> bool:
        return self.backend is BACKENDS["lexical"]

    @property
    def is_nli(self) -> bool:
        return self.backend is BACKENDS["nli"]

    @property
    def title(self) -> str:
        if self.llm:
            return f"LLM ({self.llm.title})"
        return Path(self.name).name if Path(self.name).is_absolute() else self.name

    def identity(self, weights: Weights, prompt: str) -> str:
        """Return a digest of what determines its probabilities, which device, batch and precision do not."""
        return self.backend.identity(self, weights, prompt)

    def portable(self) -> dict[str, Any]:
        """Return the settings that load the same backend elsewhere, with no address and no key variable."""
        return without_addresses(self.model_dump(mode="json", include={"model", "llm", "revision", "labels"}))


def without_addresses(entailment: dict[str, Any]) -> dict[str, Any]:
    llm = entailment.get("llm")
    kept = ("name", "label", "revision", "backend", "template", "omit", "extra_body", "engine")
    return entailment | {"llm": llm and {key: value for key, value in llm.items() if key in kept}}


@dataclass(frozen=True)
class EntailmentBackend:
    """How one entailment backend is identified and loaded.

    `load` may be sent to a Ray worker. The LLM backend has none: it is built around a run's ledger.
    """

    identity: Callable[[EntailmentSettings, Weights, str], str]
    load: Callable[[EntailmentSettings], Entailer] | None
    # The rules that make or read its pairs. With any, the pairs are a cache.
    rules: tuple[str, ...] = ()


def _nli_identity(settings: EntailmentSettings, weights: Weights, prompt: str) -> str:
    """Give the model's digest. Its last part is fixed, since stored pairs are found by it."""
    labels = [label.lower() for label in settings.labels or ()]
    return digest(weights(settings.name), settings.revision, labels, False)


def _load_nli(settings: EntailmentSettings) -> Entailer:
    checkpoint.require_libraries(settings.name)
    from llm_uq.entailment.nli.classifier import NliEntailer

    options = settings.model_dump(include={"revision", "labels", "device", "half", "tuned", "batch_tokens"})
    return NliEntailer(settings.name, **options)


def _llm_identity(settings: EntailmentSettings, weights: Weights, prompt: str) -> str:
    if settings.llm is None:
        raise UsageError(
            "To ask an LLM about entailment, name it: entailment: {llm: {name: ..., base_url: ...}}"
        )
    return digest(settings.llm.identity(weights), prompt)


BACKENDS = {
    "nli": EntailmentBackend(_nli_identity, _load_nli),
    "lexical": EntailmentBackend(lambda *_: "lexical", lambda _: lexical.LexicalEntailer(), ("lexical",)),
    "llm": EntailmentBackend(_llm_identity, None, ("readings",)),
}


def load_entailer(settings: EntailmentSettings) -> Entailer:
    assert settings.backend.load is not None
    return settings.backend.load(settings)


def check_entailer(settings: EntailmentSettings, weights: bool) -> None:
    """Fail now if the NLI model could not be used later. With `weights`, they are read too, on the CPU."""
    checkpoint.class_order(settings.name, settings.revision, settings.labels)
    if weights:
        checkpoint.load(settings.name, settings.revision, "cpu")
