"""manifest.json: the run's format version and all that is needed to carry on from the folder alone."""

import json
import os
import platform
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from importlib import metadata
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from llm_uq.errors import UsageError
from llm_uq.files import write_text
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.storage.private_paths import hide, is_stand_in, reveal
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
        stored = self.with_paths(partial(_as_stored, folder=folder), hide).model_dump(mode="json")
        if is_stand_in(stored["config_folder"]):  # its own name may be the user's
            stored["config_folder"] = hide(self.config_folder, keeps_name=False)
        write_text((by_way_of or folder) / NAME, json.dumps(stored, indent=1) + "\n")

    def with_paths(self, of_inputs: Callable[[str], str], of_models: Callable[[str], str]) -> "Manifest":
        """Change the paths of its inputs and modules, and those of its local models."""
        changed = {
            "config": self.config.with_input_paths(of_inputs).with_model_paths(of_models),
            "config_folder": of_inputs(self.config_folder),
            "file_digests": {of_models(name): known for name, known in self.file_digests.items()},
            "snapshots": [each.with_hub(of_models) for each in self.snapshots],
        }
        return self.model_copy(update=changed)


def _as_stored(path: str, folder: Path) -> str:
    """Give the path from the run's folder if that names no other folder, and else a stand-in."""
    with suppress(ValueError):  # Windows has no path from one drive to another
        relative = Path(os.path.relpath(path, folder.resolve()))
        named = [part for part in relative.parts if part != ".."]
        if len(named) <= (not Path(path).is_dir()) and not is_stand_in(path):
            return relative.as_posix()
    return hide(path)


@cache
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
        read = Manifest.model_validate(stored)
    read = read.with_paths(lambda path: str((folder / reveal(path)).resolve()), reveal)
    # On another machine, the modules of the user's own scores are looked for where the command is run.
    return (
        read.model_copy(update={"config_folder": str(Path.cwd())})
        if is_stand_in(read.config_folder)
        else read
    )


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
