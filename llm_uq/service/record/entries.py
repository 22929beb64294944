"""Turn a finished exchange into what the record keeps of it."""

import random
import time
from dataclasses import replace

from llm_uq.generation.choices import as_choice
from llm_uq.inputs.answers import SOURCE_REPLIES
from llm_uq.recipe.sources.table import SOURCES
from llm_uq.service.formats.calls import Call, without_media
from llm_uq.service.record.lookups import Entry
from llm_uq.service.scoring.outcome import Outcome, mark_unscored
from llm_uq.traffic.exchange import DEFAULT_APP, Exchange, Json

_PLAIN = ("id", "verdict", "accepted", "covered", "usage", "replaced", "recorded", "answered_by", "kind")


def as_exchange(entry: Entry, call: Call, outcome: Outcome) -> Exchange:
    """Give the exchange for the record. Of one that was not scored, no text is kept."""
    found = outcome.found
    bare = Exchange(entry.id, found, call.app or DEFAULT_APP, entry.reply_id, found.get("model"))
    if not (outcome.item and found["scored"]):
        return replace(bare, uncertainty=_without_text(outcome))
    guard = outcome.guard if found["covered"] else None
    parts = found["sentences"] or found["fields"]
    kept = [place for place, part in enumerate(parts) if part["accepted"]] if guard and guard.by_part else []
    return replace(
        bare,
        question=found["question"],
        answer=found["answer"],
        answers=_as_answers_row(entry, outcome),
        score=outcome.deciding_score,
        calibration=outcome.guard.identity if outcome.guard else None,
        is_promised=guard is not None and bool(kept or found["accepted"]),
        watched_part=random.choice(kept) if kept else None,
    )


def _without_text(outcome: Outcome) -> Json:
    """Keep only those fields of an unscored reply's uncertainty that can quote nobody."""
    given = outcome.found
    kept = mark_unscored(outcome.plain_reason) | {name: given[name] for name in _PLAIN if name in given}
    if "covered" in given:
        kept["not_covered_because"] = ["It was not scored."] if given["covered"] is False else []
    if given.get("first_answer") is not None:  # it was sent on
        kept["first_answer"] = ""
    return kept


def _as_answers_row(entry: Entry, outcome: Outcome) -> Json:
    assert outcome.item and outcome.served
    question, answers = outcome.item.question, outcome.item.answers
    row: Json = {
        "id": entry.id,
        "reply_id": entry.reply_id,
        "time": time.strftime("%Y-%m-%dT%H:%M:%S+00:00", time.gmtime()),
        "messages": without_media(question.messages),
        "context": question.context,
        **question.answer_format,
        "best_guess": as_choice(answers.judged),
        "greedy": answers.greedy and as_choice(answers.greedy),
        "samples": list(map(as_choice, answers.samples)),
        "served": outcome.served.model_dump(mode="json"),
    }
    if outcome.fallback_answer:
        row["fallback_answer"] = as_choice(outcome.fallback_answer)
    if sentences := outcome.found["sentences"]:
        row["scored_sentences"] = [each["text"] for each in sentences]
    for source in SOURCES:
        replies = answers.replies(source.name).answers
        if source.column:
            row[source.column] = list(map(as_choice, replies))
        elif replies:
            row.setdefault(SOURCE_REPLIES, {})[source.name] = [each.to_json() for each in replies]
    return row
