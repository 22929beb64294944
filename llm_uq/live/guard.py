"""Apply a calibration to new answers."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.special import expit

from llm_uq.entailment.relations import Relations
from llm_uq.errors import UsageError
from llm_uq.hashing import digest
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.methods.calculator import ScoreValues
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.features import OF_LOGPROBS, FeatureRows
from llm_uq.methods.scores import dissents
from llm_uq.methods.states import OTHER_WEIGHTS, StateRows
from llm_uq.methods.table import (
    ANSWER_LOGPROBS,
    LEARNED,
    PROBE,
    RIVALS,
    inputs_read,
    reads_samples,
    unfitted_scores,
)
from llm_uq.methods.tokens import TOP_LOGPROBS_READ
from llm_uq.recipe.conditions import Conditions
from llm_uq.recipe.objections import UNSUPPORTED, needs_support, supports, why_declined
from llm_uq.recipe.sources.table import FALLBACK_ANSWER, sources_read_by
from llm_uq.recipe.verdict import Decision
from llm_uq.records import Answers
from llm_uq.stats.calibration.fitting import Calibration, decide, shortfall
from llm_uq.terminal import log


class Guard:
    """A guard applies a calibration: it says which answers, sentences or fields are accepted."""

    def __init__(self, calibration: Calibration, given_scores: Sequence[str] = ()) -> None:
        if calibration.score is None:
            raise UsageError("This calibration does not name its score. Pass score=... to Calibration.fit.")
        if calibration.threshold is None:
            log.warning(shortfall(calibration))
        self.calibration = calibration
        self.conditions = Conditions.of(calibration)
        (self.score,) = self.conditions.keys_of([calibration.score], given_scores)
        self.by_part = calibration.unit != "answer"
        # It is the same for every service that loads this calibration.
        self.identity = calibration.settings.get("identity") or digest(
            calibration.threshold, calibration.max_error, calibration.curve, calibration.settings
        )
        # The scores that must be computed for it.
        self.scores = [self.score]
        if calibration.learned:
            names = self.conditions.scores or [*calibration.learned.scores, LEARNED]
            self.scores = self.conditions.keys_of(names, given_scores)
        self.needs_support = needs_support(self.scores, self.conditions.kind)
        self.helper_sources = [source for source in sources_read_by(self.scores) if source.asks == "helpers"]
        self.helper_sources += [FALLBACK_ANSWER] if calibration.fallback else []
        # Whether the promise is about all answers given, the fallback's too.
        self.promises_all = calibration.fallback and calibration.threshold is not None

    @property
    def listed_logprobs(self) -> int:
        """Return how many log-probs per token of the judged answer its decision reads: 0 for none."""
        learned = self.calibration.learned
        reads = inputs_read([key for key in self.scores if not learned or key in learned.scores])
        if RIVALS in reads:
            return max(TOP_LOGPROBS_READ, self.conditions.recipe.get("top_logprobs") or 0)
        columns = [column.name for column in learned.columns] if learned else []
        return int(ANSWER_LOGPROBS in reads or any(name in OF_LOGPROBS for name in columns))

    def check_samples(self, count: int) -> None:
        calibrated = self.conditions.sampling.get("n", count)
        if reads_samples(self.scores) and calibrated != count:
            raise UsageError(
                f"The calibration was made with a number of samples of {calibrated}, but this uses {count}, "
                f"so its risks and its promise would not hold. Give as many, or calibrate on a run with this "
                f"number."
            )

    def check_helper_samples(self, counts: Mapping[str, int]) -> None:
        """Refuse another number of replies from a source than the calibrated one. With none, it declines."""
        for source in self.helper_sources:
            count = counts.get(source.name)
            calibrated = self.conditions.helper(source.name).count
            if count and calibrated and count != calibrated:
                raise UsageError(
                    f"The calibration was made with {calibrated} {source.name} samples, but this uses "
                    f"{count}, "
                    "so its risks and its promise would not hold. Give as many, or calibrate on a run with "
                    "this number."
                )

    def add_fitted(self, question: str, answers: Answers, scored: ScoreValues) -> None:
        """Add the scores whose weights the calibration holds."""
        if (learned := self.calibration.learned) is None:
            return
        states = StateRows(self.conditions.probed_weights)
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

    def decide_parts(
        self, scores: Mapping[str, Sequence[float | None]], count: int
    ) -> list[tuple[float | None, bool]]:
        """Return each sentence's or field's risk, and whether it is kept. One without the score is not."""
        values = scores.get(self.score, [None] * count)
        filled = [value or 0.0 for value in values]
        risks = self.calibration.probability(filled).tolist()
        accepted = self.calibration.accepts(filled).tolist()
        decided = zip(values, risks, accepted, strict=True)
        return [(None, False) if value is None else (risk, is_kept) for value, risk, is_kept in decided]

    def decide(
        self,
        reading: AnswerParser,
        answers: Answers,
        relations: Relations,
        evidence: Evidence,
        scored: ScoreValues,
    ) -> Decision:
        """Decide on a whole answer."""
        if not self.conditions.has_kind(reading.kind.name):
            return Decision(None, f"the calibration had no answer of the kind '{reading.kind.name}'")
        supporting = supports(reading, answers, relations) if answers.samples else []
        why_empty = None if self.score in scored.values else f"the score is empty: {scored.empty[self.score]}"
        checks_support = self.needs_support and not (self.by_part or self.calibration.adaptive)
        if reason := why_declined(
            reading, answers, self.scores, why_empty, supporting if checks_support else None
        ):
            return Decision(None, reason)
        if self.by_part:
            kept = [is_kept for _, is_kept in self.decide_parts(scored.parts, 1)]
            doubts = f"{kept.count(False)} of {len(kept)} {self.calibration.unit}s are doubtful"
            return Decision(None, None if all(kept) else doubts)
        values = np.array([scored.values[self.score]])
        padded = None
        samples = len(supporting)
        if self.calibration.adaptive:
            # Samples after the rule has stopped are never read, so those not drawn may be anything.
            samples = len(self.calibration.adaptive.rule.rows) - 1
            values, padded = np.zeros((2, 1, samples), dtype=bool)
            values[0, : len(supporting)] = dissents(np.asarray(evidence.answer_entailment))
            padded[0, : len(supporting)] = list(map(bool, supporting))
        (risk,), (is_accepted,), (drawn,) = decide(self.calibration, values, padded, samples)
        if self.calibration.adaptive and drawn == samples and not any(supporting):
            return Decision(None, UNSUPPORTED)
        if self.calibration.threshold is None:
            return Decision(float(risk), "the calibration supports no threshold for its bound")
        return Decision(
            float(risk), None if is_accepted else "the score is above the calibration's threshold"
        )
