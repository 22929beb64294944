"""Join run folders that shards wrote separately."""

import filecmp
import shutil
from collections.abc import Iterator, Sequence
from hashlib import blake2b
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.files import replacing
from llm_uq.pipeline.storage import manifest, snapshots
from llm_uq.pipeline.storage.opening import open_run
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.pipeline.storage.store import is_whole
from llm_uq.recipe.comparison import Difference, differences, recipe_differences


def _inputs(run: Run) -> dict[str, Any]:
    """Return what decides a run's results besides its recipes, by the name that a user knows."""
    return {
        "models": sorted({cell.model for cell in run.cells}),
        "datasets": sorted({cell.dataset for cell in run.cells}),
        **{f"the number of questions (limit) in {c.dataset}": c.snapshot.questions for c in run.cells},
        **{f"the questions of {cell.dataset} for {cell.model}": cell.snapshot.file for cell in run.cells},
        **{
            f"the model that the server of {model.title} reported": name
            for model in run.models
            if not model.reported_as and (names := run.ledger(model).names) and (name := names.first)
        },
        "judges": [judge.settings.title for judge in run.judges],
        **{f"the settings of the judge {j.settings.title}": j.identity for j in run.judges},
    }


def _differences(first: Run, second: Run) -> Iterator[Difference]:
    recipes = {(cell.model, cell.dataset): cell.recipe for cell in second.cells}
    for cell in first.cells:
        if other := recipes.get((cell.model, cell.dataset)):
            yield from recipe_differences(cell.recipe, other)
    yield from differences(_inputs(first), _inputs(second))


def merge(folders: Sequence[Path], out: Path) -> int:
    """Copy every record into `out`, which may be one of the folders. Returns the segments copied."""
    has_run = (out / manifest.NAME).exists()
    runs = [open_run(folder, write=True) for folder in [*([out] if has_run else []), *folders]]
    first = runs[0]
    for run in runs[1:]:
        for found in _differences(first, run):
            values = (
                f" It is {found.first} in the first, and {found.second} in the second." if found.first else ""
            )
            raise UsageError(
                f"Cannot merge {first.folder} and {run.folder}: they differ in {found.setting}.{values} "
                "Run every shard from the same config."
            )
    copied = 0
    for run in runs:
        for cell in run.cells:
            if not cell.snapshot.is_intact(out) and cell.snapshot.is_intact(run.folder):
                _copy(
                    run.folder / snapshots.FOLDER / cell.snapshot.file,
                    out / snapshots.FOLDER / cell.snapshot.file,
                )
        segments = sorted(run.folder.glob("records/*/*.jsonl"))
        copied += sum(_join(segment, out / segment.relative_to(run.folder)) for segment in segments)
    if not has_run:
        first.manifest.save(out)
    return copied


def _join(source: Path, target: Path) -> bool:
    """Give the target every record of the source, and say whether it lacked any.

    Two segments of one name were copied from each other, but either may be behind or damaged.
    """
    if not target.exists():
        _copy(source, target)
        return True
    if filecmp.cmp(source, target, shallow=False):
        return False
    with replacing(target) as scratch, scratch.open("wb") as joined:
        seen = set[bytes]()
        added = 0
        for path in (target, source):
            with path.open("rb") as lines:
                for line in filter(is_whole, lines):
                    if (mark := blake2b(line, digest_size=16).digest()) not in seen:
                        seen.add(mark)
                        joined.write(line)
                        added += path is source
    return added > 0


def _copy(source: Path, target: Path) -> None:
    with replacing(target) as scratch:
        shutil.copyfile(source, scratch)
