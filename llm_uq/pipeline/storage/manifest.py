"""manifest.json: the run's format version and all that is needed to carry on from the folder alone."""

import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from llm_uq.errors import UsageError
from llm_uq.files import write_text
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.storage.snapshots import Snapshot

FORMAT = 5
NAME = "manifest.json"
_KIND = "llm-uq run"
_LIBRARIES = ("llm-uq", "numpy", "scipy", "openai", "torch", "transformers", "vllm", "xllamacpp", "ray")


class Manifest(BaseModel, frozen=True):
    kind: str = _KIND
    format: int = FORMAT
    config: Config
    # Where the modules of a user's own scores are looked for.
    config_folder: str
    prompts: dict[str, str]
    # One per data set, then one per answers file.
    snapshots: list[Snapshot]
    file_digests: dict[str, Any]
    versions: dict[str, str]
    # The version of each rule when the manifest was written.
    rules: dict[str, int]
    # Scores that would join the default ones, and that this folder goes without unless they are named.
    scores_left_out: list[str] = []
    # How often the user has asked for their own scores afresh.
    recomputations: int = 0

    def save(self, folder: Path, by_way_of: Path | None = None) -> None:
        stored = self.with_paths(partial(_relative, folder=folder)).model_dump(mode="json")
        write_text((by_way_of or folder) / NAME, json.dumps(stored, indent=1) + "\n")

    def with_paths(self, change: Callable[[str], str]) -> "Manifest":
        """Change the paths of its inputs and modules. On disk they are relative to the run's folder."""
        changed = {
            "config": self.config.with_input_paths(change),
            "config_folder": change(self.config_folder),
        }
        return self.model_copy(update=changed)


def _relative(path: str, folder: Path) -> str:
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # Windows has no path from one drive to another
        return path


def library_versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


def read_stored(folder: Path) -> dict[str, Any]:
    """Read a manifest as it is written, in any format that this release knows."""
    path = folder / NAME
    try:
        stored = json.loads(path.read_bytes())
    except OSError:
        raise UsageError(
            f"{folder} is not a run folder: it has no {NAME}. Give a run's --out folder."
        ) from None
    except ValueError:
        stored = None
    if not isinstance(stored, dict) or stored.get("kind") != _KIND:
        raise UsageError(
            f"{path} is damaged, or is another program's. Choose another folder; or, if this is a run, "
            "delete that file and repeat the first command, which keeps the records."
        )
    if stored.get("format") not in range(1, FORMAT + 1):
        raise UsageError(
            f"{folder} has run format {stored.get('format')}, and this llm-uq reads up to {FORMAT}. "
            "A newer release wrote it: upgrade llm-uq. Nothing was changed."
        )
    return stored


def parse_stored(folder: Path, stored: dict[str, Any]) -> Manifest:
    with blaming_the_file(folder):
        return Manifest.model_validate(stored).with_paths(lambda path: str((folder / path).resolve()))


@contextmanager
def blaming_the_file(folder: Path) -> Iterator[None]:
    """Turn what goes wrong with a manifest's content into a message that names the place."""
    try:
        yield
    except (ValidationError, KeyError, TypeError) as error:
        steps = error.errors()[0]["loc"] if isinstance(error, ValidationError) else error.args
        place = ".".join(map(str, steps))
        raise UsageError(
            f"{folder / NAME} cannot be read at '{place}'. Undo any edit, or upgrade llm-uq."
        ) from None
