"""Load a language model and its tokenizer, from the hub or a folder."""

from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import torch
import transformers

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.pretrained.engine_options import Engine
from llm_uq.hashing import digest
from llm_uq.networks.downloads import (
    chosen_device,
    has_vocabulary,
    hub_revision,
    reading_weights,
)

# A tokenizer that knows no limit states a huge one.
_NO_LIMIT = 10**9


@dataclass(frozen=True)
class Checkpoint:
    """A loaded language model and its tokenizer.

    `start` is the token that a decoder begins with, if there is an encoder. `ends` finish an answer.
    Beyond `cacheable_length` tokens the model changes its rotary frequencies, so earlier keys go wrong.
    """

    network: Any
    tokenizer: Any
    start: int | None
    ends: frozenset[int]
    max_length: int | None
    fingerprint: str
    cacheable_length: int | None


def load(name: str, revision: str | None, engine: Engine) -> Checkpoint:
    """Load a language model onto its device.

    Of generation_config.json, only the tokens that start and end an answer are read.
    """
    try:
        network, tokenizer = _read(name, hub_revision(name, revision), engine)
    except UsageError:
        raise
    except Exception as error:  # network, access and format errors share no base class
        raise UsageError(
            f"Cannot load the model {name}: {excerpt(error, 200)}\n{_cure(name, error)}"
        ) from None
    device = chosen_device(engine.device)
    fingerprint = _fingerprint(network)
    try:
        network = network.to(device).eval().requires_grad_(False)
    except (AssertionError, ImportError, RuntimeError) as error:
        raise UsageError(
            f"Cannot put {name} on the device '{device}': {excerpt(error, 160)} Under 'engine', set another "
            "'device', or for half the memory 'dtype: bfloat16'."
        ) from None
    stated, config = network.generation_config, network.config
    ends = stated.eos_token_id if isinstance(stated.eos_token_id, list) else [stated.eos_token_id]
    starts = (stated.decoder_start_token_id, stated.bos_token_id, tokenizer.pad_token_id)
    return Checkpoint(
        network,
        tokenizer,
        start=next(each for each in starts if each is not None) if config.is_encoder_decoder else None,
        ends=frozenset(each for each in (*ends, tokenizer.eos_token_id) if each is not None),
        max_length=engine.max_length or _stated_length(config.get_text_config(), tokenizer),
        fingerprint=fingerprint,
        cacheable_length=_cacheable_length(config.get_text_config()),
    )


def _read(name: str, revision: str | None, engine: Engine) -> tuple[Any, Any]:
    source: dict[str, Any] = {"revision": revision, "trust_remote_code": engine.trust_remote_code}
    config = transformers.AutoConfig.from_pretrained(name, **source)
    # With mistral-common installed, a Mistral model would get a tokenizer that has no chat template.
    tokenizer = transformers.AutoTokenizer.from_pretrained(name, mistral_format=False, **source)
    if not has_vocabulary(tokenizer):
        raise UsageError(f"{name} has no tokenizer files. Save the tokenizer beside the model.")
    if any(each.endswith("ForMaskedLM") for each in config.architectures or ()):
        raise UsageError(f"{name} fills in masked words, and cannot write an answer. Name a language model.")
    kind = _choose_class(name, config)
    _check_quantisation(name, config)
    with reading_weights(name, revision, "model"):
        # Only eager attention gives its weights, which RAUQ reads.
        network, report = kind.from_pretrained(
            name,
            dtype=getattr(torch, engine.dtype),
            attn_implementation="eager",
            output_loading_info=True,
            **source,
        )
    if missing := sorted(report["missing_keys"]):  # transformers would fill them with random numbers
        raise UsageError(f"{name} lacks weights such as {missing[0]}. Name a model that generates text.")
    return network, tokenizer


def _choose_class(name: str, config: Any) -> Any:
    """Return the class that loads this architecture. Without one, fail before the weights are fetched."""
    if config.is_encoder_decoder:
        return transformers.AutoModelForSeq2SeqLM
    if type(config) in transformers.MODEL_FOR_CAUSAL_LM_MAPPING or getattr(config, "auto_map", None):
        return transformers.AutoModelForCausalLM
    if type(config) in transformers.MODEL_FOR_IMAGE_TEXT_TO_TEXT_MAPPING:
        return transformers.AutoModelForImageTextToText
    raise UsageError(
        f"{name} is of the type '{config.model_type}', which writes no text. Name a language model."
    )


def _check_quantisation(name: str, config: Any) -> None:
    stated = getattr(config, "quantization_config", None)
    if stated and find_spec("accelerate") is None:
        method = stated.get("quant_method") if isinstance(stated, dict) else stated.quant_method
        raise UsageError(
            f"{name} is quantised ({method}), which needs 'pip install accelerate', that method's own "
            "library, and mostly a GPU. Or name the unquantised model, or serve this one with vLLM."
        )


def _cure(name: str, error: Exception) -> str:
    if "gated" in str(error).lower():
        return f"Accept its terms at https://huggingface.co/{name}, and put your token in HF_TOKEN."
    if isinstance(error, ImportError):
        return "It needs a library that is not installed. Install that, or serve the model with vLLM."
    if "trust_remote_code" in str(error):
        return "It comes with code of its own. If you trust that, set 'engine: {trust_remote_code: true}'."
    if Path(name).is_dir():
        return "Check that the folder holds a whole language model, as save_pretrained writes it."
    return (
        "Check the name. Its first use needs a connection to huggingface.co, with HF_HUB_OFFLINE unset. With "
        f"no network, fetch it elsewhere (hf download {name} --local-dir DIR) and name that folder."
    )


def _stated_length(config: Any, tokenizer: Any) -> int | None:
    stated = [getattr(config, key, None) for key in ("max_position_embeddings", "n_positions")]
    return next((n for n in (*stated, tokenizer.model_max_length) if n and 0 < n < _NO_LIMIT), None)


def _cacheable_length(config: Any) -> int | None:
    rope = getattr(config, "rope_parameters", None) or getattr(config, "rope_scaling", None) or {}
    kind = rope.get("rope_type") or rope.get("type")
    if kind not in ("longrope", "su", "dynamic"):
        return None
    key = "original_max_position_embeddings"
    original = None if kind == "dynamic" else rope.get(key) or getattr(config, key, None)
    return int(original or config.max_position_embeddings)


def _fingerprint(network: Any) -> str:
    """Return a digest of the first weights of each tensor. Training changes them, while a name can stay."""
    heads = sorted((name, each.detach().flatten()[:16].tolist()) for name, each in network.named_parameters())
    return digest(heads)[:16]
