"""llm-uq merge"""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.errors import UsageError


def merge(
    folders: Annotated[
        list[Path],
        Argument(metavar="DIR...", help="Run folders with the same settings, or recorded folders."),
    ],
    out: Annotated[
        str, Option(metavar="DIR|DB", help="The joined run: a new folder, or one of these. Or a database.")
    ],
) -> None:
    """Join the folders that shards wrote separately, or bring the service's folders into a database."""
    from llm_uq.pipeline.storage import merge as merging
    from llm_uq.terminal import log
    from llm_uq.traffic.address import is_database, is_record, without_password

    if not (is_database(out) and any(is_record(str(folder)) for folder in folders)):
        copied = merging.merge(folders, Path(out))
        log.info(f"Copied {copied:,} files of records into {out}. Next: llm-uq evaluate {out}")
        return
    from llm_uq.traffic.database import Database
    from llm_uq.traffic.merging import merge_folder

    for folder in folders:
        if not (folder.is_dir() and is_record(str(folder))):
            raise UsageError(f"{folder} is not a folder that 'llm-uq serve --record' wrote. Leave it out.")
    with closing(Database(without_password(out))) as database:
        added = sum(merge_folder(folder, database) for folder in folders)
        log.info(
            f"Added {added:,} exchanges to {database.address}, with their labels. Any others were there."
        )
