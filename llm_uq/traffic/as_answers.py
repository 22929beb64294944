"""Read what `llm-uq serve --record` kept as the rows of an answers file."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from llm_uq import limits
from llm_uq.inputs.rows import Row, column_name
from llm_uq.traffic.exchange import DEFAULT_APP, as_answers_row
from llm_uq.traffic.opening import open_for_reading

if TYPE_CHECKING:
    from llm_uq.traffic.database import Database


class ExchangeGroup(NamedTuple):
    """The application, model and kind of answer that some exchanges share."""

    app: str
    model: str
    kind: str

    @classmethod
    def of(cls, served: Any) -> "ExchangeGroup":
        """Read it from a row's `served`. The model is the one that the server reported, if it did."""
        served = served if isinstance(served, Mapping) else {}
        request = served.get("request")
        asked = request.get("model") if isinstance(request, Mapping) else None
        reported = served.get("reported_model")
        model = asked if reported in (None, asked) else f"{asked} ({reported})"
        return cls(str(served.get("app") or DEFAULT_APP), str(model), str(served.get("kind") or "short"))


def recorded_rows(address: str, only_labelled: bool = False) -> Iterator[Row]:
    """Yield each exchange with its label. Whatever the service could score can be read, however long."""
    with open_for_reading(address) as database:
        yield from read_rows(database, only_labelled)


def read_rows(
    database: "Database", only_labelled: bool = False, drawn_of: str | None = None
) -> Iterator[Row]:
    """Yield an open record's rows, chosen as in `Database.read_all`."""
    for row, labels in database.read_all(only_labelled, drawn_of):
        named = {column_name(name): value for name, value in as_answers_row(row, *labels).items()}
        place = f"{database.address}, exchange {row['id']}"
        yield Row(place, named, longest_text=limits.MAX_LINE, may_be_dropped=True)
