"""Read what the random labels say of one calibration's promise."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, Literal, get_args

from sqlalchemy import select

from llm_uq.stats.calibration.watch import error_interval, find_alarm, find_change
from llm_uq.traffic.alarms import Alarm, read_alarms, store_alarm
from llm_uq.traffic.database import Database, as_column, read_label
from llm_uq.traffic.exchange import SPARED, Json, as_date
from llm_uq.traffic.schema import contents, exchanges

# The gravest comes first.
State = Literal["broken", "uncovered", "at_risk", "holding", "unchecked"]
STATES: tuple[State, ...] = get_args(State)

_FEWEST_TO_HOLD = 30
# So many labels show how things are now, and most of those that raised an alarm are among them.
LATEST = 20
# Coverage is judged by so many of the latest replies, if there are the fewest at least.
_RECENT, _FEWEST_RECENT = 30, 5


@dataclass(frozen=True)
class Watch:
    """A watch holds the labels of the promised replies, in the order in which they were given.

    `times` are those of the replies. If most recent replies are not covered, `uncovered` says why.
    """

    bound: float
    wrong: tuple[bool, ...] = ()
    times: tuple[float, ...] = ()
    alarm: Alarm | None = None
    uncovered: str | None = None

    @property
    def state(self) -> State:
        if self.alarm or self.uncovered:
            return "broken" if self.alarm else "uncovered"
        if error_interval(sum(self.wrong), len(self.wrong))[0] > self.bound:
            return "at_risk"
        return "holding" if len(self.wrong) >= _FEWEST_TO_HOLD else "unchecked"

    def to_json(self) -> Json:
        labels, wrong, alarm = len(self.wrong), sum(self.wrong), self.alarm
        return {
            "promise": self.state,
            "reason": None if alarm else self.uncovered,
            "max_error": self.bound,
            "labels": labels,
            "wrong": wrong,
            "error": wrong / labels if labels else None,
            "ci": error_interval(wrong, labels),
            "alarm_after": alarm and alarm.after_labels,
            "alarm_at": alarm and as_date(alarm.raised_at),
            "changed_at": alarm and as_date(alarm.changed_at),
            "latest": {"labels": len(self.wrong[-LATEST:]), "wrong": sum(self.wrong[-LATEST:])},
        }


def read_watches(database: Database, calibration: str, bound: float) -> dict[str, Watch]:
    """Work out each application's watch from the record alone, and store any alarm that is new."""
    column = exchanges.c
    names = ("app", "time", "first_labelled", "random_correct", "watched_part", "random_label")
    query = select(*(column[name] for name in names))
    query = query.where(column.first_labelled > 0, column.is_promised, column.calibration == calibration)
    labels = defaultdict(list)
    with database.reading() as connection:
        for row in connection.execute(query.order_by(column.first_labelled)):
            labels[row.app].append(row)
        alarms = {alarm.app: alarm for alarm in read_alarms(connection) if alarm.calibration == calibration}
    watches = {}
    for app in {*labels, *alarms}:
        rows = labels[app]
        wrong = tuple(_is_wrong(row.random_correct, row.watched_part, row.random_label) for row in rows)
        if app not in alarms and (count := find_alarm(wrong, bound)):
            alarms[app] = _alarm_after(rows[:count], wrong[:count], calibration, bound)
            store_alarm(database, alarms[app])
        watches[app] = Watch(bound, wrong, tuple(row.time for row in rows), alarms.get(app))
    return watches


def _alarm_after(rows: Sequence[Any], wrong: Sequence[bool], calibration: str, bound: float) -> Alarm:
    times, in_order = zip(*sorted(zip((row.time for row in rows), wrong, strict=True)), strict=True)
    changed_at = times[find_change(in_order, bound)]
    return Alarm(rows[-1].app, calibration, rows[-1].first_labelled, changed_at, len(rows))


def why_uncovered(database: Database, app: str, calibrations: Collection[str], started: float) -> str | None:
    """Say why most of an application's latest replies are not covered, if they are not.

    Those count that met one of the `calibrations`, or that came since the service `started`. Those that the
    owner or the caller chose not to score do not.
    """
    column = exchanges.c
    query = select(column.calibration, column.time, contents.c.uncertainty)
    query = query.join(contents, contents.c.id == column.id)
    query = query.where(column.app == as_column(app), column.pending_until.is_(None))
    query = query.where(~contents.c.uncertainty.contains(f'"reason":"{SPARED}'))
    with database.reading() as connection:
        rows = connection.execute(query.order_by(column.number.desc()).limit(_RECENT)).all()
    recent = [
        json.loads(row.uncertainty) for row in rows if row.calibration in calibrations or row.time >= started
    ]
    reasons = Counter(
        each["not_covered_because"][0] if each.get("scored") else f"They were not scored: {each['reason']}."
        for each in recent
        if each.get("covered") is False
    )
    if len(recent) < _FEWEST_RECENT or 2 * reasons.total() <= len(recent):
        return None
    return (
        f"{reasons.total()} of the latest {len(recent)} replies are not covered. "
        f"{reasons.most_common(1)[0][0]}"
    )


def _is_wrong(correct: bool, part: int | None, stored: str) -> bool:
    """Read a label. If a promise is about parts and this one has no mark, it is as wrong as its answer."""
    label = None if part is None else read_label(stored)
    mark = label.sentence_correct[part] if label and label.sentence_correct and part is not None else None
    return not (correct if mark is None else mark)
