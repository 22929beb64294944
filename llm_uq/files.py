"""Writing files so that a crash or a full disk leaves the old version or the new one, never half."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from llm_uq.errors import UsageError


def write_error(path: Path, error: OSError) -> UsageError:
    return UsageError(
        f"Cannot write {path}: {error.strerror or error}. Free some space or choose a writable place, "
        "then run the same command again. Everything saved so far is kept."
    )


@contextmanager
def replacing(path: Path, is_private: bool = False) -> Iterator[Path]:
    """Yield a scratch path, which takes the place of `path` if the block succeeds.

    A private file can be read only by its owner.
    """
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if is_private:
            scratch.touch(0o600)
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()


@contextmanager
def writing_text(path: Path) -> Iterator[TextIO]:
    """Yield an open text file, which takes the place of `path` if the block succeeds."""
    with replacing(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_text(path: Path, text: str) -> None:
    with writing_text(path) as file:
        file.write(text)


def make_private(paths: Iterable[Path]) -> None:
    """Let only their owner read these files and folders, as far as they are there and are ours."""
    for path in (each for top in paths for each in (top, *top.rglob("*"))):
        with suppress(OSError):
            path.chmod(0o700 if path.is_dir() else 0o600)
