"""Sum up an application's recent traffic: what was answered, at what cost, and whether that has shifted."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sqlalchemy import func, select

from llm_uq.stats.calibration.watch import error_interval
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import Json
from llm_uq.traffic.schema import exchanges
from llm_uq.traffic.watching import Watch

RECENT = 20_000
_MOST_APPS = 100
_PERIODS = 24
# The latest so many scored replies are compared with those before them, if there are enough of both.
_LATEST, _FEWEST = 200, 30
# It is strict, since the page asks again and again.
_SHIFT_LEVEL = 0.001


def list_apps(database: Database) -> list[str]:
    """List the applications by name. Stepping from one to the next needs no scan of all exchanges."""
    names: list[str] = []
    with database.reading() as connection:
        while len(names) < _MOST_APPS:
            query = select(func.min(exchanges.c.app)).where(exchanges.c.app > (names[-1] if names else ""))
            if (name := connection.scalar(query)) is None:
                break
            names.append(name)
    return names


def summarise(database: Database, app: str, watches: Sequence[Watch]) -> Json:
    column = exchanges.c
    names = (
        "time",
        "verdict",
        "score",
        "calibration",
        "model",
        "kind",
        "has_answers",
        "is_sent_on",
        "tokens",
    )
    query = select(*(column[name] for name in names)).where(column.app == app)
    with database.reading() as connection:
        rows = connection.execute(query.order_by(column.number.desc()).limit(RECENT)).all()[::-1]
        drawn = select(func.count()).where(column.app == app, column.drawn_at > 0)
        labelled = {"random_labels": connection.scalar(drawn.where(column.random_label.is_not(None)))}
    return _count(rows) | labelled | {"shift": _describe_shift(rows), "over_time": _by_period(rows, watches)}


def _count(rows: Sequence[Any]) -> Json:
    scored = [row for row in rows if row.has_answers]
    decided = [row.verdict == "accepted" for row in rows if row.verdict in ("accepted", "declined")]
    tokens = sum(row.tokens for row in rows)
    return {
        "exchanges": len(rows),
        "scored": len(scored),
        "decided": len(decided),
        "answered": _mean(decided),
        "doubtful": _mean([row.verdict in ("doubtful", "declined") or row.is_sent_on for row in scored]),
        "sent_on": _mean([row.is_sent_on for row in scored]),
        "tokens": tokens,
        "tokens_per_reply": tokens / len(rows) if rows else None,
    }


def _mean(values: Sequence[float]) -> float | None:
    return sum(values) / len(values) if values else None


def _by_period(rows: Sequence[Any], watches: Sequence[Watch]) -> list[Json]:
    """Count the same in periods of equal length. One with no traffic is left out."""
    if not rows:
        return []
    times = [row.time for row in rows]
    edges = np.linspace(min(times), max(times) + 1e-3, min(_PERIODS, 1 + len(rows) // _FEWEST) + 1)
    periods: dict[int, tuple[list[Any], list[bool]]] = {}
    for place, row in zip(np.digitize(times, edges).tolist(), rows, strict=True):
        periods.setdefault(place, ([], []))[0].append(row)
    for watch in watches:
        for place, is_wrong in zip(np.digitize(watch.times, edges).tolist(), watch.wrong, strict=True):
            periods.get(place, ([], []))[1].append(is_wrong)
    return [
        _count(within)
        | {"time": float(edges[place - 1 : place + 1].mean()), "labels": len(wrong), "error": _mean(wrong)}
        | {"ci": error_interval(sum(wrong), len(wrong))}
        for place, (within, wrong) in sorted(periods.items())
    ]


def _describe_shift(rows: Sequence[Any]) -> str | None:
    """Say how the latest replies differ from earlier ones that were scored alike, if they clearly do."""
    from scipy.stats import fisher_exact, mannwhitneyu

    scored = [row for row in rows if row.has_answers]
    ways = [(row.calibration, row.model, row.kind) for row in scored]
    alike = [row for row, way in zip(scored, ways, strict=True) if way == ways[-1]]
    if (size := min(_LATEST, len(alike) // 2)) < _FEWEST:
        return None
    sides = alike[:-size], alike[-size:]
    found = []
    before, now = ([np.inf if row.score is None else row.score for row in side] for side in sides)
    if len({*before, *now}) > 1 and (test := mannwhitneyu(now, before)).pvalue < _SHIFT_LEVEL:
        found.append(
            f"the scores are {'less' if test.statistic > size * len(before) / 2 else 'more'} certain"
        )
    decided = ([row for row in side if row.verdict in ("accepted", "declined")] for side in sides)
    accepted = [[row.verdict == "accepted" and not row.is_sent_on for row in side] for side in decided]
    if fisher_exact([[sum(each), len(each) - sum(each)] for each in accepted]).pvalue < _SHIFT_LEVEL:
        found.append(f"the share accepted went from {np.mean(accepted[0]):.0%} to {np.mean(accepted[1]):.0%}")
    if not found:
        return None
    shift = " and ".join(found)
    return f"In the latest {size} scored replies, {shift}. That proves nothing of errors: only labels can."
