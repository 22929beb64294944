"""Keep two processes from paying for the same work in one folder. The system frees a dead process's locks."""

import math
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from llm_uq.errors import UsageError
from llm_uq.pipeline.settings.shards import Shard

FOLDER = ".locks"
# Another process may hold a lock for a moment, only to see whether it is free.
_WAIT_SECONDS = 0.5


@contextmanager
def claiming(folder: Path, shard: Shard, work: Sequence[str]) -> Iterator[None]:
    """Hold this shard's lock on each piece of work, or refuse if another process has any of its questions."""
    with ExitStack() as stack:
        with suppress(NotImplementedError):  # some network file systems have no locks
            for name in work:
                _claim(folder, shard, name, stack)
        yield


def _claim(folder: Path, shard: Shard, name: str, stack: ExitStack) -> None:
    stem = name.replace(" ", "-")
    own = folder / FOLDER / f"{stem}.{shard.index}.{shard.count}"
    try:
        stack.enter_context(FileLock(own, timeout=_WAIT_SECONDS))
        for path in set(own.parent.glob(f"{stem}.*.*")) - {own}:
            index, count = map(int, path.name.split(".")[1:])
            if (index - shard.index) % math.gcd(count, shard.count) == 0:  # some question is in both
                with FileLock(path, timeout=_WAIT_SECONDS):
                    pass
    except Timeout:
        raise UsageError(
            f"Another run is at work in {folder}, and both would pay to {name.split()[0]} the same "
            f"questions. Wait for it, or watch it with: llm-uq status {folder}. To share the work, give each "
            "its own --shard I/N."
        ) from None
