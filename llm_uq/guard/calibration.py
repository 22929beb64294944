"""A calibration: a threshold, how its scores were made, and which requests it is for. It is one JSON file."""

import json
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter, ValidationError

from llm_uq import rules
from llm_uq.arrays import Bools
from llm_uq.errors import UsageError
from llm_uq.files import write_text
from llm_uq.guard.population import Population
from llm_uq.recipe.recipe import Recipe
from llm_uq.stats.calibration.fitting import ScoreRule, fit_fixed, fit_learned, is_table, shortfall
from llm_uq.stats.learned.learning import Features
from llm_uq.stats.metrics.ranks import check_labels_and_scores
from llm_uq.upgrade.calibrations import convert_calibration

FORMAT = 5
_KIND = "llm-uq calibration"
_WITHOUT_ELIGIBLE = (
    "it was fitted on all answers, also on those that are declined whatever their score; fit it again with "
    "'eligible', as help(llm_uq.Calibration.fit) shows"
)


@dataclass(frozen=True)
class Calibration(ScoreRule):
    """A calibration turns a score into the chance that the answer is wrong, and into "answer" or "abstain".

    The promise: with probability `confidence` over the calibration questions, at most `max_error` of the
    accepted answers are wrong, provided that new questions are like the calibration ones.

    Attributes:
        threshold: The highest score accepted. None if the data cannot support the promise.
        supported_error: `max_error`, or the lowest that the data would support if it is out of reach.
        score: The key of the score that was calibrated.
        unit: "answer", or "sentence" or "field" if it decides on each. The promise is then about a sentence
            that is kept, taken at random from a new answer.
        fallback: Whether what it declines goes to a fallback, and the promise is about all answers given.
        recipe: How the scores were made: the models by role, the prompts, the sampling, the entailment
            backend and the versions of the rules. It holds no address and no key. None after `fit`.
        population: What the questions were like, and so which new ones the promise is about.
        flaw: Why no answer may be accepted by it, with the cure, if that is so.
        fitted_under: After `fit`, the versions of the rules at that time.
        known_as: The name under which a record keeps its labels, if that is from an earlier format.
        format: The version of the format in which it is saved. An earlier file is converted on loading.

    Examples:
        >>> doubt = np.linspace(0, 1, 400)
        >>> llm_uq.Calibration.fit(doubt, doubt > 0.7, max_error=0.1).save("calibration.json")
        >>> loaded = llm_uq.Calibration.load("calibration.json")
        >>> loaded.probability([0.2, 0.9]).round(1).tolist(), loaded.accepts([0.2, 0.9]).tolist()
        ([0.0, 1.0], [True, False])
    """

    recipe: Recipe | None = field(default=None, repr=False)
    population: Population = field(default_factory=Population, repr=False)
    flaw: str | None = field(default=None, repr=False)
    fitted_under: dict[str, int] = field(default_factory=dict, repr=False)
    known_as: str | None = field(default=None, repr=False)
    format: int = field(default=FORMAT, repr=False)

    @classmethod
    def fit(
        cls,
        scores: Any,
        incorrect: Any,
        max_error: float = 0.2,
        confidence: float = 0.9,
        *,
        score: str | None = None,
        eligible: Any = None,
    ) -> "Calibration":
        """Fit on judged questions.

        Args:
            scores: One score per question. Or a table (a DataFrame, a mapping or a 2-D array) with a column
                per score, where NaN is a missing value: half of the rows then learn how to combine the
                columns, and the other half certify that.
            incorrect: One label per question; 1 or True is incorrect.
            max_error: The most error allowed among accepted answers.
            confidence: How sure that promise must be.
            score: The score's key, which a Scorer needs. For a table it needs keys as the columns' names.
            eligible: One flag per question, False where a Scorer declines the answer whatever its score, as
                it does a refusal. Without it, `accepts` works, but a Scorer accepts nothing. To get the
                flags, fit once without them, score the questions with that calibration, and take each
                result's `eligible`.

        Returns:
            The calibration. If the data cannot support the promise, it warns, and accepts nothing.

        Raises:
            UsageError: For a missing score or label, or a bound that is not between 0 and 1.

        Examples:
            >>> doubt = np.linspace(0, 1, 400)
            >>> calibration = Calibration.fit(doubt, doubt > 0.7, max_error=0.1)
            >>> calibration.accepts([0.2, 0.9]).tolist()
            [True, False]
        """
        table = Features.of_table(scores) if is_table(scores) else None
        if table is not None and table.scores > 1:
            labels, _ = check_labels_and_scores(incorrect, np.zeros(len(table)))
            kept = _eligible_rows(eligible, len(labels))
            fitted = fit_learned(table[kept], labels[kept], max_error, confidence)
        else:
            labels, values = check_labels_and_scores(
                incorrect, scores if table is None else table.values[:, 0]
            )
            kept = _eligible_rows(eligible, len(labels))
            fitted = replace(fit_fixed(values[kept], labels[kept], max_error, confidence), score=score)
        if fitted.threshold is None:
            warnings.warn(shortfall(fitted), stacklevel=2)
        flaw = _WITHOUT_ELIGIBLE if eligible is None else None
        return cls(**vars(fitted), flaw=flaw, fitted_under=dict(rules.VERSIONS))

    @property
    def settings(self) -> dict[str, Any]:
        """Give the recipe as plain values, with the name of the model that answered under "model"."""
        if self.recipe is None:
            return {}
        return self.recipe.model_dump(mode="json") | {"model": self.recipe.model_settings.get("name")}

    def save(self, path: str | Path) -> None:
        """Write it to `path` as JSON. Raises UsageError if that fails."""
        stored = {"kind": _KIND} | TypeAdapter(Calibration).dump_python(self, mode="json")
        stored["settings"] = stored.pop("recipe")
        write_text(Path(path), json.dumps(stored, indent=1) + "\n")

    @classmethod
    def load(cls, path: str | Path) -> "Calibration":
        """Return the calibration at `path`, of any format up to this release's.

        Raises UsageError for another file.
        """
        cure = "Make one with 'llm-uq calibrate DIR'."
        try:
            stored = json.loads(Path(path).read_bytes())
        except OSError as error:
            raise UsageError(f"Cannot read {path}: {error.strerror}. {cure}") from None
        except (ValueError, RecursionError):
            stored = None
        if not isinstance(stored, dict) or stored.get("kind") != _KIND:
            raise UsageError(f"{path} is not a calibration file. {cure}")
        if stored.get("format") not in range(1, FORMAT + 1):
            raise UsageError(
                f"{path} has calibration format {stored.get('format')}, and this llm-uq reads up to "
                f"{FORMAT}. Upgrade llm-uq."
            )
        try:
            if stored["format"] < FORMAT:
                stored = convert_calibration(stored) | {"format": FORMAT}
            loaded = TypeAdapter(cls).validate_python(stored | {"recipe": stored["settings"]})
        except (AttributeError, KeyError, TypeError, UsageError):
            raise UsageError(f"{path} is damaged. {cure}") from None
        except ValidationError as error:
            place = str(error.errors()[0]["loc"][0]).replace("recipe", "settings")
            raise UsageError(f"{path} is damaged at '{place}'. {cure}") from None
        if loaded.learned and not loaded.learned.is_whole:
            raise UsageError(f"{path} is damaged at 'learned'. {cure}")
        if not loaded.curve:
            raise UsageError(f"{path} is damaged at 'curve'. {cure}")
        return loaded


def _eligible_rows(eligible: Any, count: int) -> Bools:
    flags = np.ones(count, dtype=bool) if eligible is None else np.asarray(eligible)
    if flags.shape != (count,) or not np.isin(flags, (0, 1)).all():
        raise UsageError(f"'eligible' must have True or False for each of the {count:,} questions.")
    return flags.astype(bool)
