"""Decide where a run's questions come from: the folder's own copy, or their source."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.inputs import benchmarks
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.other_columns import check_score
from llm_uq.inputs.questions import Findings
from llm_uq.methods.table import is_own
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.storage import snapshots
from llm_uq.pipeline.storage.manifest import Manifest
from llm_uq.pipeline.storage.snapshots import Snapshot
from llm_uq.records import Question
from llm_uq.terminal import log
from llm_uq.traffic.address import is_url

_Input = Dataset | AnswersFile


def gather_questions(
    source: _Input, config: Config, previous: Manifest | None, from_folder: bool, folder: Path, home: Path
) -> Snapshot:
    """Give the run's copy of a source's questions. A new copy is written into `home`.

    A config's files are read afresh, and the hub is asked once. A run that is given as its folder reads a
    source only for rows or a context that it lacks, and only if that is still the same.
    """
    source = _with_limit(source, config)
    wanted = snapshots.describe(source)
    earlier, earlier_path = _find_earlier(source, previous)
    is_gone = source.path is not None and not (is_url(source.path) or Path(source.path).exists())
    if (
        earlier
        and previous
        and (from_folder or source.path is None or (is_gone and source.path == earlier_path))
    ):
        wants_context = config.use_context and not (previous.config.use_context or earlier.having("context"))
        copies = [
            copy
            for copy in (earlier, earlier.longer)
            if copy and (folder / snapshots.FOLDER / copy.file).is_file()
        ]
        usable = [
            copy for copy in copies if _reads_alike(copy.source, wanted) and copy.has_rows_for(source.limit)
        ]
        if usable and (is_gone or not wants_context):
            if is_gone and not from_folder:
                log.warning(f"{source.path} is not there, so the run's own copy of its questions is used.")
            longest = usable[-1]
            kept = earlier if earlier.source == wanted else snapshots.take_head(source, longest, folder, home)
            _check_score_columns(
                source, kept.read(folder if kept is earlier else home), _score_columns(config)
            )
            return kept
        if is_gone or earlier.source_digest not in (None, snapshots.digest_of_file(source)):
            raise _not_the_same(source, earlier, "is not there" if is_gone else "is no longer the same file")
        snapshot = _read(source, config, earlier, home)
        if copies and _reads_alike(earlier.source, wanted):
            both = zip(earlier.read(folder), snapshot.read(home), strict=False)
            if snapshot.questions < min(earlier.questions, source.limit or earlier.questions) or any(
                (old.text, old.references) != (new.text, new.references) for old, new in both
            ):
                raise _not_the_same(source, earlier, "has other questions now")
        return snapshot
    return _read(source, config, earlier, home)


def tell_of_changed_sources(manifest: Manifest) -> None:
    """Say of each source whose file has changed that the run goes on with its own copy."""
    for source, snapshot in zip(_list_sources(manifest), manifest.snapshots, strict=True):
        if snapshot.source_digest and snapshots.digest_of_file(source) not in (None, snapshot.source_digest):
            log.warning(
                f"{source.path} has changed since this run read it. The run keeps its own copy of the "
                "questions. To read the file again, repeat the command that names it."
            )


def _list_sources(manifest: Manifest) -> list[_Input]:
    return [*manifest.config.datasets, *manifest.config.answers]


def _with_limit(source: _Input, config: Config) -> _Input:
    is_paper_set = isinstance(source, Dataset) and source.name in benchmarks.PAPER_SETS
    limit = source.limit or config.limit or (benchmarks.PAPER_LIMIT if is_paper_set else None)
    takes_shots = isinstance(source, Dataset) and source.shots is None
    return source.model_copy(update={"limit": limit} | ({"shots": config.shots} if takes_shots else {}))


def _reads_alike(first: dict[str, Any], second: dict[str, Any], *also_ignored: str) -> bool:
    """Say whether two descriptions are of one source, apart from its limit."""
    ignored = dict.fromkeys(("limit", *also_ignored))
    return first | ignored == second | ignored


def _find_earlier(source: _Input, previous: Manifest | None) -> tuple[Snapshot | None, str | None]:
    """Find the folder's copy of this source, and the path that it was read from."""
    wanted = snapshots.describe(source)
    listed = list(zip(previous.snapshots, _list_sources(previous), strict=True)) if previous else []
    alike = [
        (snapshot, old.path)
        for snapshot, old in listed
        if _reads_alike(snapshot.source, wanted, "encoding", "shots")
    ]
    return max(alike, key=lambda found: found[1] == source.path, default=(None, None))


def _not_the_same(source: _Input, earlier: Snapshot, problem: str) -> UsageError:
    return UsageError(
        f"The run has {earlier.questions:,} questions of {source.label}, and these settings need its source "
        f"again. But {source.path or 'that'} {problem}. Put the first file back; or, to use another, give it "
        "with --questions or --answers, or in a config."
    )


def _read(source: _Input, config: Config, earlier: Snapshot | None, home: Path) -> Snapshot:
    is_log = isinstance(source, AnswersFile) and config.sampler_of(source) is not None
    findings = Findings(score_columns=_score_columns(config), named_kind=config.kind, is_log=is_log)
    snapshot = snapshots.take_snapshot(source, home, findings)
    if earlier and _reads_alike(earlier.source, snapshot.source):  # a folder keeps the kind that it had
        snapshot = snapshot.model_copy(update={"kind": earlier.kind})
    is_implied = snapshot.kind and not (source.kind or config.kind)
    kind = f", of the kind '{snapshot.kind}'" if is_implied else ""
    dropped = "".join(f"; {count:,} dropped ({reason})" for reason, count in snapshot.dropped.items())
    log.info(
        f"{source.label}: {snapshot.questions:,} "
        f"question{'' if snapshot.questions == 1 else 's'}{kind}{dropped}. {findings}"
    )
    return snapshot


def _score_columns(config: Config) -> dict[str, bool]:
    entries = (key.entry for key in config.scores if is_own(key))
    return {entry.column: entry.may_be_empty for entry in entries if entry and entry.column}


def _check_score_columns(source: _Input, questions: Iterable[Question], columns: dict[str, bool]) -> None:
    for question in questions if columns else ():
        for name, may_be_empty in columns.items():
            check_score(
                f"{source.path or source.label}, id {question.id}", question.columns, name, may_be_empty
            )
