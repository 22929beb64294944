"""What loading any checkpoint takes. Its download is in plain sight: what, how large, and how far along."""

import inspect
import json
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from llm_uq.terminal import log, notify, progress

# In the order in which transformers looks for them. An index lists the files of weights that are split.
_WEIGHTS = (
    "model.safetensors",
    "model.safetensors.index.json",
    "pytorch_model.bin",
    "pytorch_model.bin.index.json",
)
_reading = threading.Lock()


def hub_revision(name: str, revision: str | None) -> str | None:
    """Return the commit, branch or tag that a model's `revision` names. None if it is only a label."""
    revision = (revision or "").partition(" (")[0]  # a helper model's has its role added
    if not revision or Path(name).exists():
        return None
    if re.fullmatch("[0-9a-f]{40}", revision):
        return revision
    from huggingface_hub import hf_hub_download

    try:
        hf_hub_download(name, "config.json", revision=revision)
    except Exception:  # an unknown revision and a missing network share no base class
        log.warning(
            f"No branch or tag '{revision}' of {name} was found, so the revision is only a label, and the "
            "default weights are used."
        )
        return None
    return revision


def fetch_weights(name: str, revision: str | None, role: str = "entailment model") -> None:
    """Do nothing for a folder, or for weights that the hub's cache has."""
    import huggingface_hub as hub
    from huggingface_hub.errors import EntryNotFoundError

    def is_cached(file: str) -> bool:
        return isinstance(hub.try_to_load_from_cache(name, file, revision=revision), str)

    def size(file: str) -> int:
        return hub.get_hf_file_metadata(hub.hf_hub_url(name, file, revision=revision)).size or 0

    if Path(name).is_dir():
        return
    for first in [file for file in _WEIGHTS if is_cached(file)] or _WEIGHTS:
        try:
            files = [first]
            if first.endswith(".json"):
                index = Path(hub.hf_hub_download(name, first, revision=revision))
                files = sorted(set(json.loads(index.read_text())["weight_map"].values()))
            sizes = {file: size(file) for file in files if not is_cached(file)}
        except EntryNotFoundError:
            continue
        if sizes:
            notify(
                f"Fetching the {role} {name} ({sum(sizes.values()) / 1e6:,.0f} MB) from Hugging "
                f"Face into {hub.constants.HF_HUB_CACHE}. This is needed only once.",
            )
        for file, length in sizes.items():
            _download(name, file, revision, length)
        return


@contextmanager
def reading_weights() -> Iterator[None]:
    """Let one model load at a time, with no progress bar. That switch also hides the bars of downloads.

    While transformers builds a model, it changes torch's default type and turns off the tying of weights for
    the whole process. Two threads at once leave a model without its embeddings, or that switch off for good.
    """
    from transformers import logging

    switches: Any = logging
    with _reading:
        were_shown = switches.is_progress_bar_enabled()
        switches.disable_progress_bar()
        try:
            yield
        finally:
            if were_shown:
                switches.enable_progress_bar()


def chosen_device(named: str) -> str:
    import torch

    if named != "auto":
        return named
    return "cuda" if torch.cuda.is_available() else "mps" if torch.backends.mps.is_available() else "cpu"


def has_vocabulary(tokenizer: Any) -> bool:
    """Say whether the tokenizer has any ordinary tokens.

    Without its files, transformers makes a tokenizer that has only the special tokens.
    """
    return len(tokenizer) > len(tokenizer.all_special_ids) + 2


def _download(name: str, file: str, revision: str | None, size: int) -> None:
    """Download one file, showing its progress.

    The hub's own bar is lost beside ours and in a log, so its counts drive ours, where it lets them.
    """
    from huggingface_hub import hf_hub_download
    from huggingface_hub.utils.tqdm import tqdm

    shown = 0
    with progress("download (MB)", size // 10**6) as advance:

        class Counting(tqdm):
            """It passes the hub's progress on to our own bar.

            The hub may count one file on several bars, so the one that is furthest is shown.
            """

            def __init__(self, **options: Any) -> None:
                super().__init__(**options | {"disable": True})  # type: ignore[no-untyped-call]
                self.arrived = options.get("initial", 0)

            def update(self, n: float | None = 1) -> None:
                nonlocal shown
                self.arrived += int(n or 0)
                more = max(self.arrived // 10**6 - shown, 0)
                advance(more)
                shown += more

        takes_it = "tqdm_class" in inspect.signature(hf_hub_download).parameters
        options: dict[str, Any] = {"tqdm_class": Counting} if takes_it else {}
        hf_hub_download(name, file, revision=revision, **options)
