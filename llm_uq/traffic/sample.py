"""Read a record's exchanges with their labels, and say which of the drawn ones a new promise may rest on."""

import json
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, RowMapping, select

from llm_uq.traffic.alarms import period_of
from llm_uq.traffic.database import Database, as_column, read_label
from llm_uq.traffic.exchange import SET_ASIDE, ExchangeGroup, Json, as_answers_row
from llm_uq.traffic.schema import contents, exchanges

BEFORE_THE_ALARM = "are from before the alarm, or the repair"
UNEVEN = "are of a time that has more labels than the rest"
# New traffic joins the period of a promise once an even sample of it all has so many labels.
_FEWEST_EVEN = 30


class _Draw(NamedTuple):
    id: str
    time: float
    lot: float


def read_exchanges(
    database: Database, only_labelled: bool = False, app: str | None = None, since: float = 0
) -> Iterator[Json]:
    """Yield each scored exchange from `since` on as a row of an answers file, the oldest first.

    With `only_labelled`, those that have a label or were drawn for one. With `app`, only its drawn ones.
    """
    column = exchanges.c
    names = ("number", "id", "app", "time", "lot", "label", "random_label", "drawn_at")
    query = select(*(column[name] for name in names), contents.c.answers)
    query = query.where(column.has_answers, column.time + 0 >= since)
    drawn = query.where(column.drawn_at > 0, *([] if app is None else [column.app == as_column(app)]))
    set_aside = _set_aside(database, [_in_brief(row) for page in database.pages(drawn) for row in page])
    if only_labelled:
        query = query.where(column.correct.is_not(None) | column.drawn_at.is_not(None))
    for page in database.pages(query if app is None else drawn):
        for row in page:
            label = read_label(row["label"] if row["drawn_at"] is None else row["random_label"])
            found = as_answers_row(json.loads(row["answers"]), label, row["drawn_at"])
            yield found | ({SET_ASIDE: set_aside[row["id"]]} if row["id"] in set_aside else {})


def _in_brief(row: RowMapping) -> Json:
    group = ExchangeGroup.of(json.loads(row["answers"]).get("served"))
    return {name: row[name] for name in ("id", "app", "time", "lot", "drawn_at")} | {"model": group.model}


def _set_aside(database: Database, drawn: Sequence[Json]) -> dict[str, str]:
    """Give the reason for each drawn exchange on which no new promise may rest. No label has a say in it."""
    reasons, by_model = {}, defaultdict(list)
    with database.reading() as connection:
        periods = {app: period_of(connection, app) for app in {row["app"] for row in drawn}}
        for row in drawn:
            if row["time"] < periods[row["app"]].start or row["drawn_at"] <= periods[row["app"]].drawn_after:
                reasons[row["id"]] = BEFORE_THE_ALARM
            elif row["lot"] is not None:  # a caller who draws at random vouches for the evenness
                by_model[row["app"], row["model"]].append(_Draw(row["id"], row["time"], row["lot"]))
        for (app, _), draws in by_model.items():
            even = _even_sample(connection, app, draws)
            reasons |= {draw.id: UNEVEN for draw in draws if draw.id not in even}
    return reasons


def _even_sample(connection: Connection, app: str, draws: Sequence[_Draw]) -> set[str]:
    """Keep the draws below the lowest lot that is still undrawn, which are even over the period.

    While the newest traffic leaves very few of those, the period ends before it.
    """
    column = exchanges.c
    undrawn = select(column.time, column.lot).where(column.app == app, (column.drawn_at + 0).is_(None))
    undrawn = undrawn.where(column.time + 0 >= min(draw.time for draw in draws)).order_by(column.lot).limit(1)
    samples: list[set[str]] = []
    end, lot, highest = math.inf, 0.0, max(draw.lot for draw in draws)
    while True:
        within = undrawn.where(column.lot.between(lot, highest), column.time + 0 < min(end, 1e18))
        first = connection.execute(within).first()
        samples.append({draw.id for draw in draws if draw.time < end and (not first or draw.lot < first.lot)})
        if len(samples[0]) >= _FEWEST_EVEN or first is None:
            return max(samples, key=len)
        end, lot = first.time, first.lot
