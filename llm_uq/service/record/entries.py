"""Turn a finished exchange into what the record keeps of it."""

import random
import time
from dataclasses import replace

from llm_uq.generation.choices import as_choice
from llm_uq.inputs.answers import SOURCE_REPLIES
from llm_uq.recipe.sources.table import SOURCES
from llm_uq.service.formats.calls import Call, without_media
from llm_uq.service.record.lookups import Entry
from llm_uq.service.scoring.outcome import Outcome, Uncertainty
from llm_uq.traffic.exchange import DEFAULT_APP, Exchange, Json


def as_exchange(entry: Entry, call: Call, given: Uncertainty, outcome: Outcome) -> Exchange:
    """Give the exchange for the record. Of one that was not scored, no text is kept."""
    bare = Exchange(entry.id, {}, call.app or DEFAULT_APP, entry.reply_id, given.model)
    if not given.scored:
        return replace(bare, uncertainty=_without_text(given, outcome.plain_reason).to_dict())
    guard = outcome.assessment.guard
    decisions = [sentence.accepted for sentence in given.sentences] or [
        field.accepted for field in given.fields
    ]
    kept = [place for place, is_kept in enumerate(decisions) if is_kept]
    return replace(
        bare,
        uncertainty=given.to_dict(),
        question=given.question,
        answer=given.answer,
        answers=_as_answers_row(entry, given, outcome),
        score=None if outcome.assessment.observation.objection else given.main_value,
        calibration=guard.identity if guard else None,
        is_promised=bool(kept or given.accepted),
        watched_part=random.choice(kept) if kept else None,
    )


def _without_text(given: Uncertainty, plain_reason: str) -> Uncertainty:
    """Keep only those fields of an unscored reply's uncertainty that can quote nobody."""
    plain = ("verdict", "accepted", "covered", "usage", "replaced", "recorded", "answered_by", "kind")
    return replace(
        Uncertainty.of_failure(plain_reason, given.id),
        **{name: getattr(given, name) for name in plain},
        not_covered_because=["It was not scored."] if given.covered is False else [],
        first_answer=None if given.first_answer is None else "",
    )


def _as_answers_row(entry: Entry, given: Uncertainty, outcome: Outcome) -> Json:
    item = outcome.assessment.item
    assert item and outcome.serving
    question, answers = item.question, item.answers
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
        "served": outcome.serving.model_dump(mode="json"),
    }
    if outcome.fallback_answer:
        row["fallback_answer"] = as_choice(outcome.fallback_answer)
    if given.sentences:
        row["scored_sentences"] = [sentence.text for sentence in given.sentences]
    for source in SOURCES:
        replies = answers.replies(source.name).answers
        if source.column:
            row[source.column] = list(map(as_choice, replies))
        elif replies:
            row.setdefault(SOURCE_REPLIES, {})[source.name] = [each.to_json() for each in replies]
    return row
