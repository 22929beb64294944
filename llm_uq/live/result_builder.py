"""Turn questions and their answers into results, in memory, by the same recipe as a run."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from llm_uq.entailment.entailer import Entailer
from llm_uq.entailment.relations import Relations, complete
from llm_uq.errors import UsageError
from llm_uq.generation.quality import FOREIGN, AnswerTally
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.table import STRUCTURED
from llm_uq.live.guard import Guard
from llm_uq.live.marking import describe_fields, describe_sentences, kept_text, mark_parts
from llm_uq.live.result import Field, Result, Sentence
from llm_uq.methods import table
from llm_uq.methods.calculator import Calculator, ScoreValues
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.scores import dissents
from llm_uq.methods.states import NO_STATES
from llm_uq.recipe.objections import NO_CLAIM, objection
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.sources.table import extra_default_scores
from llm_uq.recipe.verdict import give_verdict
from llm_uq.records import SECOND, Answers, Question
from llm_uq.terminal import log, warn_once

_QUESTIONS_AT_ONCE = 256


@dataclass(frozen=True)
class AnsweredQuestion:
    """It holds a question with its answers, and the pairs of them that are known so far.

    `is_covered` is False if it is unlike the questions that the calibration was made on.
    """

    question: Question
    answers: Answers
    relations: Relations = field(default_factory=Relations)
    is_covered: bool = True


@dataclass(frozen=True)
class _ScorePlan:
    """It holds a recipe and its calculator.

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
        needed = {table.ANSWER_GRAPH} if guard and guard.needs_support else set()
        return cls(recipe, Calculator(recipe.scores, recipe.kle_t, Path.cwd()), recipe.reads | shown | needed)


class ResultBuilder:
    """It turns questions and their answers into results. Many threads may use it at once.

    `recipe_with` gives the recipe in which some more scores join the default ones.
    """

    def __init__(
        self, recipe_with: Callable[[Sequence[str]], Recipe], entailer: Entailer, guard: Guard | None
    ) -> None:
        self._recipe = recipe_with(())
        self._entailer = entailer
        self._guard = guard
        self._scoring = cache(lambda more: _ScorePlan.of(recipe_with(more), guard))
        self._scoring(())  # a score of the user's own that cannot load is found now
        self._warned: set[str] = set()

    def _evidence(
        self, recipe: Recipe, items: Sequence[AnsweredQuestion], reads: frozenset[str]
    ) -> list[Evidence]:
        tasks = [recipe.task(item.question, [item.answers], item.relations) for item in items]
        complete(self._entailer, tasks, reads)
        return [recipe.evidence(item.question, item.answers, item.relations, reads) for item in items]

    def dissenters(self, item: AnsweredQuestion) -> int | None:
        """Return how many samples dissent from the judged answer; None if the backend could not tell."""
        (evidence,) = self._evidence(self._recipe, [item], frozenset({table.ANSWER_GRAPH}))
        return None if evidence.answer_entailment is None else int(dissents(evidence.answer_entailment).sum())

    def results(self, items: Sequence[AnsweredQuestion], model: str | None = None) -> list[Result]:
        self._warn_of(items, model or "the model")
        alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for place, item in enumerate(items):
            more = extra_default_scores(
                [name for name, count in item.answers.reply_counts.items() if count],
                has_fields=self._recipe.reading(item.question, item.answers).kind is STRUCTURED,
                has_context=bool(item.question.context),
            )
            alike[more].append(place)
        results: dict[int, Result] = {}
        for more, places in alike.items():
            for start in range(0, len(places), _QUESTIONS_AT_ONCE):
                part = places[start : start + _QUESTIONS_AT_ONCE]
                results.update(
                    zip(
                        part, self._results(self._scoring(more), [items[p] for p in part], model), strict=True
                    )
                )
        return [results[place] for place in range(len(items))]

    def _results(
        self, scoring: _ScorePlan, items: Sequence[AnsweredQuestion], model: str | None
    ) -> list[Result]:
        found = self._evidence(scoring.recipe, items, scoring.reads)
        scored = scoring.calculator.compute(found)
        return [self._result(scoring.recipe, *each, model) for each in zip(items, found, scored, strict=True)]

    def check_given(self, question: Question, will_draw: bool = False) -> None:
        """Refuse a question whose own answers cannot be scored, or do not fit the calibration."""
        answers = question.answers
        assert answers is not None
        if excess := self._recipe.reading(question, answers).excess(answers):
            raise UsageError(f"This cannot be scored: {excess}. Score it in parts.")
        if self._guard:
            self._guard.check_samples(self._recipe.sampling.n if will_draw else len(answers.samples))
            self._guard.check_helper_samples(answers.reply_counts)
        reads = self._scoring(extra_default_scores(has_context=bool(question.context))).recipe.reads
        if question.sentences and not reads & table.OF_PARTS:
            warn_once("The sentences are not scored, since no score reads them. Use the kind 'long'.")

    def _warn_of(self, items: Sequence[AnsweredQuestion], model: str) -> None:
        """Give each warning about the answers once in this Scorer's life."""
        tally = AnswerTally()
        for item in items:
            tally.add(self._recipe.reading(item.question, item.answers), item.answers)
        is_weak = tally.foreign and self._recipe.entailment_identity == "lexical"
        for message in [*tally.warnings(model), *([FOREIGN] if is_weak else [])]:
            if message not in self._warned:
                self._warned.add(message)
                log.warning(message)

    def _parts(
        self, recipe: Recipe, reading: AnswerParser, item: AnsweredQuestion, scored: ScoreValues
    ) -> tuple[list[Sentence], list[Field]]:
        keys = table.part_scores_among(recipe.scores, reading.kind.has_parts)
        guard = self._guard if self._guard and self._guard.conditions.has_kind(reading.kind.name) else None
        if reading.kind is STRUCTURED:
            fields = reading.fields(item.answers)
            found = mark_parts(keys, scored.parts, len(fields.fields), guard, are_fields=True)
            return [], describe_fields(fields, item.relations, found, len(item.answers.other_samples))
        checks = recipe.checks(item.question, item.answers)
        found = mark_parts(keys, scored.parts, len(checks.claims), guard, are_fields=False)
        return describe_sentences(checks, item.relations, found), []

    def _result(
        self,
        recipe: Recipe,
        item: AnsweredQuestion,
        evidence: Evidence,
        scored: ScoreValues,
        model: str | None,
    ) -> Result:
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
        guard = self._guard
        fault = objection(reading, item.answers.judged)
        decision = None
        if guard and fault != NO_CLAIM:
            decision = guard.decide(reading, item.answers, item.relations, evidence, scored)
        is_covered = item.is_covered and guard is not None and guard.conditions.has_kind(reading.kind.name)
        verdict, why = give_verdict(
            evidence, scored, fault, item.answers.judges_a_sample, decision, is_covered
        )
        sentences, fields = ([], []) if evidence.excess else self._parts(recipe, reading, item, scored)
        keeps_sentences = guard is not None and guard.calibration.unit == "sentence"
        return Result(
            verdict=verdict,
            why=why,
            kind=reading.kind.name,
            sentences=sentences,
            fields=fields,
            kept_text=kept_text(evidence.answer, sentences) if keeps_sentences else None,
            question=evidence.question,
            answer=evidence.answer,
            samples=list(evidence.samples),
            clusters=list(clusters.values()),
            scores={key: scored.values.get(key) for key in recipe.scores},
            empty=scored.empty,
            risk=decision.risk if decision else None,
            accepted=decision.reason is None if decision else None,
            reason=decision.reason if decision else None,
            entailment=self._recipe.entailment_title,
            model=model,
            answered_by=model,
            second_samples=list(evidence.second_samples),
            second_model=", ".join(dict.fromkeys(item.answers.replies(SECOND).models)) or None,
            final_answer=evidence.final_answer,
            final_answers=None if evidence.final_answers is None else list(evidence.final_answers),
        )
