"""Tell a reviewer what the labels so far would support, and the command that makes that promise."""

import shlex
from collections import defaultdict

from llm_uq.calibrating.assembly import Wish
from llm_uq.calibrating.from_record import (
    are_scored_for,
    choose_exchanges,
    choose_goal,
    list_rows,
    tally_exchanges,
)
from llm_uq.errors import UsageError
from llm_uq.guard.certify import ExclusionCounts, replay
from llm_uq.inputs.rows import Row
from llm_uq.kinds.table import KINDS
from llm_uq.traffic.alarms import latest_alarm, period_of
from llm_uq.traffic.as_answers import read_rows
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import DEFAULT_APP, SET_ASIDE, ExchangeGroup, Json, as_date
from llm_uq.traffic.review import count_skips
from llm_uq.traffic.sample import BEFORE_THE_ALARM

# A promise of more errors than this is not worth making.
_LOOSEST = 0.5


def describe_progress(database: Database, app: str) -> Json:
    """Count the random labels and the skips, and give the best promises so far with the commands for them.

    There is one for each kind of answer of the latest model that has labels. The first is also given apart.
    """
    rows = list(read_rows(database, app=app))
    usable = [row for row in rows if SET_ASIDE not in row.values]
    with database.reading() as connection:
        alarm, period = latest_alarm(connection, app), period_of(connection, app)
    recent = [row for row in rows if row.values.get(SET_ASIDE) != BEFORE_THE_ALARM]
    has_fallback = any("fallback_answer" in row.values for row in recent)  # first answers have no labels
    groups = defaultdict(list)
    for row in [] if has_fallback else usable:
        groups[ExchangeGroup.of(row.values["served"])].append(row)
    latest = usable and ExchangeGroup.of(usable[-1].values["served"]).model
    ours = sorted((group for group in groups if group.model == latest), key=lambda group: -len(groups[group]))
    promises = list(filter(None, (_offer(database.address, group, groups[group]) for group in ours)))
    return {
        "labels": _count_labelled(rows),
        "skips": count_skips(database, app),
        "unlabelled": len(usable) - _count_labelled(usable),
        "uneven": len(recent) - len(usable),
        "since_change": _count_labelled(recent) if alarm else None,
        "changed_at": alarm and as_date(alarm.changed_at),
        "counted_from": alarm and as_date(period.start),
        "has_fallback": has_fallback,
        "promises": promises,
        **(promises[0] if promises else dict.fromkeys(("max_error", "answered", "command"))),
    }


def _count_labelled(rows: list[Row]) -> int:
    return sum("correct" in row.values or "fallback_correct" in row.values for row in rows)


def _offer(address: str, group: ExchangeGroup, rows: list[Row]) -> Json | None:
    """Give the best promise for one model and kind, and the command that makes just that one."""
    try:
        best = _best_promise(rows)
    except UsageError:  # there are too few labels yet
        return None
    if best is None:
        return None
    flags = ["--app", group.app, "--model", group.model, "--kind", group.kind]
    flags += ["--max-error", f"{best['max_error']:g}"] if best else []
    flags += ["--whole-answers"] if KINDS[group.kind].has_parts else []
    name = (
        "calibration" if group.app == DEFAULT_APP else "".join(c if c.isalnum() else "-" for c in group.app)
    )
    file = f"{name}.json" if group.kind == "short" else f"{name}-{group.kind}.json"
    command = shlex.join(["llm-uq", "calibrate", address, *flags, "--out", file])
    return {"max_error": None, "answered": None, "kind": group.kind, "file": file, "command": command} | best


def _best_promise(rows: list[Row]) -> Json | None:
    """Give the lowest bound and the share that it accepts. It is empty if only the command can tell."""
    account = ExclusionCounts(is_traffic=True)
    exchanges = choose_exchanges(rows, account, [])
    goal = choose_goal(exchanges, Wish(whole_answers=True), tally_exchanges(exchanges).kind, [])
    if not are_scored_for(exchanges, goal):
        return {}
    lowest = replay(list_rows(exchanges, goal), goal, account).lowest_bound(goal.confidence)
    if lowest is None or lowest[0] > _LOOSEST:
        return None
    return {"max_error": lowest[0], "answered": lowest[1]}
