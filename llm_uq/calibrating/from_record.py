"""Make a calibration from the service's record, with the scores that were stored there.

Answers are scored again only if the score is not among those, or its rules have changed.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import compress
from typing import Any

from llm_uq import rules
from llm_uq.calibrating.assembly import SENT_ON, CalibrationReport, Wish, assemble, fill_part_labels
from llm_uq.errors import UsageError, suggest
from llm_uq.guard.assessor import AnsweredQuestion, Assessor
from llm_uq.guard.certify import ExclusionCounts, Goal, LabelledRow, certify
from llm_uq.guard.observation import Observation
from llm_uq.guard.population import PopulationTally
from llm_uq.guard.serving import Serving
from llm_uq.inputs.questions import read_question
from llm_uq.inputs.rows import Row
from llm_uq.kinds.table import KINDS
from llm_uq.live.setup import set_up
from llm_uq.methods import table
from llm_uq.recipe.entailers import DEFAULT_MODEL, MULTILINGUAL_MODEL
from llm_uq.records import Answers, Question
from llm_uq.terminal import log
from llm_uq.text.languages import is_a_real_share
from llm_uq.traffic.as_answers import recorded_rows
from llm_uq.traffic.exchange import DRAWN_AT, SET_ASIDE, ExchangeGroup

# What else may differ between two runs of the service, and change a score.
_OF_SCORING = ("entailment_identity", "best_windows", "ignore_fields", "own_code")


@dataclass(frozen=True)
class Selection:
    """Which of a record's exchanges to calibrate on. What is None, the exchanges must settle."""

    app: str | None = None
    model: str | None = None
    kind: str | None = None
    since: datetime | None = None


@dataclass(frozen=True)
class LabelledExchange:
    """A recorded exchange that was drawn at random. Until it has its label, it counts as wrong."""

    question: Question
    answers: Answers
    serving: Serving
    drawn_at: float

    @classmethod
    def read(cls, row: Row) -> "LabelledExchange":
        question = read_question(row, "", with_answers=True)
        assert question.answers is not None
        return cls(question, question.answers, Serving.read(question.served), row.values[DRAWN_AT])


def calibrate_record(
    address: str, selection: Selection, wish: Wish, entailment: str | None
) -> CalibrationReport:
    """Fit a calibration on a record's random labels. With `entailment`, that backend scores them again."""
    account, notes = ExclusionCounts(is_traffic=True), list[str]()
    since = selection.since.timestamp() if selection.since else 0
    rows = [row for row in recorded_rows(address, only_labelled=True, since=since) if "served" in row.values]
    if not rows:
        raise UsageError(
            f"{address} has no labelled exchange{' since then' if selection.since else ''}. Label a few "
            "hundred on the service's page /review, or send them to /v1/feedback."
        )
    for field, things in (("app", "applications"), ("model", "models"), ("kind", "kinds")):
        rows = _of_one(rows, field, things, getattr(selection, field), notes)
    exchanges = choose_exchanges(rows, account, notes)
    tally = tally_exchanges(exchanges)
    goal = choose_goal(exchanges, wish, tally.kind, notes)
    if entailment or not are_scored_for(exchanges, goal):
        exchanges = _score_again(exchanges, goal, entailment, is_named=wish.score is not None)
    certificate = certify(list_rows(exchanges, goal), goal, account)
    recipe = exchanges[-1].serving.recipe
    return CalibrationReport(
        assemble(certificate, goal, tally, recipe, "", judge="given"), certificate, notes
    )


def choose_exchanges(
    rows: Sequence[Row], account: ExclusionCounts, notes: list[str]
) -> list[LabelledExchange]:
    """Keep the rows whose label was picked at random, and that were sampled as the newest was."""
    at_random = [row for row in rows if row.values.get("random")]
    account.not_random = len(rows) - len(at_random)
    account.set_aside.update(row.values[SET_ASIDE] for row in at_random if SET_ASIDE in row.values)
    drawn = [LabelledExchange.read(row) for row in at_random if SET_ASIDE not in row.values]
    if at_random and not drawn:
        raise UsageError(
            f"All {len(at_random):,} random labels {next(iter(account.set_aside))}, so no new promise can "
            "rest on them. Label new replies on the service's page /review."
        )
    if not drawn:
        raise UsageError(
            f"None of these {len(rows):,} labels was picked at random. People who send feedback are no fair "
            "sample, so no promise can rest on it. Label replies on the service's page /review, or send the "
            "labels of a random draw with 'random: true'."
        )
    alike = [each for each in drawn if each.serving.way_of_drawing == drawn[-1].serving.way_of_drawing]
    if len(alike) < len(drawn):
        notes.append(
            f"{len(drawn) - len(alike):,} exchanges were sampled otherwise than the newest, and are left out."
        )
    if any(exchange.question.fallback_correct is not None for exchange in alike):
        raise UsageError(SENT_ON)
    return alike


def tally_exchanges(exchanges: Iterable[LabelledExchange]) -> PopulationTally:
    tally = PopulationTally()
    for exchange in exchanges:
        # The reviewer's sentences are our own split, and must not decide the kind.
        question = replace(exchange.question, sentences=())
        tally.add(exchange.serving.recipe, question, exchange.answers, exchange.serving)
    return tally


def choose_goal(
    exchanges: Sequence[LabelledExchange], wish: Wish, kind: str | None, notes: list[str]
) -> Goal:
    """Settle the score, by default the main one of most replies, and what it decides on."""
    recorded = exchanges[-1].serving.recipe.scores
    default = table.expand_default([table.DEFAULT], [KINDS[kind or "short"].by_sentence])
    main_scores = Counter(
        exchange.serving.score for exchange in reversed(exchanges) if exchange.serving.score
    )
    usual = main_scores.most_common(1)[0][0] if main_scores else table.usual_score(default, kind)
    name = wish.choose_score(usual, kind)
    (score,) = table.score_keys([next((key for key in recorded if key == name), name)])
    marked = sum(bool(exchange.question.sentence_correct) for exchange in exchanges)
    if 0 < marked < len(exchanges) and not wish.whole_answers:  # those with marks are no fair sample
        notes.append(
            f"Only {marked:,} of {len(exchanges):,} labels mark sentences, so the promise is about whole "
            "answers."
        )
    return replace(wish, whole_answers=wish.whole_answers or marked < len(exchanges)).goal(
        score, kind, recorded if score == "reply_length" else default
    )


def are_scored_for(exchanges: Sequence[LabelledExchange], goal: Goal) -> bool:
    """Say whether the record holds the goal's scores of them all, made in one way and by today's rules."""
    newest = exchanges[-1].serving.recipe
    for serving in (exchange.serving for exchange in exchanges):
        recipe = serving.recipe
        if serving.observation is None or rules.changed_since(recipe.rules):
            return False
        if not set(goal.inputs) <= set(recipe.scores):
            return False
        if any(getattr(recipe, name) != getattr(newest, name) for name in _OF_SCORING):
            return False
    return True


def list_rows(exchanges: Sequence[LabelledExchange], goal: Goal) -> Iterator[LabelledRow]:
    """Yield the rows to certify.

    Each is a draw from the traffic, so a question that comes often weighs more.
    """
    for number, exchange in enumerate(exchanges):
        question = exchange.question
        yield LabelledRow(
            exchange.serving.observation or Observation(),
            question.correct,
            group=number,
            samples=len(exchange.answers.samples),
            part_labels=fill_part_labels(question.sentence_correct, question.correct) if goal.part else (),
            question=question.text,
            answers=exchange.answers,
            drawn_at=exchange.drawn_at,
        )


def _score_again(
    exchanges: Sequence[LabelledExchange], goal: Goal, entailment: str | None, is_named: bool
) -> list[LabelledExchange]:
    """Score the exchanges in memory, as a Scorer would. No model is asked for an answer."""
    if table.is_own(goal.score) and goal.score.use and not is_named:
        raise UsageError(
            f"The answers must be scored again, with your score {goal.score}. A record runs no code by "
            f"itself, so name it: --score {goal.score}."
        )
    recorded = exchanges[-1].serving.recipe
    settings = recorded.model_dump(include={"kind", "best_windows", "ignore_fields"})
    # Whether a sample supports an answer comes from the pairs that `dissent` reads.
    scores = [*goal.inputs, "dissent"] if table.reads_samples(goal.inputs) or not goal.inputs else goal.inputs
    # Where each question's language chose its backend, one must now serve them all.
    used = Counter(each.serving.recipe.entailment_title for each in exchanges)
    backend: Any = recorded.entailment
    if used.keys() == {DEFAULT_MODEL, MULTILINGUAL_MODEL}:
        is_foreign = is_a_real_share(used[MULTILINGUAL_MODEL], len(exchanges))
        backend = backend | {"model": MULTILINGUAL_MODEL if is_foreign else DEFAULT_MODEL}
    setup = set_up(settings | {"scores": scores}, None, None, entailment or backend, None, None, {})
    log.info(f"Scoring {len(exchanges):,} exchanges again, with {setup.entailment.title}.")
    with closing(setup.entailers(None)) as entailers:
        items = [
            AnsweredQuestion(
                each.question if goal.part else replace(each.question, sentences=()), each.answers
            )
            for each in exchanges
        ]
        assessments = Assessor(setup.recipe, entailers, None).assess(items)
    scored = []
    for exchange, assessment in zip(exchanges, assessments, strict=True):
        assert assessment.recipe is not None
        changes = {"recipe": assessment.recipe.drawn_as(recorded), "observation": assessment.observation}
        scored.append(replace(exchange, serving=exchange.serving.model_copy(update=changes)))
    return scored


def _of_one(rows: Sequence[Row], field: str, things: str, wanted: str | None, notes: list[str]) -> list[Row]:
    """Keep the rows of one application, model or kind: the one that is wanted, or the only one."""
    names = [getattr(ExchangeGroup.of(row.values["served"]), field) for row in rows]
    # Labels that can make no promise call for no choice.
    usable = (row.values.get("random") and SET_ASIDE not in row.values for row in rows)
    counts = Counter(compress(names, usable) if wanted is None else names) or Counter(names)
    if wanted is not None and wanted not in counts:
        # A model may also go by the name that it was asked under, or that it reported, alone.
        close = {name for name in counts if name.startswith(f"{wanted} (") or name.endswith(f" ({wanted})")}
        if not close:
            raise UsageError(f"No labelled exchange has the {field} '{wanted}'. {suggest(wanted, counts)}")
        counts = Counter({name: counts[name] for name in close})
    elif wanted is not None:
        counts = Counter({wanted: counts[wanted]})
    chosen = counts.most_common(1)[0][0]
    listed = ", ".join(f"'{name}' ({count:,})" for name, count in counts.most_common())
    if len(counts) > 1 and field != "kind":
        raise UsageError(
            f"The labels are of the {things} {listed}. A calibration is for one: name it with --{field}."
        )
    if len(counts) > 1:
        notes.append(
            f"The labels are of the kinds {listed}. This calibration is for the first; for another, add "
            "--kind."
        )
    return [row for row, name in zip(rows, names, strict=True) if name == chosen]
