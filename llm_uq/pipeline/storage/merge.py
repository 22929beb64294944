"""Join run folders that shards wrote separately."""

import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.files import replacing
from llm_uq.pipeline.storage import manifest, snapshots
from llm_uq.pipeline.storage.opening import open_run
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.comparison import Difference, differences, recipe_differences


def _inputs(run: Run) -> dict[str, Any]:
    """Return what decides a run's results besides its recipes, by the name that a user knows."""
    return {
        "models": sorted({cell.model for cell in run.cells}),
        "datasets": sorted({cell.dataset for cell in run.cells}),
        **{f"the number of questions (limit) in {c.dataset}": c.snapshot.questions for c in run.cells},
        **{f"the questions of {cell.dataset} for {cell.model}": cell.snapshot.file for cell in run.cells},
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
            _copy(run.folder, Path(snapshots.FOLDER, cell.snapshot.file), out)
        segments = sorted(run.folder.glob("records/*/*.jsonl"))
        copied += sum(_copy(run.folder, segment.relative_to(run.folder), out) for segment in segments)
    if not has_run:
        first.manifest.save(out)
    return copied


def _copy(folder: Path, relative: Path, out: Path) -> bool:
    """Copy a file unless the target has it already, and say whether it was copied.

    Segments only grow, so of two with one name the longer holds the other.
    """
    source, target = folder / relative, out / relative
    if not source.exists() or (target.exists() and target.stat().st_size >= source.stat().st_size):
        return False
    with replacing(target) as scratch:
        shutil.copyfile(source, scratch)
    return True
