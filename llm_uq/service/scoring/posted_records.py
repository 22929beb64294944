"""Score the records of answers that are posted to /v1/score."""

import asyncio
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from llm_uq.generation.sampler import all_of
from llm_uq.guard.assessor import AnsweredQuestion
from llm_uq.guard.conclusion import conclude
from llm_uq.guard.coverage import Circumstances
from llm_uq.guard.result import Result
from llm_uq.live.given import read_given_question
from llm_uq.recipe.collector import Policy, collect
from llm_uq.records import Question
from llm_uq.service.formats.calls import known_kind, read_app
from llm_uq.service.http.api_errors import MAX_POSTED_SAMPLES, invalid_value_error
from llm_uq.service.scoring.applications import Applications
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.service.scoring.service_models import KindScorer, ServiceModels


@dataclass(frozen=True)
class _Posted:
    """One record that has been checked, with what will score it."""

    question: Question
    app: str | None
    models: ServiceModels
    scorer: KindScorer

    async def with_replies(self) -> AnsweredQuestion:
        respondents = self.models.respondents(None, answers_are_given=True)
        answers = await collect(self.scorer.recipe, self.question, respondents, Policy(is_for_caller=True))
        return AnsweredQuestion(self.question, answers)


async def score_records(
    queue: ScoreQueue, records: Sequence[Any], headers: Mapping[str, str]
) -> list[Result]:
    """Return a result for each record of the answers format. All are checked before any is scored."""
    posted = [
        await _check(queue.apps, f"Record {place}", record, headers) for place, record in enumerate(records)
    ]
    items = await all_of(record.with_replies() for record in posted)
    alarms = {app: await queue.promises.why_broken(app) for app in {record.app for record in posted}}
    alike: dict[int, list[int]] = defaultdict(list)
    for place, record in enumerate(posted):
        alike[id(record.scorer)].append(place)
    results = {}
    for places in alike.values():
        first = posted[places[0]]
        assessments = await first.models.lanes.assess(
            first.scorer.assessor, [items[place] for place in places]
        )
        for place, assessment in zip(places, assessments, strict=True):
            app = posted[place].app
            circumstances = Circumstances(
                alarm=alarms[app], without_calibration=queue.apps.why_uncalibrated(app, assessment)
            )
            results[place] = conclude(assessment, circumstances)
    return [results[place] for place in range(len(records))]


async def _check(apps: Applications, place: str, record: Any, headers: Mapping[str, str]) -> _Posted:
    question = await asyncio.to_thread(read_given_question, place, record, True)
    answers = question.answers
    assert answers is not None
    if max([len(answers.samples), *answers.reply_counts.values()]) > MAX_POSTED_SAMPLES:
        raise invalid_value_error(f"{place} has more than {MAX_POSTED_SAMPLES} samples.")
    app, kind = read_app(record.get("app"), headers), known_kind(record.get("kind"))
    shown = apps.plain.scorer(kind, False).recipe.reading(question, answers).kind.name
    models = apps.choose_for(app, record.get("model"), shown)
    scorer = models.scorer(kind, bool(question.context))
    scorer.assessor.check_given(question)
    return _Posted(question, app, models, scorer)
