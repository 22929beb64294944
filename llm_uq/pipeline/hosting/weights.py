"""Fetch a model's weights before its server starts, and say beforehand whether the disk will hold them."""

import shutil
from collections.abc import Iterable
from fnmatch import fnmatch
from pathlib import Path

from llm_uq.errors import excerpt
from llm_uq.terminal import log

# What vLLM reads. Some repositories also hold a copy of the weights in their makers' own format.
_WANTED = ["*.safetensors", "*.json", "*.txt", "*.model", "*.jinja", "*.tiktoken"]
_UNWANTED = ["original/*", "consolidated*", "metal/*", "onnx/*"]
_SECONDS = 10


def check_disk(names: Iterable[str]) -> None:
    """Say how much the models that are not here yet need, and warn if that is more than is free."""
    sizes = {name: _bytes_to_fetch(name) for name in dict.fromkeys(names) if not Path(name).exists()}
    needed = sum(size or 0 for size in sizes.values())
    free = shutil.disk_usage(_cache()).free
    unknown = [name for name, size in sizes.items() if size is None]
    figures = f"The weights to fetch take {needed / 1e9:,.1f} GB, and the disk has {free / 1e9:,.1f} GB free."
    figures += f" The size of {', '.join(unknown)} could not be found out." if unknown else ""
    if needed > free:
        log.warning(f"{figures} Some models will be left out. Make room, or set HF_HOME to a larger disk.")
    else:
        log.info(figures)


def fetch(name: str) -> None:
    """Fetch a model from the hub.

    If that fails the server may still find it, as on a host that is offline.
    """
    if Path(name).exists():
        return
    try:
        from huggingface_hub import snapshot_download

        snapshot_download(name, allow_patterns=_WANTED, ignore_patterns=_UNWANTED, etag_timeout=_SECONDS)
    except Exception as error:  # a missing library, network, access and disk errors share no base class
        log.warning(
            f"{name} could not be fetched, and its server is tried all the same: {excerpt(error, 200)}"
        )


def _cache() -> Path:
    """Give the hub's cache, or the nearest folder above it that exists."""
    try:
        from huggingface_hub.constants import HF_HUB_CACHE
    except ImportError:
        return Path.home()
    return next(path for path in (Path(HF_HUB_CACHE), *Path(HF_HUB_CACHE).parents) if path.exists())


def _bytes_to_fetch(name: str) -> int | None:
    try:
        from huggingface_hub import model_info, try_to_load_from_cache

        files = model_info(name, files_metadata=True, timeout=_SECONDS).siblings or []
    except Exception:  # as in `fetch`
        return None
    return sum(
        file.size or 0
        for file in files
        if any(fnmatch(file.rfilename, each) for each in _WANTED)
        and not any(fnmatch(file.rfilename, each) for each in _UNWANTED)
        and not isinstance(try_to_load_from_cache(name, file.rfilename), str)
    )
