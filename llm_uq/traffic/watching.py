"""Read what the random labels say of one calibration's promise."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Literal

from sqlalchemy import select

from llm_uq.stats.calibration.watch import error_interval, find_alarm
from llm_uq.traffic.database import Database, read_label
from llm_uq.traffic.exchange import Json
from llm_uq.traffic.schema import exchanges

_FEWEST_TO_HOLD = 30
# So many labels show how things are now, and most of those that raised an alarm are among them.
LATEST = 20


@dataclass(frozen=True)
class Watch:
    """A watch holds the labels of the promised replies, in the order in which they were given.

    `times` are those of the replies. The alarm went off after `alarm` labels, if it did.
    """

    bound: float
    wrong: tuple[bool, ...] = ()
    times: tuple[float, ...] = ()
    alarm: int | None = None

    @property
    def state(self) -> Literal["unchecked", "holding", "broken"]:
        return "broken" if self.alarm else "holding" if len(self.wrong) >= _FEWEST_TO_HOLD else "unchecked"

    def to_json(self) -> Json:
        labels, wrong = len(self.wrong), sum(self.wrong)
        return {
            "promise": self.state,
            "max_error": self.bound,
            "labels": labels,
            "wrong": wrong,
            "error": wrong / labels if labels else None,
            "ci": error_interval(wrong, labels),
            "alarm_after": self.alarm,
            "latest": {"labels": len(self.wrong[-LATEST:]), "wrong": sum(self.wrong[-LATEST:])},
        }


def read_watches(database: Database, calibration: str, bound: float) -> dict[str, Watch]:
    """Work out each application's watch from the record alone, so that every service gets the same."""
    column = exchanges.c
    query = select(column.app, column.time, column.random_correct, column.watched_part, column.random_label)
    query = query.where(column.first_labelled > 0, column.is_promised, column.calibration == calibration)
    labels = defaultdict(list)
    with database.reading() as connection:
        for row in connection.execute(query.order_by(column.first_labelled)):
            labels[row.app].append(
                (_is_wrong(row.random_correct, row.watched_part, row.random_label), row.time)
            )
    watches = {}
    for app, listed in labels.items():
        wrong, times = zip(*listed, strict=True)
        watches[app] = Watch(bound, wrong, times, find_alarm(wrong, bound))
    return watches


def _is_wrong(correct: bool, part: int | None, stored: str) -> bool:
    """Read a label. If a promise is about parts and this one has no mark, it is as wrong as its answer."""
    label = None if part is None else read_label(stored)
    mark = label.sentence_correct[part] if label and label.sentence_correct and part is not None else None
    return not (correct if mark is None else mark)
