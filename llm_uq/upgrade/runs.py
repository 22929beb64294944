"""Bring a run folder up to today's format and rules, once.

Each step only adds records, or replaces a file whole, and does nothing where it is already done. The manifest
is written last. So a conversion that is killed starts again, and loses nothing.
"""

from contextlib import closing, nullcontext
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from llm_uq import rules
from llm_uq.pipeline.stages.sequence import refresh
from llm_uq.pipeline.storage import manifest
from llm_uq.pipeline.storage.manifest import Manifest
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.upgrade.locking import one_conversion_at_a_time
from llm_uq.upgrade.manifests import convert_manifest
from llm_uq.upgrade.precision import keep_half_pairs
from llm_uq.upgrade.replies import EarlierFolder, keep_caps, keep_labelled_splits, reread_verdicts
from llm_uq.upgrade.scores import carry_scores_over


def is_current(stored: dict[str, Any]) -> bool:
    """Say whether a manifest has today's format, and was written under today's rules."""
    return (stored["format"], stored.get("rules")) == (manifest.FORMAT, rules.VERSIONS)


def upgrade_run(folder: Path, scratch: TemporaryDirectory[str] | None, may_import: bool) -> Manifest:
    """Convert a folder, and return its manifest. With `scratch`, all that changes goes there instead."""
    with nullcontext() if scratch else one_conversion_at_a_time(folder):  # shards start at the same time
        stored = manifest.read_stored(folder)
        if is_current(stored):
            return manifest.parse_stored(folder, stored)
        has_todays_rules = stored.get("rules") == rules.VERSIONS
        with manifest.blaming_the_file(folder):
            converted, earlier = convert_manifest(folder, stored)
        if earlier.began_before_format_4 or earlier.unused_rules or not has_todays_rules:
            old = EarlierFolder(folder, converted, scratch, may_import, earlier)
            with closing(old.store):
                if earlier.began_before_format_4:
                    keep_caps(old)
                    converted = _with_settings_written_out(converted, old)
                keep_labelled_splits(old)
                old.give_replies_todays_keys(Path(scratch.name) if scratch else folder)
            run = Run(folder, converted, scratch, may_import)
            with closing(run.store):
                reread_verdicts(run)
                keep_half_pairs(run)
                carry_scores_over(run, earlier)
                refresh(run)
        if not scratch:
            converted.save(folder)
        return converted


def _with_settings_written_out(converted: Manifest, run: Run) -> Manifest:
    """Name the token cap and the scores that a folder had before format 4, when they could not yet grow."""
    config = converted.config
    caps = {cell.recipe.cap(q) for cell in run.cells if cell.source for q in run.questions(cell)}
    if len(caps) == 1:
        sampling = config.sampling.model_copy(update={"max_tokens": caps.pop()})
        config = config.model_copy(update={"sampling": sampling})
    had_ungrounded = "ungrounded" in config.scores or any(cell.has_fields for cell in run.cells)
    left_out = ["ungrounded"] if "ungrounded" in run.scores and not had_ungrounded else []
    return converted.model_copy(update={"config": config, "scores_left_out": left_out})
