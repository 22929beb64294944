"""Store an exchange's labels. They are only ever added, and what stands follows from them all."""

import json
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict
from typing import Any

from sqlalchemy import Connection, case, func, insert, null, select, update

from llm_uq.traffic.exchange import GivenLabel, Label, standing_labels, to_text
from llm_uq.traffic.schema import exchanges, labels
from llm_uq.traffic.words import words_of


def read_histories(
    connection: Connection, identifiers: Collection[str]
) -> defaultdict[str, list[GivenLabel]]:
    """Give each of these exchanges' labels, in their order."""
    histories = defaultdict[str, list[GivenLabel]](list)
    for row in connection.execute(
        select(labels).where(labels.c.id.in_(identifiers)).order_by(labels.c.number)
    ):
        histories[row.id].append(GivenLabel(Label(**json.loads(row.label)), row.given_by, row.time))
    return histories


def add_labels(connection: Connection, identifier: str, new: Sequence[GivenLabel]) -> None:
    """Add labels to an exchange, and note in its row which ones now stand."""
    rows = [
        {"id": identifier, "time": each.time, "given_by": each.by, "label": to_text(asdict(each.label))}
        for each in new
    ]
    connection.execute(insert(labels), rows)
    last, drawn = standing_labels(read_histories(connection, [identifier])[identifier])
    column = exchanges.c
    when = (new[-1].time, column.time)
    by_review = select(column.held_until.is_not(None) | column.is_skipped.is_not(None))
    drawn_at: Any = None
    if drawn:
        drawn_at = func.coalesce(column.drawn_at, *when)
    elif any(each.by == "reviewer" for each in new) or connection.scalar(
        by_review.where(column.id == identifier)
    ):
        drawn_at = column.drawn_at  # what the review drew stays drawn when its label is taken back
    values: dict[str, Any] = {
        "label": last and to_text(asdict(last)),
        "correct": last and last.correct,
        "random_label": drawn and to_text(asdict(drawn)),
        "random_correct": drawn and drawn.correct,
        "first_labelled": func.coalesce(column.first_labelled, *when) if drawn else None,
        "drawn_at": drawn_at,
    }
    if drawn:  # an exchange that a caller has drawn was not drawn by its lot
        values["lot"] = case((column.drawn_at.is_(None), null()), else_=column.lot)
    if comments := words_of([each.label.comment for each in new]):
        values["words"] = column.words + f" {comments}"
    connection.execute(update(exchanges).where(column.id == identifier).values(values))
