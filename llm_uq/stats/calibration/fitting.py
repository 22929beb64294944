"""A fitted map from a score to a risk and a decision, and its file."""

import json
import math
import warnings
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import TypeAdapter, ValidationError

from llm_uq.arrays import Bools, Floats, Ints
from llm_uq.errors import UsageError
from llm_uq.files import write_text
from llm_uq.stats.calibration.abstention import Candidates, Counts, fewest_accepted, split_pilot
from llm_uq.stats.calibration.adaptive import Prior, StoppingRule, stopping_rule
from llm_uq.stats.calibration.part_promise import part_candidates, part_weights
from llm_uq.stats.calibration.reliability import fit_risk_curve, fit_smooth_risk_curve
from llm_uq.stats.learned.learning import Features, Learned, learn_from_half
from llm_uq.stats.metrics.ranks import as_scores, check_labels_and_scores
from llm_uq.terminal import log
from llm_uq.upgrade.calibrations import convert_calibration

FORMAT = 5
_KIND = "llm-uq calibration"
_MOST_ADAPTIVE = 100


@dataclass(frozen=True)
class Adaptive:
    prior: Prior
    rule: StoppingRule


@dataclass(frozen=True)
class Calibration:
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
        format: The version of the format in which it is saved. An earlier file is converted on loading.
        flaw: Why its promise does not hold, if it was made in a way that has since proved unsound.
        settings: The recipe behind the scores, where known: model, prompts, sampling, entailment backend
            and versions of the rules. It holds no address and no key.

    Examples:
        >>> doubt = np.linspace(0, 1, 400)
        >>> llm_uq.Calibration.fit(doubt, doubt > 0.7, max_error=0.1).save("calibration.json")
        >>> loaded = llm_uq.Calibration.load("calibration.json")
        >>> loaded.probability([0.2, 0.9]).round(1).tolist(), loaded.accepts([0.2, 0.9]).tolist()
        ([0.0, 1.0], [True, False])
    """

    max_error: float
    confidence: float
    questions: int
    threshold: float | None
    supported_error: float | None
    curve: list[tuple[float, float]] = field(repr=False)
    score: str | None = None
    settings: dict[str, Any] = field(default_factory=dict, repr=False)
    adaptive: Adaptive | None = field(default=None, repr=False)
    unit: Literal["answer", "sentence", "field"] = field(default="answer", repr=False)
    learned: Learned | None = field(default=None, repr=False)
    format: int = field(default=FORMAT, repr=False)
    fallback: bool = field(default=False, repr=False)
    flaw: str | None = field(default=None, repr=False)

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
            eligible: For use in a Scorer, which also declines some answers whatever their score: one flag per
                question, False for those. To find them, fit once without this, and score the questions with
                that calibration; the results of those answers have no `risk`.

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
        table = Features.of_table(scores) if _is_table(scores) else None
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
        if eligible is not None:
            fitted = replace(fitted, settings={"counts_objections": True})
        if fitted.threshold is None:
            warnings.warn(shortfall(fitted), stacklevel=2)
        return fitted

    def probability(self, scores: Any) -> Floats:
        """Return the chance that each answer is incorrect.

        Args:
            scores: A score per answer; or a table, if it was fitted on one.

        Returns:
            An array of chances. The class has an example.

        Raises:
            UsageError: If a score is missing.
        """
        return np.asarray(np.interp(self._values(scores), *np.array(self.curve).T))

    def _values(self, scores: Any) -> Floats:
        if self.learned is None or not (isinstance(scores, Features) or _is_table(scores)):
            return as_scores(scores)
        table = scores if isinstance(scores, Features) else Features.of_table(scores)
        if (self.learned.words and table.words is None) or (self.learned.probe and table.states is None):
            read = "the wording" if self.learned.words else "hidden states"
            raise UsageError(f"This calibration also reads {read}. Use it through Scorer(calibration=...).")
        if lacking := self.learned.lacking(table):
            raise UsageError(
                f"The table lacks values of {', '.join(lacking)}, which the fit never saw missing."
            )
        return self.learned(table)

    def accepts(self, scores: Any) -> Bools:
        """Return True to answer and False to abstain, for each of the `scores`.

        It raises as `probability` does.
        """
        if self.adaptive:
            raise UsageError(
                "An adaptive calibration decides from the samples in their order, not from a final score. "
                "Use it through Scorer(calibration=...), or calibrate without --adaptive."
            )
        return np.asarray(self._values(scores) <= (-np.inf if self.threshold is None else self.threshold))

    def save(self, path: str | Path) -> None:
        """Write it to `path` as JSON. Raises UsageError if that fails."""
        stored = {"kind": _KIND, "format": FORMAT} | asdict(self)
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
            loaded = TypeAdapter(cls).validate_python(stored)
        except (AttributeError, KeyError, TypeError):
            raise UsageError(f"{path} is damaged. {cure}") from None
        except ValidationError as error:
            raise UsageError(f"{path} is damaged at '{error.errors()[0]['loc'][0]}'. {cure}") from None
        if loaded.learned and not loaded.learned.is_whole:
            raise UsageError(f"{path} is damaged at 'learned'. {cure}")
        if not loaded.curve:
            raise UsageError(f"{path} is damaged at 'curve'. {cure}")
        if loaded.flaw:
            log.warning(
                f"{path} decides as before, but {loaded.flaw}. Please calibrate again, which is free: run "
                "'llm-uq calibrate' on its run folder."
            )
        return loaded


def _eligible_rows(eligible: Any, count: int) -> Bools:
    flags = np.ones(count, dtype=bool) if eligible is None else np.asarray(eligible)
    if flags.shape != (count,) or not np.isin(flags, (0, 1)).all():
        raise UsageError(f"'eligible' must have True or False for each of the {count:,} questions.")
    return flags.astype(bool)


def _is_table(scores: Any) -> bool:
    first = scores[0] if isinstance(scores, list | tuple) and scores else 0
    return isinstance(scores, Mapping) or getattr(scores, "ndim", 1 + np.ndim(first)) == 2


def shortfall(calibration: Calibration) -> str:
    """Say why nothing is accepted, and what would work."""
    reach = calibration.supported_error
    if calibration.fallback:
        return (
            f"On these {calibration.questions:,} questions, even the fallback cannot be shown to meet a "
            f"bound of {100 * calibration.max_error:g}%, so every question is sent on and nothing is "
            f"promised. The best that can be had is {f'--max-error {reach}' if reach else 'no bound at all'}."
        )
    fewest = math.ceil(fewest_accepted(calibration.max_error, calibration.confidence))
    cure = "More questions, a better score or a better model would lower that."
    if calibration.questions <= fewest * (2 if calibration.learned else 1):
        cure = "No score could do much better on so few: label more questions."
    return (
        f"These {calibration.questions:,} questions cannot support an error of at most "
        f"{100 * calibration.max_error:g}% with {100 * calibration.confidence:g}% confidence, so every "
        f"{calibration.unit} is declined. They support "
        f"{f'a max_error of {reach}' if reach else 'no bound at all'}. {cure}"
    )


def fixed_candidates(scores: Floats, incorrect: Bools) -> Candidates:
    pilot, test = split_pilot(len(scores))
    thresholds = np.unique(scores)
    accepted, errors = (
        np.searchsorted(np.sort(part), thresholds, side="right")
        for part in (scores[test], scores[test][incorrect[test]])
    )
    return Candidates(thresholds, Counts(len(test), accepted, errors), scores[pilot])


def fit_fixed(scores: Floats, incorrect: Bools, max_error: float, confidence: float) -> Calibration:
    _check(len(scores), max_error, confidence)
    curve = fit_risk_curve(scores, incorrect)
    return _certify(fixed_candidates(scores, incorrect), max_error, confidence, curve)


def fit_learned(features: Features, incorrect: Bools, max_error: float, confidence: float) -> Calibration:
    """Learn a score on half of the questions, and certify it on the rest.

    The questions that fit the score do not certify it.
    """
    _check(len(features), max_error, confidence)
    learned, unseen = learn_from_half(features, incorrect)
    values = learned(features[unseen])
    labels = incorrect[unseen]
    fitted = _certify(
        fixed_candidates(values, labels), max_error, confidence, fit_smooth_risk_curve(values, labels)
    )
    return replace(fitted, questions=len(features), score="learned", learned=learned)


def fit_parts(
    scores: Floats,
    incorrect: Bools,
    units: Ints,
    max_error: float,
    confidence: float,
    weights: Floats | None = None,
) -> Calibration:
    """Fit a calibration that decides on each sentence or field.

    `units` say which question each sentence belongs to. Without `weights`, a question has one answer.
    """
    questions = len(np.unique(units))
    _check(questions, max_error, confidence)
    weights = part_weights(units, units) if weights is None else weights
    candidates = part_candidates(scores, incorrect, units, weights)
    fitted = _certify(candidates, max_error, confidence, fit_risk_curve(scores, incorrect))
    return replace(fitted, questions=questions, unit="sentence")


def adaptive_candidates(
    dissents: Bools, incorrect: Bools, supports: Bools | None
) -> tuple[Candidates, Prior, list[StoppingRule]]:
    """Replay each stopping rule on the recorded samples (a row per question)."""
    n = dissents.shape[1]
    if n > _MOST_ADAPTIVE:
        raise UsageError(f"Adaptive sampling takes up to {_MOST_ADAPTIVE} samples per question, not {n}.")
    pilot, test = split_pilot(len(dissents))
    prior = Prior.fit(dissents[pilot])
    rules = [stopping_rule(prior, n, allowed) for allowed in range(n + 1)]
    accepts = np.array([rule.replay(dissents, supports)[0][test] for rule in rules])
    errors = (accepts & incorrect[test]).sum(axis=1)
    shares = dissents[pilot].sum(axis=1) / n
    counts = Counts(len(test), accepts.sum(axis=1), errors)
    return Candidates(np.arange(n + 1) / n, counts, shares), prior, rules


def fit_adaptive(
    dissents: Bools, incorrect: Bools, max_error: float, confidence: float, supports: Bools | None = None
) -> Calibration:
    """Certify a stopping rule. With `supports`, an answer also needs a supporter among the samples drawn."""
    _check(len(dissents), max_error, confidence)
    n = dissents.shape[1]
    candidates, prior, rules = adaptive_candidates(dissents, incorrect, supports)
    fitted = _certify(candidates, max_error, confidence, [])
    rule = stopping_rule(prior, n, -1) if fitted.threshold is None else rules[round(fitted.threshold * n)]
    _, drawn, dissenters = rule.replay(dissents, supports)
    curve = fit_risk_curve(prior.forecast(drawn, dissenters, n), incorrect)
    return replace(fitted, curve=curve, score="dissent", adaptive=Adaptive(prior, rule))


def decide(
    calibration: Calibration, values: Floats | Bools, supports: Bools | None = None, samples: int = 0
) -> tuple[Floats, Bools, Ints]:
    """Give each answer's risk, whether it is accepted, and the samples used, live or in a replay.

    `values` has a score per answer, from so many `samples`. For adaptive sampling it has a row of dissents,
    beside its `supports`.
    """
    if calibration.adaptive is None:
        return calibration.probability(values), calibration.accepts(values), np.full(len(values), samples)
    accepted, drawn, dissenters = calibration.adaptive.rule.replay(values.astype(bool), supports)
    forecast = calibration.adaptive.prior.forecast(drawn, dissenters, values.shape[1])
    return calibration.probability(forecast), accepted, drawn


def _check(questions: int, max_error: float, confidence: float) -> None:
    for name, value in (("max_error", max_error), ("confidence", confidence)):
        if not 0 < value < 1:
            raise UsageError(f"{name} is {value}, but must be a share between 0 and 1, such as 0.2 for 20%.")
    if questions < 2:
        raise UsageError(f"Calibration needs judged questions, several hundred at best; it got {questions}.")


def _certify(
    candidates: Candidates, max_error: float, confidence: float, curve: list[tuple[float, float]]
) -> Calibration:
    threshold = candidates.certify(max_error, confidence)
    supported = candidates.lowest_supported(max_error, confidence) if threshold is None else max_error
    questions = round(candidates.tests.tested) + len(candidates.pilot_scores)
    return Calibration(max_error, confidence, questions, threshold, supported, curve)
