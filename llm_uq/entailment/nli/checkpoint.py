"""Load an NLI checkpoint, from the hub or a folder, and learn its class order."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError, excerpt
from llm_uq.extras import require_extra
from llm_uq.networks.downloads import chosen_device, has_vocabulary, reading_weights

CLASSES = ("entailment", "neutral", "contradiction")
TWO_CLASSES = ("supported", "unsupported")
_SUPPORTED = {"supported", "entailment", "entailed", "consistent", "factual", "faithful", "grounded"}
# DeBERTa in both precisions, with room for its batches.
_NEEDED_BYTES = 3 * 2**30
_LEXICAL = "or use the word-overlap baseline, which needs no model: --entailment lexical"


def require_libraries(name: str) -> None:
    try:
        require_extra("nli", f"The entailment model {name}", "torch", "transformers")
    except UsageError as error:
        raise UsageError(f"{error}\nThat done, run this again; {_LEXICAL}") from None


@contextmanager
def _loading(name: str) -> Iterator[Any]:
    require_libraries(name)
    import transformers

    try:
        yield transformers
    except UsageError:
        raise
    except Exception as error:  # network, access and format errors share no base class
        cure = (
            "Check that the folder's files are whole, or give another (--entailment DIR)"
            if Path(name).is_dir()
            else "Check the name. Its first use needs a connection to huggingface.co, with HF_HUB_OFFLINE "
            f"unset. With no network, fetch it elsewhere (hf download {name} --local-dir DIR) and give that "
            "folder (--entailment DIR)"
        )
        raise UsageError(
            f"Cannot load the entailment model {name}: {excerpt(error, 160)}\n{cure}, {_LEXICAL}"
        ) from None


def class_order(name: str, revision: str | None, labels: Sequence[str] | None) -> list[int]:
    """Return the model's output index for each of CLASSES, or of TWO_CLASSES. It reads no weights."""
    with _loading(name) as transformers:
        config = transformers.AutoConfig.from_pretrained(name, revision=revision)
    own = [str(label) for _, label in sorted(config.id2label.items())]
    names = [label.lower() for label in labels or own]
    if len(own) == len(names) == 2 and len(supported := _SUPPORTED.intersection(names)) == 1:
        return [place := names.index(supported.pop()), 1 - place]
    if len(own) != 3 or sorted(names) != sorted(CLASSES):
        example = "contradiction, entailment, neutral" if len(own) == 3 else "unsupported, supported"
        cure = (
            "Name them in the config, in the model's order, as in\n"
            f"  entailment: {{model: {name}, labels: [{example}]}}"
            if len(own) in (2, 3)
            else "Choose a model with these three, or with two: supported or not."
        )
        raise UsageError(
            f"The classes of {name} are {excerpt(', '.join(own))}, not {', '.join(CLASSES)}. {cure}"
        )
    return [names.index(kind) for kind in CLASSES]


def load(name: str, revision: str | None, device: str) -> tuple[Any, Any]:
    """Return the tokenizer, and the model on its device, in float32."""
    with _loading(name) as transformers:
        import torch

        device = chosen_device(device, _NEEDED_BYTES, "The entailment model")
        # An answer that spells a special token, such as </s>, is text like any other.
        tokenizer = transformers.AutoTokenizer.from_pretrained(
            name, revision=revision, split_special_tokens=True
        )
        if not has_vocabulary(tokenizer):
            raise UsageError(f"{name} has no tokenizer files. Save the tokenizer beside the model.")
        with reading_weights(name, revision, "entailment model"):
            model, report = transformers.AutoModelForSequenceClassification.from_pretrained(
                name, revision=revision, dtype=torch.float32, output_loading_info=True
            )
        if model.config.model_type == "deberta":
            _with_one_separator(tokenizer)
    if missing := sorted(report["missing_keys"]):  # transformers would fill them with random numbers
        raise UsageError(f"{name} lacks weights such as {missing[0]}. Choose a model fine-tuned for NLI.")
    try:
        model.config.use_cache = False  # a decoder would keep every key and value for a next token
        return tokenizer, model.to(device).eval().requires_grad_(False)
    except (AssertionError, RuntimeError) as error:
        raise UsageError(
            f"Cannot put {name} on the device '{device}': {excerpt(error, 160)} "
            "Use --device cpu ('device' under 'entailment')."
        ) from None


def _with_one_separator(tokenizer: Any) -> None:
    """Make the tokenizer put one separator between two texts.

    DeBERTa v1 was trained on [CLS] A [SEP] B [SEP]. transformers 5 puts two separators in the middle.
    """
    from tokenizers.processors import TemplateProcessing

    start, end = tokenizer.cls_token, tokenizer.sep_token
    tokenizer.backend_tokenizer.post_processor = TemplateProcessing(
        single=f"{start} $A {end}",
        pair=f"{start} $A {end} $B:1 {end}:1",
        special_tokens=[(start, tokenizer.cls_token_id), (end, tokenizer.sep_token_id)],
    )
