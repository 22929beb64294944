"""What loading any checkpoint takes: its revision, its download and its device."""

import re
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.terminal import bars_paused, log, notify

# An index lists the files of weights that are split.
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
)
_reading = threading.Lock()


def hub_revision(name: str, revision: str | None) -> str | None:
    """Check the commit, branch or tag that a model's `revision` names. A local folder has none."""
    revision = (revision or "").partition(" (")[0]  # a helper model's has its role added
    if not revision or Path(name).exists():
        return None
    if re.fullmatch("[0-9a-f]{40}", revision):
        return revision
    from huggingface_hub import hf_hub_download

    try:
        hf_hub_download(name, "config.json", revision=revision)
    except Exception:  # an unknown revision and a missing network share no base class
        raise UsageError(
            f"No branch or tag '{revision}' of {name} was found, on Hugging Face or in its cache here. Check "
            "the name and the network. For the default weights, remove 'revision'; a name of your own goes "
            "in 'label'."
        ) from None
    return revision


@contextmanager
def reading_weights(name: str, revision: str | None, role: str) -> Iterator[None]:
    """Let one model load at a time, with no progress bar but the hub's own for a download.

    While transformers builds a model, it changes torch's default type and turns off the tying of weights for
    the whole process. Two threads at once leave a model without its embeddings, or that switch off for good.
    """
    import huggingface_hub as hub
    from transformers import logging

    switches: Any = logging
    cached = (hub.try_to_load_from_cache(name, file, revision=revision) for file in _WEIGHTS)
    is_here = Path(name).is_dir() or any(isinstance(path, str) for path in cached)
    with _reading, ExitStack() as stack:
        if not is_here:
            notify(f"Fetching the {role} {name} from Hugging Face into {hub.constants.HF_HUB_CACHE}, once.")
            stack.enter_context(bars_paused())
        elif switches.is_progress_bar_enabled():
            switches.disable_progress_bar()
            stack.callback(switches.enable_progress_bar)
        yield


def chosen_device(named: str, needed_bytes: int = 0, what: str = "The model") -> str:
    """Resolve "auto" to the GPU with the most free memory, or to the CPU if none has enough. Say which."""
    import torch

    if named != "auto":
        return named
    free = [
        _free_bytes(index) for index in range(torch.cuda.device_count() if torch.cuda.is_available() else 0)
    ]
    if free and max(free) < needed_bytes:
        log.warning(
            f"{what} runs on the CPU, which is far slower: it needs {needed_bytes / 2**30:.0f} GB, and no "
            f"GPU has over {max(free) / 2**30:.1f} GB free. Leave it room (vLLM's --gpu-memory-utilization), "
            "or stop the server and then run 'llm-uq entail'. To choose yourself, use --device."
        )
        return "cpu"
    chosen = (
        f"cuda:{free.index(max(free))}" if free else "mps" if torch.backends.mps.is_available() else "cpu"
    )
    log.info(f"{what} runs on {'the CPU' if chosen == 'cpu' else chosen}.")
    return chosen


def _free_bytes(index: int) -> int:
    import torch

    try:
        return torch.cuda.mem_get_info(index)[0]
    except RuntimeError:  # even the question takes memory there
        return 0


def has_vocabulary(tokenizer: Any) -> bool:
    """Say whether the tokenizer has any ordinary tokens.

    Without its files, transformers makes a tokenizer that has only the special tokens.
    """
    return len(tokenizer) > len(tokenizer.all_special_ids) + 2
