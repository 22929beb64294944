"""A calibration made ready for use: its scores, what those read, and the settings that they need."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from llm_uq import rules
from llm_uq.errors import UsageError
from llm_uq.guard.calibration import Calibration
from llm_uq.hashing import digest
from llm_uq.methods import table
from llm_uq.methods.calculator import ScoreValues
from llm_uq.methods.features import OF_LOGPROBS, FeatureRows
from llm_uq.methods.states import OTHER_WEIGHTS, StateRows
from llm_uq.methods.table import PROBE, unfitted_scores
from llm_uq.methods.tokens import TOP_LOGPROBS_READ
from llm_uq.recipe.comparison import bearing_on, recipe_differences
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.recipe_settings import RecipeSettings
from llm_uq.recipe.sources.table import FALLBACK_ANSWER, sources_read_by
from llm_uq.records import Answers

_CURE = (
    "so its risks and its promise would not hold. Use the same, or calibrate on a run with these settings."
)


class Guard:
    """A calibration, with the keys of the scores that it needs.

    A score that the calibration only names, such as a function in memory, may be among `given_scores`. One
    that is still to be fitted is `also_reading` those that it will be fitted on.
    """

    def __init__(
        self, calibration: Calibration, given_scores: Sequence[str] = (), also_reading: Sequence[str] = ()
    ) -> None:
        if calibration.score is None:
            raise UsageError("This calibration does not name its score. Pass score=... to Calibration.fit.")
        self.calibration = calibration
        self.recipe = calibration.recipe
        self.population = calibration.population
        known = {str(key): key for key in (*given_scores, *(self.recipe.scores if self.recipe else ()))}
        names = [*also_reading, calibration.score]
        if calibration.learned:
            names = list(self.recipe.scores) if self.recipe else [*calibration.learned.scores, table.LEARNED]
        elif self.recipe and calibration.score == "reply_length":  # they say whether it had samples
            names = list(self.recipe.scores)
        # The scores that must be computed for it, and the one that decides.
        self.scores = table.score_keys([known.get(name, name) for name in names])
        (self.score,) = table.score_keys([known.get(calibration.score, calibration.score)])
        self.by_part = calibration.unit != "answer"
        # The sources with models of their own that its score reads, and all those that it needs.
        self.witnesses = [source for source in sources_read_by(self.scores) if source.asks == "helpers"]
        self.helper_sources = [*self.witnesses, FALLBACK_ANSWER] if calibration.fallback else self.witnesses

    @cached_property
    def identity(self) -> str:
        """Give the name under which a record keeps its labels. Every service that loads it has the same."""
        fitted = self.calibration
        described = (fitted.settings, self.population.model_dump(mode="json"))
        return fitted.known_as or digest(fitted.threshold, fitted.max_error, fitted.curve, *described)

    @cached_property
    def changed_rules(self) -> list[str]:
        return rules.changed_since(self.recipe.rules if self.recipe else self.calibration.fitted_under)

    @property
    def kind(self) -> str | None:
        return self.recipe.kind if self.recipe else None

    def has_kind(self, kind: str) -> bool:
        """Say whether the calibration had answers of this kind."""
        return kind in (self.population.kinds or [self.kind or kind])

    @property
    def recipe_settings(self) -> dict[str, Any]:
        """Give the settings that a Scorer takes over. If no kind was named, new answers show their own."""
        if self.recipe is None:
            return {}
        settings = self.recipe.model_dump(include=RecipeSettings.model_fields.keys() - {"scores"})
        if self.population.kinds is not None:
            settings["kind"] = None
        return {name: value for name, value in settings.items() if value is not None}

    def model_settings(self, role: str) -> Sequence[dict[str, Any]]:
        """Give the name and the settings of each model that had this role."""
        return self.recipe.models[role].settings if self.recipe and role in self.recipe.models else ()

    @property
    def listed_logprobs(self) -> int:
        """Return how many log-probs per token of the judged answer its decision reads: 0 for none."""
        learned = self.calibration.learned
        reads = table.inputs_read([key for key in self.scores if not learned or key in learned.scores])
        if table.RIVALS in reads:
            return max(TOP_LOGPROBS_READ, (self.recipe and self.recipe.top_logprobs) or 0)
        columns = [column.name for column in learned.columns] if learned else []
        return int(table.ANSWER_LOGPROBS in reads or any(name in OF_LOGPROBS for name in columns))

    def require_fit(self, recipe: Recipe) -> None:
        """Refuse settings that would give another score than the calibrated one."""
        if self.recipe is None:
            return
        if recipe.reads_samples and not table.reads_samples(self.scores):
            self.require_samples(recipe.sampling.n)
        if self.population.kinds is not None:
            recipe = recipe.but(kind=recipe.kind or "short")
        current = bearing_on(recipe, self.scores)
        needed = {s.name: recipe.models[s.name] for s in self.helper_sources if s.name in recipe.models}
        current = current.but(models=current.models | needed, scores=self.recipe.scores)
        if "second" not in current.models:  # replies that are given are counted question by question
            current = current.but(second_samples=self.recipe.second_samples)
        for difference in recipe_differences(self.recipe, current):
            if difference.first is None:
                raise UsageError(
                    f"The calibration was made before a change in {difference.setting}, {_CURE} If you "
                    "changed nothing, run 'llm-uq calibrate' again, which is free and stores the model's "
                    "options."
                )
            raise UsageError(
                f"The calibration was made with {difference.setting} {difference.first}, but this uses "
                f"{difference.second}, {_CURE}"
            )

    def require_samples(self, count: int) -> None:
        """Refuse another number of samples than the calibrated one."""
        if self.recipe is None or not table.depends_on_sample_count(self.scores):
            return
        calibrated = self.recipe.sampling.n if table.reads_samples(self.scores) else 0
        if calibrated != count:
            raise UsageError(
                f"The calibration was made with a number of samples of {calibrated}, but this "
                f"uses {count}, so its risks and its promise would not hold. Give as many, or calibrate on a "
                "run with this number."
            )

    def require_replies(self, counts: Mapping[str, int]) -> None:
        """Refuse another number of replies from a source than the calibrated one. With none, it declines."""
        for name, calibrated in self.population.reply_counts.items():
            if counts.get(name) and counts[name] != calibrated:
                raise UsageError(
                    f"The calibration was made with {calibrated} {name} samples, but this uses "
                    f"{counts[name]}, so its risks and its promise would not hold. Give as many, or "
                    "calibrate on a run with this number."
                )

    def add_fitted(self, question: str, answers: Answers, scored: ScoreValues) -> None:
        """Add the scores whose weights the calibration holds."""
        if (learned := self.calibration.learned) is None:
            return
        states = StateRows(self.population.probed_weights)
        rows = FeatureRows(states if learned.probe else None)
        keys = unfitted_scores(self.scores)
        rows.add(question, answers)
        features = rows.beside(keys, np.array([[scored.values.get(key, np.nan) for key in keys]]))
        if OTHER_WEIGHTS in states.missing.values():
            scored.empty[self.score] = OTHER_WEIGHTS
        elif lacking := learned.lacking(features):
            scored.empty[self.score] = f"it was learned with {', '.join(lacking)}, which this answer lacks"
        else:
            scored.values[self.score] = float(learned(features)[0])
        if states.missing:
            scored.empty[PROBE] = states.missing[0]
        elif learned.probe and np.isfinite(odds := learned.probe(features.states)).all():
            scored.values.setdefault(PROBE, float(expit(odds[0])))
