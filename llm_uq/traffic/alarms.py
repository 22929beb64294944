"""The alarms that a record keeps, and from when on they let labels make a new promise."""

import time
from dataclasses import asdict, dataclass

from sqlalchemy import Connection, insert, select, update

from llm_uq.traffic.database import Database, as_column, count_change
from llm_uq.traffic.schema import alarms, exchanges


@dataclass(frozen=True)
class Alarm:
    """An alarm went off at `raised_at`, after so many labels. The change probably came at `changed_at`."""

    app: str
    calibration: str
    raised_at: float
    changed_at: float
    after_labels: int
    repaired_at: float | None = None


@dataclass(frozen=True)
class Period:
    """A new promise may rest on the exchanges from `start` on, if they were drawn after `drawn_after`."""

    start: float = 0
    drawn_after: float = 0


def read_alarms(connection: Connection) -> list[Alarm]:
    return [Alarm(*row) for row in connection.execute(select(alarms).order_by(alarms.c.raised_at))]


def store_alarm(database: Database, alarm: Alarm) -> None:
    """Keep an alarm, unless another service has done so."""
    with database.writing() as connection:
        count_change(connection)  # this also makes the services take turns
        if not any(
            (each.app, each.calibration) == (alarm.app, alarm.calibration) for each in read_alarms(connection)
        ):
            connection.execute(insert(alarms), asdict(alarm))


def latest_alarm(connection: Connection, app: str) -> Alarm | None:
    return next((alarm for alarm in reversed(read_alarms(connection)) if alarm.app == as_column(app)), None)


def note_repair(database: Database, app: str) -> None:
    """Note that the cause of an application's alarm is mended now, so that only later exchanges count."""
    with database.writing() as connection:
        connection.execute(
            update(alarms).where(alarms.c.app == as_column(app)).values(repaired_at=time.time())
        )


def period_of(connection: Connection, app: str) -> Period:
    """Say which of an application's exchanges a new promise may rest on.

    After an alarm, those are the ones since the repair, or else since the alarm. Until there are any, the
    ones since the change show how the model is now. The labels that raised the alarm never count, since the
    alarm chose where they end.
    """
    if (alarm := latest_alarm(connection, app)) is None:
        return Period()
    if alarm.repaired_at:
        return Period(alarm.repaired_at, alarm.raised_at)
    column = exchanges.c
    later = select(column.id).where(
        column.time > alarm.raised_at, column.app == alarm.app, column.has_answers
    )
    has_later = connection.scalar(later.limit(1)) is not None
    return Period(alarm.raised_at if has_later else alarm.changed_at, alarm.raised_at)
