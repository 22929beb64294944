"""Keep two processes from converting one folder at once."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def one_conversion_at_a_time(folder: Path) -> Iterator[None]:
    """Hold the folder's lock. Its file goes once the work is done, since whoever waits then finds none."""
    from filelock import FileLock

    path = folder / ".upgrade.lock"
    with FileLock(path):
        yield
    with suppress(OSError):
        path.unlink()
