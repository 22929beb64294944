"""Hand out exchanges to be labelled, at random, and say what the labels so far would support."""

import random
import shlex
import time
from collections.abc import Collection
from datetime import UTC, datetime

import numpy as np
from sqlalchemy import func, select, update

from llm_uq.kinds.table import KINDS
from llm_uq.stats.calibration.fitting import fixed_candidates
from llm_uq.traffic.database import Database, as_column, read_exchange
from llm_uq.traffic.exchange import DEFAULT_APP, Json, UnknownIdError
from llm_uq.traffic.schema import exchanges

# The draw is from so many of the latest exchanges, so that the labels follow the traffic as it is now.
_POOL = 1_000
_HELD_SECONDS = 600
_CONFIDENCE = 0.9
# A promise of more errors than this is not worth making.
_LOOSEST = 0.5


def draw_exchange(database: Database, app: str, calibrations: Collection[str]) -> Json | None:
    """Draw an exchange that has no random label, and keep it from other reviewers for a while.

    One that only has a complaint is drawn like any other: to pass over those would hide errors. Exchanges
    under the present `calibrations` come first, since only they tell about the promise.
    """
    column, now = exchanges.c, time.time()
    query = select(column.id, column.correct, column.calibration).where(
        column.app == as_column(app),
        column.has_answers,
        func.coalesce(column.first_labelled, 0) == 0,
        column.is_skipped.is_(None),
        func.coalesce(column.held_until, 0) < now,
    )
    while True:
        with database.reading() as connection:
            pool = connection.execute(query.order_by(column.number.desc()).limit(_POOL)).all()
        present = [row for row in pool if row.calibration in calibrations]
        pool = next((rows for rows in (present, pool) if any(row.correct is None for row in rows)), [])
        if not pool:
            return None
        chosen = random.choice(pool).id
        hold = update(exchanges).where(column.id == chosen, func.coalesce(column.held_until, 0) < now)
        with database.writing() as connection:
            if connection.execute(
                hold.values(held_until=now + _HELD_SECONDS)
            ).rowcount:  # or another was quicker
                return _without_scores(read_exchange(connection, chosen))


def _without_scores(row: Json) -> Json:
    found, answers = row["uncertainty"], row["answers"]
    fields = [
        f"{each['path']}: {'(missing)' if each['missing'] else each['value']}"
        for each in found.get("fields", ())
    ]
    return {
        **{name: row[name] for name in ("id", "app", "question")},
        **{name: answers.get(name, []) for name in ("messages", "context")},
        "answer": found["answer"],
        "parts": [each["text"] for each in found["sentences"]] or fields,
    }


def mark_skipped(database: Database, identifier: str, is_skipped: bool) -> None:
    change = update(exchanges).where(exchanges.c.id == as_column(identifier))
    with database.writing() as connection:
        if not connection.execute(change.values(is_skipped=is_skipped or None)).rowcount:
            raise UnknownIdError


def describe_progress(database: Database, app: str, since: float | None) -> Json:
    """Count the random labels and the skips, and give the best promise so far with the command that makes it.

    That is for the model and the kind of the latest labelled exchange, and for exchanges from `since` on.
    """
    column = exchanges.c
    names = ("number", "time", "app", "model", "kind", "score", "random_correct", "is_sent_on")
    with database.reading() as connection:
        found = connection.execute(
            select(*(column[name] for name in names)).where(column.first_labelled > 0)
        ).all()
        skips = connection.scalar(select(func.count()).where(column.app == as_column(app), column.is_skipped))
    rows = sorted((row for row in found if row.app == app), key=lambda row: row.number)
    progress: Json = {
        "labels": len(rows),
        "skips": skips,
        "max_error": None,
        "answered": None,
        "command": None,
    }
    recent = [row for row in rows if row.time >= (since or 0)]
    alike = [row for row in recent if (row.model, row.kind) == (recent[-1].model, recent[-1].kind)]
    usable = [row for row in alike if row.score is not None]
    progress["since_change"] = len(recent) if since else None
    progress["has_fallback"] = any(row.is_sent_on for row in recent)  # their first answers have no labels
    if len(usable) < 2 or progress["has_fallback"]:
        return progress
    scores, wrong = (
        np.array([row.score for row in usable]),
        np.array([not row.random_correct for row in usable]),
    )
    candidates = fixed_candidates(scores, wrong)
    bound = candidates.lowest_supported(0, _CONFIDENCE)
    if bound is None or bound > _LOOSEST:
        return progress
    flags = ["--app", app, "--max-error", f"{bound:g}"]
    if len({row.model for row in rows}) > 1:
        flags += ["--model", alike[-1].model]
    if len({row.kind for row in rows}) > 1:
        flags += ["--kind", alike[-1].kind]
    if KINDS[alike[-1].kind].has_parts:
        flags.append("--whole-answers")
    if since:
        flags += ["--since", datetime.fromtimestamp(since, UTC).strftime("%Y-%m-%dT%H:%M:%S")]
    name = "calibration" if app == DEFAULT_APP else "".join(each if each.isalnum() else "-" for each in app)
    return progress | {
        "max_error": bound,
        "answered": float((scores <= candidates.certify(bound, _CONFIDENCE)).sum() / len(alike)),
        "command": shlex.join(["llm-uq", "calibrate", database.address, *flags, "--out", f"{name}.json"]),
    }
