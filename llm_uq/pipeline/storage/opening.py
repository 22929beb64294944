"""Open a run folder as it is, or prepare one from a config."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from llm_uq import rules
from llm_uq.errors import UsageError
from llm_uq.inputs import benchmarks
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.other_columns import check_score
from llm_uq.inputs.questions import Findings
from llm_uq.inputs.text_files import read_text
from llm_uq.methods.own import load_own_score
from llm_uq.methods.table import is_own
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.storage import manifest, snapshots
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.manifest import Manifest
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.pipeline.storage.snapshots import Snapshot
from llm_uq.prompts import check_prompt, has_placeholder, with_defaults
from llm_uq.recipe.sources.table import helper_sources, warn_of_unread
from llm_uq.records import Question
from llm_uq.terminal import log
from llm_uq.traffic.address import is_url
from llm_uq.traffic.opening import is_record
from llm_uq.upgrade.runs import is_current, upgrade_run


def open_run(folder: Path, write: bool = False, may_import: bool = True) -> Run:
    """Open a run with the settings that its folder has. Without `write`, the folder stays as it is."""
    scratch = None if write else TemporaryDirectory()
    return Run(folder, read_manifest(folder, scratch, may_import), scratch, may_import)


def read_manifest(folder: Path, scratch: TemporaryDirectory[str] | None, may_import: bool) -> Manifest:
    """Read a folder's manifest, first bringing the folder up to today's format and rules.

    With `scratch`, the folder stays as it is, and what changes goes there.
    """
    stored = manifest.read_stored(folder)
    if is_current(stored):
        return manifest.parse_stored(folder, stored)
    return upgrade_run(folder, scratch, may_import)


def prepare(config: Config, folder: Path, config_folder: Path | None, write: bool = True) -> Run:
    """Read the config's inputs and prompts into the folder, write its manifest, and open it.

    Without a `config_folder`, the config came from the run itself, whose questions and prompts stand.
    """
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give a folder as --out.")
    scratch = None if write else TemporaryDirectory()
    previous = read_manifest(folder, scratch, False) if (folder / manifest.NAME).exists() else None
    stored = previous if config_folder is None else None
    if not stored:
        files = tuple(each for file in config.answers for each in file.split_by_cell())
        config = config.model_copy(update={"answers": files})
    own = {name: path for name, path in config.prompts.items() if not stored}
    texts = {name: check_prompt(name, read_text(Path(path)), path) for name, path in own.items()}
    prompts = stored.prompts if stored else with_defaults(texts)
    home = Path(scratch.name) if scratch else folder
    is_new = not folder.exists()
    if write and is_new and any(is_record(file.path) for file in config.answers):
        folder.mkdir(0o700, parents=True)
    sources: list[Dataset | AnswersFile] = [*config.datasets, *config.answers]
    try:
        taken = [
            _snapshot(_apply_limit(s, config), config, previous, stored is not None, folder, home)
            for s in sources
        ]
    except UsageError:
        for made in (folder / snapshots.FOLDER, folder) if is_new else ():
            with suppress(OSError):
                made.rmdir()
        raise
    draft = Manifest(
        config=config.model_copy(update={"out": None}),
        config_folder=stored.config_folder if stored else str((config_folder or Path()).resolve()),
        prompts=prompts,
        snapshots=taken,
        file_digests=previous.file_digests if previous else {},
        versions=manifest.library_versions(),
        rules=rules.VERSIONS,
        scores_left_out=previous.scores_left_out if previous else [],
        recomputations=previous.recomputations if previous else 0,
    )
    run = Run(folder, draft, scratch, may_import=write)
    for cell in run.cells:
        _check_parts(cell)
    warn_of_unread([source.name for source in helper_sources() if config.helpers(source)], run.scores)
    if write and (previous is None or run.manifest.model_dump() != previous.model_dump()):
        run.manifest.save(folder)
    return run


def forget_own_scores(run: Run) -> Run:
    """Close the run, and open it again with new keys for the user's own scores. Their code must be there."""
    with run:
        for key in filter(is_own, run.scores):
            load_own_score(key, Path(run.manifest.config_folder))
        changed = run.manifest.model_copy(update={"recomputations": run.manifest.recomputations + 1})
        changed.save(run.folder)
    fresh = Run(run.folder, changed)
    fresh.shard = run.shard
    return fresh


def _check_parts(cell: Cell) -> None:
    """Warn of a part of the questions that is not sent, and of a placeholder with nothing to fill it."""
    if cell.source is None:
        return
    recipe, snapshot = cell.recipe, cell.snapshot
    sends_context = any(map(recipe.sends_context, cell.kinds))
    having = snapshot.having("context")
    if having and not sends_context:
        log.warning(
            f"{cell.dataset} has a context, which is not sent to the model. To send it, add --use-context "
            "('use_context: true' in a config), or put {context} in the question prompt."
        )
    elif sends_context and having < snapshot.questions:
        log.warning(
            f"{cell.dataset}: {snapshot.questions - having:,} of {snapshot.questions:,} questions have no "
            "context, and are asked without one. If a column holds it, map it: --column context=NAME."
        )
    if not snapshot.having("choices") and any(
        has_placeholder(recipe.prompts[k.prompt], "choices") for k in cell.kinds
    ):
        log.warning(f"The prompt has {{choices}}, but {cell.dataset} has none, so that place stays empty.")


def _apply_limit(source: Dataset | AnswersFile, config: Config) -> Dataset | AnswersFile:
    is_paper_set = isinstance(source, Dataset) and source.name in benchmarks.PAPER_SETS
    limit = source.limit or config.limit or (benchmarks.PAPER_LIMIT if is_paper_set else None)
    return source.model_copy(update={"limit": limit})


def _score_columns(config: Config) -> dict[str, bool]:
    entries = (key.entry for key in config.scores if is_own(key))
    return {entry.column: entry.may_be_empty for entry in entries if entry and entry.column}


def _check_score_columns(
    source: Dataset | AnswersFile, questions: Iterable[Question], columns: dict[str, bool]
) -> None:
    for question in questions if columns else ():
        for name, may_be_empty in columns.items():
            check_score(
                f"{source.path or source.label}, id {question.id}", question.columns, name, may_be_empty
            )


def _snapshot(
    source: Dataset | AnswersFile,
    config: Config,
    previous: Manifest | None,
    from_folder: bool,
    folder: Path,
    home: Path,
) -> Snapshot:
    """Copy the source's questions into the run, unless its own copy will do.

    A config's files are read afresh. The hub is asked once, and a file that is gone is not needed. If
    a context is newly wanted, and the copy has none, the source is looked at again.
    """
    wanted = snapshots.describe(source)
    kept = next((s for s in (previous.snapshots if previous else ()) if s.source == wanted), None)
    if previous and kept and (folder / snapshots.FOLDER / kept.file).is_file():
        wants_context = config.use_context and not (previous.config.use_context or kept.having("context"))
        if (from_folder or source.path is None) and not wants_context:
            _check_score_columns(source, kept.read(folder), _score_columns(config))
            return kept
        if source.path and not (is_url(source.path) or Path(source.path).exists()):
            log.warning(f"{source.path} is not there, so the run's own copy of its questions is used.")
            return kept
    findings = Findings(score_columns=_score_columns(config), named_kind=config.kind)
    snapshot = snapshots.take_snapshot(source, home, findings)
    for earlier in previous.snapshots if previous else ():
        if earlier.source | {"limit": None} == wanted | {
            "limit": None
        }:  # a folder keeps the kind that it had
            snapshot = snapshot.model_copy(update={"kind": earlier.kind})
    is_implied = snapshot.kind and not (source.kind or config.kind)
    kind = f", of the kind '{snapshot.kind}'" if is_implied else ""
    dropped = "".join(f"; {count:,} dropped ({reason})" for reason, count in snapshot.dropped.items())
    log.info(
        f"{source.label}: {snapshot.questions:,} "
        f"question{'' if snapshot.questions == 1 else 's'}{kind}{dropped}. {findings}"
    )
    return snapshot
