"""Score questions and their answers in memory, by the same recipe as a run. Nothing is decided here."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from llm_uq.entailment.entailer import Entailers
from llm_uq.entailment.relations import Relations, complete
from llm_uq.errors import UsageError
from llm_uq.generation.quality import ENGLISH_BACKEND, AnswerTally
from llm_uq.generation.spending import Habit
from llm_uq.guard.findings import with_findings
from llm_uq.guard.guard import Guard
from llm_uq.guard.marking import describe_fields, describe_sentences, mark_parts
from llm_uq.guard.objections import needs_support
from llm_uq.guard.observation import Observation, observe
from llm_uq.guard.result import Field, Result, Sentence
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import STRUCTURED
from llm_uq.methods import table
from llm_uq.methods.calculator import Calculator, ScoreValues
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.scores import dissents
from llm_uq.methods.states import NO_STATES
from llm_uq.recipe.entailers import ONLY_ENGLISH
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.sources.table import extra_default_scores
from llm_uq.records import SECOND, Answers, Question
from llm_uq.terminal import log, warn_once
from llm_uq.text.languages import is_foreign

_QUESTIONS_AT_ONCE = 256


@dataclass(frozen=True)
class AnsweredQuestion:
    """A question with its answers, and the pairs of them that are known so far."""

    question: Question
    answers: Answers
    relations: Relations = field(default_factory=Relations)


@dataclass(frozen=True)
class Assessment:
    """An answer that is scored, or could not be, and that awaits its decision.

    Attributes:
        observation: What the decision reads.
        result: The result, less all that follows from the decision.
        guard: The calibration whose scores were computed.
        item: The question with its answers, and `recipe` how they were scored. None if scoring failed.
    """

    observation: Observation
    result: Result = field(default_factory=Result)
    guard: Guard | None = None
    item: AnsweredQuestion | None = None
    recipe: Recipe | None = None


@dataclass(frozen=True)
class _ScorePlan:
    """A recipe, with the calculator for its scores.

    `reads` has what the scores read, and what a result shows or the guard needs besides.
    """

    recipe: Recipe
    calculator: Calculator
    reads: frozenset[str]

    @classmethod
    def of(cls, recipe: Recipe, guard: Guard | None) -> "_ScorePlan":
        shown = set() if recipe.reads <= table.OF_PARTS | table.OF_SECOND else {table.CLUSTERS}
        if shown and recipe.reads_samples:  # samples that all agree may still contradict the answer
            shown.add(table.ANSWER_GRAPH)
        needed = {table.ANSWER_GRAPH} if guard and needs_support(guard.scores, guard.kind) else set()
        return cls(recipe, Calculator(recipe.scores, recipe.kle_t, Path.cwd()), recipe.reads | shown | needed)


class Assessor:
    """An assessor scores questions and their answers. Many threads may use it at once.

    `recipe_with` gives the recipe in which some more scores join the default ones, as `Setup.recipe` does.
    """

    def __init__(self, recipe_with: Callable[..., Recipe], entailers: Entailers, guard: Guard | None) -> None:
        self._recipe = recipe_with(())
        self._entailers = entailers
        self._guard = guard
        self._plan = cache(self._make_plan)
        self._recipe_with = recipe_with
        self._habits: dict[str | None, Habit] = {}
        self._plan((), False, False)  # a score of the user's own that cannot load is found now
        self._warned: set[str] = set()

    def _make_plan(
        self, more: Sequence[str], follows_tools: bool, is_foreign: bool, thinks: bool = False
    ) -> _ScorePlan:
        """Plan the scores. What tools returned is always read, whichever scores were chosen."""
        recipe = self._recipe_with(more, is_foreign)
        if follows_tools and "ungrounded" not in recipe.scores:
            recipe = self._recipe_with(more, is_foreign, scores=(*recipe.scores, "ungrounded"))
        return _ScorePlan.of(recipe.but(thinks=thinks), self._guard)

    def _habit(self, model: str | None, items: Sequence[AnsweredQuestion]) -> Habit:
        """Say what a model's replies are like. The first that show anything settle it for good."""
        if model in self._habits:
            return self._habits[model]
        habit = Habit.of(item.answers for item in items)
        return habit if habit == Habit() else self._habits.setdefault(model, habit)

    def _switches(self, question: Question) -> bool:
        """Say whether the question's language calls for the other entailment backend."""
        return self._entailers.foreign is not None and is_foreign(question.text)

    def _evidence(
        self, recipe: Recipe, items: Sequence[AnsweredQuestion], reads: frozenset[str]
    ) -> list[Evidence]:
        tasks = [recipe.task(item.question, [item.answers], item.relations) for item in items]
        is_first = recipe.entailment_identity == self._recipe.entailment_identity
        complete(
            self._entailers.first if is_first else self._entailers.foreign or self._entailers.first,
            tasks,
            reads,
        )
        return [recipe.evidence(item.question, item.answers, item.relations, reads) for item in items]

    def dissenters(self, item: AnsweredQuestion) -> int | None:
        """Return how many samples dissent from the judged answer; None if the backend could not tell."""
        recipe = self._plan((), False, self._switches(item.question)).recipe
        (evidence,) = self._evidence(recipe, [item], frozenset({table.ANSWER_GRAPH}))
        return None if evidence.answer_entailment is None else int(dissents(evidence.answer_entailment).sum())

    def assess(self, items: Sequence[AnsweredQuestion], model: str | None = None) -> list[Assessment]:
        """Score the items, in their order. `model` is the one that was asked, if one was."""
        self._warn_of(items, self._recipe.model_settings.get("name", "the model") if model else "the model")
        alike: dict[tuple[tuple[str, ...], bool, bool], list[int]] = defaultdict(list)
        habit = self._habit(model, items)
        for place, item in enumerate(items):
            more = extra_default_scores(
                [name for name, count in item.answers.reply_counts.items() if count],
                has_fields=self._recipe.reading(item.question, item.answers).kind is STRUCTURED,
                has_context=bool(item.question.passages),
                has_lengths=habit.wants_lengths(are_given=model is None),
            )
            alike[more, bool(item.question.tool_results), self._switches(item.question)].append(place)
        assessments: dict[int, Assessment] = {}
        for needs, places in alike.items():
            plan = self._plan(*needs, habit.thinks)
            for start in range(0, len(places), _QUESTIONS_AT_ONCE):
                batch = places[start : start + _QUESTIONS_AT_ONCE]
                evidence = self._evidence(plan.recipe, [items[place] for place in batch], plan.reads)
                for place, one, scored in zip(
                    batch, evidence, plan.calculator.compute(evidence), strict=True
                ):
                    assessments[place] = self._assess_one(plan.recipe, items[place], one, scored, model)
        return [assessments[place] for place in range(len(items))]

    def check_given(self, question: Question, will_draw: bool = False) -> None:
        """Refuse a question whose own answers cannot be scored, or do not fit the calibration."""
        answers = question.answers
        assert answers is not None
        if excess := self._recipe.reading(question, answers).excess(answers):
            raise UsageError(f"This cannot be scored: {excess}. Score it in parts.")
        if self._guard:
            self._guard.require_samples(self._recipe.sampling.n if will_draw else len(answers.samples))
            self._guard.require_replies(answers.reply_counts)
        reads = self._plan(
            extra_default_scores(has_context=bool(question.passages)), False, False
        ).recipe.reads
        if question.sentences and not reads & table.OF_PARTS:
            warn_once("The sentences are not scored, since no score reads them. Use the kind 'long'.")

    def _warn_of(self, items: Sequence[AnsweredQuestion], model: str) -> None:
        """Give each warning about the answers once in this Scorer's life."""
        tally = AnswerTally()
        for item in items:
            tally.add(self._recipe.reading(item.question, item.answers), item.answers)
        is_weak = (
            tally.foreign and not self._entailers.foreign and self._recipe.entailment_title in ONLY_ENGLISH
        )
        for message in [*tally.warnings(model), *([ENGLISH_BACKEND] if is_weak else [])]:
            if message not in self._warned:
                self._warned.add(message)
                log.warning(message)

    def _parts(
        self, recipe: Recipe, reading: AnswerParser, item: AnsweredQuestion, scored: ScoreValues
    ) -> tuple[list[Sentence], list[Field]]:
        keys = table.part_scores_among(recipe.scores, reading.kind.has_parts)
        if reading.kind is STRUCTURED:
            fields = reading.fields(item.answers)
            marks = mark_parts(keys, scored.parts, len(fields.fields))
            return [], describe_fields(fields, item.relations, marks, len(item.answers.other_samples))
        checks = recipe.checks(item.question, item.answers)
        marks = mark_parts(keys, scored.parts, len(checks.claims))
        return describe_sentences(checks, item.relations, marks), []

    def _assess_one(
        self,
        recipe: Recipe,
        item: AnsweredQuestion,
        evidence: Evidence,
        scored: ScoreValues,
        model: str | None,
    ) -> Assessment:
        clusters: dict[int, list[str]] = {}
        for sample, cluster in zip(evidence.samples, evidence.clusters or (), strict=False):
            clusters.setdefault(cluster, []).append(sample)
        if self._guard:
            self._guard.add_fitted(evidence.question, item.answers, scored)
        if table.PROBE in recipe.scores and item.answers.judged.inside is None:
            scored.empty[table.PROBE] = NO_STATES
        for key in (table.FITTED.keys() & recipe.scores) - {*scored.values, *scored.empty}:
            scored.empty[key] = f"it comes from a calibration: llm-uq calibrate DIR --score {key}"
        reading = recipe.reading(item.question, item.answers)
        sentences, fields = ([], []) if evidence.excess else self._parts(recipe, reading, item, scored)
        result = Result(
            kind=reading.kind.name,
            sentences=sentences,
            fields=fields,
            question=evidence.question,
            answer=evidence.answer,
            samples=list(evidence.samples),
            clusters=list(clusters.values()),
            scores={key: scored.values.get(key) for key in recipe.scores},
            empty=scored.empty,
            entailment=recipe.entailment_title,
            model=model,
            answered_by=model,
            second_samples=list(evidence.second_samples),
            second_model=", ".join(dict.fromkeys(item.answers.replies(SECOND).models)) or None,
            final_answer=evidence.final_answer,
            final_answers=None if evidence.final_answers is None else list(evidence.final_answers),
        )
        observation = with_findings(
            observe(reading, item.answers, item.relations, scored), evidence, item.answers
        )
        return Assessment(observation, result, self._guard, item, recipe)
