"""Open a run folder as it is, or prepare one from a config."""

from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

from llm_uq import rules
from llm_uq.errors import UsageError
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.text_files import read_text
from llm_uq.methods.own import load_own_score
from llm_uq.methods.table import is_own
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.storage import manifest, snapshots
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.manifest import Manifest
from llm_uq.pipeline.storage.output_set import finish_replacing
from llm_uq.pipeline.storage.own_questions import gather_questions
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.prompts import check_prompt, has_placeholder, with_defaults
from llm_uq.recipe.sources.table import helper_sources, warn_of_unread
from llm_uq.terminal import log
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
    with suppress(OSError):  # a folder that cannot be written to is still read
        finish_replacing(folder)
    stored = manifest.read_stored(folder)
    if is_current(stored):
        return manifest.parse_stored(folder, stored)
    return upgrade_run(folder, scratch, may_import)


def prepare(config: Config, folder: Path, config_folder: Path | None, write: bool = True) -> Run:
    """Read the config's inputs and prompts into the folder, and open it with those settings.

    A folder that has results keeps its earlier settings until the command has new results.

    Without a `config_folder`, the config came from the run itself, whose questions and prompts stand.
    """
    if folder.exists() and not folder.is_dir():
        raise UsageError(f"{folder} is a file. Give a folder as --out.")
    scratch = None if write else TemporaryDirectory()
    previous = read_manifest(folder, scratch, False) if (folder / manifest.NAME).exists() else None
    stored = previous if config_folder is None else None
    if not stored:
        cells = (each for file in config.answers for each in file.split_by_cell())
        files = tuple(each.named_after(config.sampler_of(each)) for each in cells)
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
            gather_questions(source, config, previous, stored is not None, folder, home) for source in sources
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
        run.has_new_settings = True
        if previous is None or not run.store.scores.list_segments():  # there is no result to lose
            run.save_settings()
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
    if recipe.draws_only_samples and snapshot.having("messages"):
        return  # a chat is sent as it is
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
