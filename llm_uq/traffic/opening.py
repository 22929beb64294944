"""Open a record by its address: a database, or a folder with a database in it."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING

from llm_uq.errors import UsageError
from llm_uq.traffic.address import FILE_IN_FOLDER, is_database
from llm_uq.upgrade import recorded_folders

if TYPE_CHECKING:  # SQLAlchemy is slow to import, and most runs read no record
    from llm_uq.traffic.database import Database


def is_record(address: str) -> bool:
    folder = Path(address)
    return is_database(address) or (folder / FILE_IN_FOLDER).is_file() or recorded_folders.has_files(folder)


def open_for_writing(address: str) -> "Database":
    """Open a record that exchanges will be added to, and make it if it is new."""
    from llm_uq.traffic.database import Database

    if is_database(address):
        return Database(address)
    folder = Path(address)
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
    except OSError as error:
        raise UsageError(f"Cannot record to {folder} ({error.strerror}). Give another --record.") from None
    database = Database(str(folder / FILE_IN_FOLDER))
    if recorded_folders.has_files(folder):
        recorded_folders.move_into(database, folder)
    return database


@contextmanager
def open_for_reading(address: str) -> Iterator["Database"]:
    """Open a record that is there. No file is added to a folder, and none is taken away."""
    from llm_uq.traffic.database import Database

    with ExitStack() as stack:

        def open_database(place: str | Path, may_create: bool = False) -> Database:
            return stack.enter_context(closing(Database(str(place), may_create)))

        folder = Path(address)
        if is_database(address):
            yield open_database(address)
        elif not recorded_folders.has_files(folder):
            yield open_database(folder / FILE_IN_FOLDER)
        else:
            scratch = stack.enter_context(TemporaryDirectory())
            joined = open_database(Path(scratch, FILE_IN_FOLDER), may_create=True)
            if (folder / FILE_IN_FOLDER).is_file():
                joined.copy_from(open_database(folder / FILE_IN_FOLDER))
            recorded_folders.copy_into(joined, folder)
            yield joined
