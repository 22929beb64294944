"""Tell a reviewer what the labels so far would support, and the command that makes that promise."""

import shlex
from datetime import UTC, datetime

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
from llm_uq.traffic.as_answers import ExchangeGroup, read_rows
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import DEFAULT_APP, Json
from llm_uq.traffic.review import count_skips

# A promise of more errors than this is not worth making.
_LOOSEST = 0.5


def describe_progress(database: Database, app: str, since: float | None) -> Json:
    """Count the random labels and the skips, and give the best promise so far with the command that makes it.

    That is for the model and the kind of the latest labelled exchange, and for exchanges from `since` on.
    """
    rows = list(read_rows(database, drawn_of=app))
    recent = [row for row in rows if datetime.fromisoformat(row.values["time"]).timestamp() >= (since or 0)]
    progress: Json = {
        "labels": len(rows),
        "skips": count_skips(database, app),
        "since_change": len(recent) if since else None,
        "has_fallback": any(
            "fallback_answer" in row.values for row in recent
        ),  # first answers have no labels
        **dict.fromkeys(("max_error", "answered", "command")),
    }
    if not recent or progress["has_fallback"]:
        return progress
    groups = {ExchangeGroup.of(row.values["served"]) for row in rows}
    latest = ExchangeGroup.of(recent[-1].values["served"])
    try:
        best = _best_promise([row for row in recent if ExchangeGroup.of(row.values["served"]) == latest])
    except UsageError:  # there are too few labels yet
        return progress
    if best is None:
        return progress
    flags = ["--app", app, *(["--max-error", f"{best['max_error']:g}"] if best else [])]
    for field in ("model", "kind"):
        if len({getattr(group, field) for group in groups}) > 1:
            flags += [f"--{field}", getattr(latest, field)]
    if KINDS[latest.kind].has_parts:
        flags.append("--whole-answers")
    if since:
        flags += ["--since", datetime.fromtimestamp(since, UTC).strftime("%Y-%m-%dT%H:%M:%S")]
    name = "calibration" if app == DEFAULT_APP else "".join(c if c.isalnum() else "-" for c in app)
    command = ["llm-uq", "calibrate", database.address, *flags, "--out", f"{name}.json"]
    return progress | best | {"command": shlex.join(command)}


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
