"""llm-uq merge"""

from contextlib import closing
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.errors import UsageError


def merge(
    sources: Annotated[
        list[str], Argument(metavar="DIR|RECORD...", help="Run folders with the same settings, or records.")
    ],
    out: Annotated[
        str, Option(metavar="DIR|DB", help="The joined run: a new folder, or one of these. Or a database.")
    ],
) -> None:
    """Join the folders that shards wrote separately, or bring the service's records into one database."""
    from llm_uq.pipeline.storage import merge as merging
    from llm_uq.terminal import log
    from llm_uq.traffic.address import is_database, without_password
    from llm_uq.traffic.opening import is_record, open_for_reading, open_for_writing

    if not (is_database(out) and any(map(is_record, sources))):
        copied = merging.merge(list(map(Path, sources)), Path(out))
        log.info(f"Copied {copied:,} files of records into {out}. Next: llm-uq evaluate {out}")
        return
    for source in sources:
        if not is_record(source):
            raise UsageError(f"{source} is nothing that 'llm-uq serve --record' wrote. Leave it out.")
    added = 0
    with closing(open_for_writing(without_password(out))) as database:
        for source in sources:
            with open_for_reading(without_password(source)) as record:
                added += database.copy_from(record)
    log.info(f"Added {added:,} exchanges to {database.address}, with their labels. Any others were there.")
