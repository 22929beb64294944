"""What a run and a record have in common once their rows are certified."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.guard.calibration import Calibration
from llm_uq.guard.certify import Certificate, Goal
from llm_uq.guard.population import PopulationTally
from llm_uq.kinds.table import KINDS, STRUCTURED
from llm_uq.methods import table
from llm_uq.recipe.comparison import bearing_on
from llm_uq.recipe.recipe import Recipe, RoleModels
from llm_uq.records import FALLBACK, FIRST
from llm_uq.stats.calibration.fitting import Unit

SENT_ON = (
    "Some of these exchanges were sent on to a fallback, so their first answers have no labels, and the "
    "others are no fair sample. Calibrate on a run with --fallback-model, or use --since."
)


@dataclass(frozen=True)
class Wish:
    """The options of `llm-uq calibrate` that say which promise is wanted."""

    score: str | None = None
    max_error: float = 0.2
    confidence: float = 0.9
    adaptive: bool = False
    fallback: bool = False
    whole_answers: bool = False

    def choose_score(self, usual: str, kind: str | None) -> str:
        """Give the score that is named, or the usual one.

        Choosing the best by these labels would be unsound.
        """
        if not self.adaptive:
            return self.score or usual
        if self.score not in (None, "dissent"):
            raise UsageError(
                "Adaptive sampling forecasts the score 'dissent', and no other. Leave out --score."
            )
        if kind == "long":
            raise UsageError("Adaptive sampling is not for long answers. Leave out --adaptive.")
        return "dissent"

    def goal(self, score: str, kind: str | None, at_hand: Sequence[str]) -> Goal:
        """Make the goal for a score. The learned one is fitted on all the scores `at_hand`."""
        part: Unit | None = None
        decides_whole = self.whole_answers or self.fallback or kind is None
        if not decides_whole and table.part_scores_among([score], KINDS[str(kind)].has_parts):
            part = "field" if kind == STRUCTURED.name else "sentence"
        inputs = at_hand if score == table.LEARNED else [score]
        if score == "reply_length" and table.reads_samples(at_hand):  # so that the samples are drawn again
            inputs = [score, "dissent"]
        return Goal(
            score=score,
            inputs=table.unfitted_scores(inputs),
            max_error=self.max_error,
            confidence=self.confidence,
            reads_states=score == table.PROBE or (score == table.LEARNED and table.PROBE in at_hand),
            part=part,
            adaptive=self.adaptive,
            fallback=self.fallback,
        )


@dataclass(frozen=True)
class CalibrationReport:
    """A new calibration, with what was found while making it. `notes` say what was left out, and why."""

    calibration: Calibration
    certificate: Certificate
    notes: Sequence[str] = ()


def assemble(
    certificate: Certificate, goal: Goal, tally: PopulationTally, recipe: Recipe, model: str, **known: Any
) -> Calibration:
    """Join a certified rule to its recipe and its population.

    `model` names whoever gave the answers, if the recipe does not. `known` are more fields of the population.
    """
    rule, replayed = certificate.rule, certificate.replay
    weights = replayed.weights if rule.learned and rule.learned.probe else None
    scores = [*goal.inputs, table.PROBE, goal.score] if weights else [*goal.inputs, goal.score]
    applied = tally.as_applied(recipe)
    kept = bearing_on(applied, list(dict.fromkeys(scores)))
    models = {FIRST: RoleModels(settings=({"name": model},))} | kept.models
    if goal.fallback and FALLBACK in applied.models:
        models[FALLBACK] = applied.models[FALLBACK]
    sampling = kept.sampling.model_copy(update={"n": replayed.data.samples or kept.sampling.n})
    population = tally.population(recipe, applied).model_copy(
        update={"reply_counts": replayed.reply_counts, "probed_weights": weights}
        | {name: value for name, value in known.items() if value}
    )
    return Calibration(**vars(rule), recipe=kept.but(models=models, sampling=sampling), population=population)


def fill_part_labels(marks: Sequence[bool | None], correct: bool | None) -> list[bool | None]:
    """Complete a reviewer's marks: of an answer that is right, every part is right."""
    return [True if correct and mark is None else mark for mark in marks]
