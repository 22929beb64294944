"""Tell what a record's address names: a folder, an SQLite file or a PostgreSQL database."""

import os
import re
from pathlib import Path
from urllib.parse import parse_qsl, unquote, urlencode, urlsplit

from llm_uq.errors import UsageError

# The database of a record that is given as a folder.
FILE_IN_FOLDER = "traffic.db"
_SQLITE_SUFFIXES = (".db", ".sqlite", ".sqlite3")
_URL = re.compile(r"[A-Za-z][\w+]+://")
_POSTGRESQL = re.compile(r"postgres(?:ql)?(?:\+psycopg)?://")


def is_url(address: str) -> bool:
    return _URL.match(address) is not None


def is_database(address: str) -> bool:
    path = Path(address)
    return is_url(address) or (path.suffix.lower() in _SQLITE_SUFFIXES and not path.is_dir())


def without_password(address: str) -> str:
    """Give an address that may be stored and shown. A password in it moves to PGPASSWORD, in this process."""
    if not is_url(address):
        return address
    if not _POSTGRESQL.match(address):
        raise UsageError("A record is a folder, a .db file, or an address that begins with postgresql://.")
    try:
        parts = urlsplit(address)
        _ = parts.port
    except ValueError:  # its message would quote a piece of the password
        raise UsageError(
            "The database's address cannot be read. Write postgresql://USER@HOST:PORT/NAME, and put the "
            "password in PGPASSWORD."
        ) from None
    options = dict(parse_qsl(parts.query))
    if password := options.pop("password", None) or unquote(parts.password or ""):
        os.environ["PGPASSWORD"] = password
    place = (f"{parts.username}@" if parts.username else "") + parts.netloc.rpartition("@")[2]
    return f"postgresql://{place}{parts.path}" + (f"?{urlencode(options)}" if options else "")
