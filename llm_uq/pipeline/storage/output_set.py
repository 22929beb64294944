"""A run's tables, figures and reports are one set, made from one state of the folder and replaced together.

A new set is written into a folder of its own. Renaming that is the moment from which it stands. Its files are
then moved into place, and if the process dies meanwhile, the next command moves the rest.
"""

import shutil
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock
from pydantic import BaseModel

from llm_uq.files import write_error, write_text
from llm_uq.hashing import digest, file_sha256
from llm_uq.pipeline.storage import manifest
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.upgrade.outputs import list_earlier_outputs

NAME = "outputs.json"
_DRAFT, _FINISHED = ".outputs.draft", ".outputs.new"


class OutputSet(BaseModel, frozen=True):
    """The list of a run's outputs.

    Attributes:
        content: A digest of the settings and the records that they were made from.
        state: The same, but it also changes if the folder is copied or its files are touched.
        options: What else they were made with, such as the column to group by.
        files: The digest of each, by its path in the run's folder.
        printed: What the command said of them, to be said again.
        is_complete: Whether no question is missing from them.
    """

    format: int = 1
    content: str
    state: str
    options: dict[str, Any]
    files: dict[str, str]
    printed: list[Any]
    is_complete: bool


def content_of(run: Run) -> str:
    """Give a digest of what a run has scored and judged, and by which settings."""
    recipes = [(cell.snapshot.file, cell.recipe.model_dump(mode="json")) for cell in run.cells]
    judges = [judge.model_dump(mode="json", exclude={"model"}) for judge in run.config.judges]
    return digest(recipes, judges, [(name, size) for name, size, _ in run.store.describe()])


def state_of(run: Run) -> str:
    """Give a digest that changes with anything that a run's outputs follow from."""
    settings = run.manifest.model_dump(mode="json", exclude={"versions"})
    return digest(
        manifest.library_versions(),
        str(run.folder.resolve()),
        settings,
        content_of(run),
        run.store.describe(),
    )


def read_output_set(folder: Path) -> OutputSet | None:
    try:
        return OutputSet.model_validate_json((folder / NAME).read_bytes())
    except (OSError, ValueError):
        return None


def find_current(run: Run, options: dict[str, Any]) -> OutputSet | None:
    """Give the folder's set if it is whole, and would come out the same if it were made again."""
    stored = read_output_set(run.folder)
    if stored is None or (stored.state, stored.options) != (state_of(run), options):
        return None
    paths = ((run.folder / name, content) for name, content in stored.files.items())
    return stored if all(path.is_file() and file_sha256(path) == content for path, content in paths) else None


@contextmanager
def drafting(folder: Path) -> Iterator[Path]:
    """Give an empty place for a new set. Only one command at a time makes one."""
    draft = folder / _DRAFT
    try:
        with FileLock(folder / ".outputs.lock"):
            finish_replacing(folder)
            shutil.rmtree(draft, ignore_errors=True)
            draft.mkdir(0o700)
            try:
                yield draft
            finally:
                shutil.rmtree(draft, ignore_errors=True)
    except OSError as error:
        raise write_error(folder, error) from None


def commit(run: Run, draft: Path, options: dict[str, Any], printed: list[Any], is_complete: bool) -> None:
    """Put the draft, and any new settings, in the place of the folder's outputs and settings."""
    files = {p.relative_to(draft).as_posix(): file_sha256(p) for p in sorted(draft.rglob("*")) if p.is_file()}
    run.store.close()
    listed = OutputSet(
        content=content_of(run),
        state=state_of(run),
        options=options,
        files=files,
        printed=printed,
        is_complete=is_complete,
    )
    write_text(draft / NAME, listed.model_dump_json())
    with _without_interruption():
        run.save_settings(draft)
        draft.rename(run.folder / _FINISHED)
        finish_replacing(run.folder)


def finish_replacing(folder: Path) -> None:
    """Move a finished set into place, and remove what is left of the old one. It may be repeated."""
    finished = folder / _FINISHED
    if new := read_output_set(finished):
        old = read_output_set(folder)
        for name in old.files if old else list_earlier_outputs(folder):
            if name not in new.files:
                _remove(folder, name)
        for name in (*new.files, manifest.NAME, NAME):
            if (finished / name).is_file():
                (folder / name).parent.mkdir(parents=True, exist_ok=True)
                (finished / name).replace(folder / name)
    shutil.rmtree(finished, ignore_errors=True)


def _remove(folder: Path, name: str) -> None:
    """Remove an output, and the folders that this leaves empty.

    A name that leads elsewhere is none of ours.
    """
    path = folder / name
    if not path.resolve().is_relative_to(folder.resolve()) or name.startswith(("records", "questions")):
        return
    path.unlink(missing_ok=True)
    for parent in Path(name).parents[:-1]:
        with suppress(OSError):
            (folder / parent).rmdir()


@contextmanager
def _without_interruption() -> Iterator[None]:
    """Hold Ctrl-C and SIGTERM back until the block has ended."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    numbers = (signal.SIGINT, signal.SIGTERM)
    handlers = [signal.signal(number, lambda caught, _: received.append(caught)) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, handlers, strict=True):
            signal.signal(number, handler)
        for caught in received[:1]:
            signal.raise_signal(caught)
