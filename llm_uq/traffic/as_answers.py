"""Read what `llm-uq serve --record` kept as the rows of an answers file."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from llm_uq import limits
from llm_uq.inputs.rows import Row, column_name
from llm_uq.traffic.exchange import DEFAULT_APP, as_answers_row
from llm_uq.traffic.opening import open_for_reading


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
        for row, labels in database.read_all(only_labelled):
            yield _as_row(f"{address}, exchange {row['id']}", as_answers_row(row, *labels))


def _as_row(place: str, values: Mapping[str, Any]) -> Row:
    named = {column_name(name): value for name, value in values.items()}
    return Row(place, named, longest_text=limits.MAX_LINE, may_be_dropped=True)
