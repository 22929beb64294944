"""Read what `llm-uq serve --record` kept as the rows of an answers file."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from llm_uq import limits
from llm_uq.inputs.rows import Row, column_name
from llm_uq.traffic.opening import open_for_reading

if TYPE_CHECKING:
    from llm_uq.traffic.database import Database


def recorded_rows(address: str, only_labelled: bool = False, since: float = 0) -> Iterator[Row]:
    """Yield each exchange with its label. Whatever the service could score can be read, however long."""
    with open_for_reading(address) as database:
        yield from read_rows(database, only_labelled, since=since)


def read_rows(
    database: "Database", only_labelled: bool = False, app: str | None = None, since: float = 0
) -> Iterator[Row]:
    """Yield an open record's rows, chosen as in `read_exchanges`."""
    from llm_uq.traffic.sample import read_exchanges  # SQLAlchemy is an extra

    for row in read_exchanges(database, only_labelled, app, since):
        named = {column_name(name): value for name, value in row.items()}
        place = f"{database.address}, exchange {row['id']}"
        yield Row(place, named, longest_text=limits.MAX_LINE, may_be_dropped=True)
