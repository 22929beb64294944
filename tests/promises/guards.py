"""The guard's promises. Each function is one trial: it calibrates, and says whether the promise broke."""

from functools import cache

import numpy as np

from llm_uq import Calibration
from llm_uq.guard.certify import ExclusionCounts, Goal, LabelledRow, replay
from llm_uq.guard.guard import Guard
from llm_uq.guard.observation import Observation
from llm_uq.guard.policy import decide
from llm_uq.stats.calibration import fitting
from llm_uq.stats.calibration.fallback_promise import FallbackCandidates
from llm_uq.stats.calibration.part_promise import part_weights
from llm_uq.stats.learned.learning import Features
from tests.promises.trials import Trial

BOUND, CONFIDENCE = 0.2, 0.9
# Scores are whole numbers, equally likely. Each has its own chance of error.
RISKS = {
    "smooth": (400, np.linspace(0, 0.7, 500)),
    "ties": (400, np.array([0.1, 0.31, 0.4, 0.5, 0.6])),
    "always just too high": (400, np.full(500, 0.203)),
    "not monotone": (400, np.tile([0.39, 0.02], 20)),
    "30 labels": (30, np.full(500, 0.203)),
    "rare errors": (400, np.append(np.full(194, 0.001), np.ones(6))),
}


def _drawn(random, design):
    size, risks = RISKS[design]
    scores = random.integers(0, len(risks), size)
    return scores.astype(float), random.random(size) < risks[scores], risks


def _verdict(risks, accepted, bound=BOUND, weights=None):
    weights = accepted * (np.ones(len(risks)) if weights is None else weights)
    return Trial(broken=weights @ risks > bound * weights.sum(), is_empty=not accepted.any())


def fixed(random, design, confidence=CONFIDENCE):
    scores, incorrect, risks = _drawn(random, design)
    bound = 0.02 if design == "rare errors" else BOUND
    fitted = fitting.fit_fixed(scores, incorrect, bound, confidence)
    return _verdict(risks, fitted.accepts(np.arange(len(risks))), bound)


def lowest_bound(random, design):
    """The user reads the table of supported bounds, and takes its first."""
    scores, incorrect, risks = _drawn(random, design)
    candidates = fitting.fixed_candidates(scores, incorrect)
    if (bound := candidates.lowest_supported(0, CONFIDENCE)) is None:
        return Trial(broken=False, is_empty=True)
    return _verdict(risks, np.arange(len(risks)) <= candidates.certify(bound, CONFIDENCE), bound)


@cache
def _dissents():
    random = np.random.default_rng(0)
    rates = random.beta(0.4, 0.8, 10_000)
    return random.random((len(rates), 10)) < rates[:, None], rates


def adaptive(random, design):
    dissents, rates = _dissents()
    risks = 0.05 + 0.85 * rates if design == "smooth" else np.full(len(rates), 0.203)
    rows = random.integers(0, len(rates), RISKS[design][0])
    fitted = fitting.fit_adaptive(dissents[rows], random.random(len(rows)) < risks[rows], BOUND, CONFIDENCE)
    return _verdict(risks, fitting.apply_rule(fitted, dissents)[1])


def learned(random, design):
    """Of 20 columns, 18 are noise that a fit can memorise."""

    def table(size):
        values = random.normal(size=(size, 20))
        risks = 1 / (1 + np.exp(1 - 1.5 * values[:, :2].sum(axis=1)))
        return Features.of_table(values), risks if design == "smooth" else np.full(size, 0.203)

    (features, risks), (new, new_risks) = table(600), table(5000)
    fitted = fitting.fit_learned(features, random.random(600) < risks, BOUND, CONFIDENCE)
    return _verdict(new_risks, fitted.accepts(new))


def probe(random, design):
    """There are more weights than the rows that fit them."""

    def table(size):
        states = random.normal(size=(size, 2, 160))
        risks = 1 / (1 + np.exp(1.5 - 2 * (shared := random.normal(size=size))))
        states[:, 1, :40] += shared[:, None]
        features = Features([], np.empty((size, 0)), 0, states=states)
        return features, risks if design == "smooth" else np.full(size, 0.203)

    (features, risks), (new, new_risks) = table(300), table(3000)
    fitted = fitting.fit_learned(features, random.random(300) < risks, BOUND, CONFIDENCE)
    return _verdict(new_risks, fitted.accepts(new))


def replayed(random, design):
    """It goes from labelled rows through the decision. A score of m is wrong with the chance risks[m]."""
    risks, is_grouped = RISKS["ties"][1], design == "repeated questions"
    scores = random.integers(0, 5, 60 if is_grouped else 300)
    wrong = random.random(len(scores)) < risks[scores]
    hidden = wrong & (random.random(len(wrong)) < 0.7) & (design == "unjudged errors")
    rows = [
        LabelledRow(Observation(scores={"g_nll": score}), None if is_hidden else not is_wrong, number, 0)
        for number, (score, is_wrong, is_hidden) in enumerate(zip(scores, wrong, hidden, strict=True))
    ] * (5 if is_grouped else 1)
    if design == "right refusals":  # they are declined, and must not flatter the answers that are given
        refusal = Observation(scores={"g_nll": 1}, objection="the model declined to answer")
        rows += [LabelledRow(refusal, True, 1000 + number, 0) for number in range(300)]
    rule = replay(rows, Goal("g_nll", ["g_nll"]), ExclusionCounts()).data.fit(BOUND, CONFIDENCE)
    guard = Guard(Calibration(**vars(rule) | {"score": "g_nll"}))
    accepted = [bool(decide(Observation(scores={"g_nll": score}), guard, []).accepted) for score in range(5)]
    return _verdict(risks, np.array(accepted))


FALLBACKS = {
    "100 labels": (100, 0.05),
    "a good fallback": (1000, 0.1),
    "a fallback just too weak": (1000, 0.203),
}


def with_a_fallback(random, design):
    """A score is its answer's chance of error. A tenth is sent on whatever the score."""
    size, fallback_error = FALLBACKS[design]
    scores = random.random(size)
    wrong = random.random(size) < scores, random.random(size) < fallback_error
    scores[random.random(size) < 0.1] = np.inf
    threshold = FallbackCandidates.of(scores, *wrong).certify(BOUND, CONFIDENCE)
    if threshold is None:
        return Trial(broken=False, is_empty=True)
    kept = max(threshold, 0)
    return Trial(0.9 * kept**2 / 2 + (1 - 0.9 * kept) * fallback_error > BOUND)


def _sentences(random, design, answers):
    """Each sentence's score, its chance of being wrong, and its answer."""
    is_bad = random.random(answers) < {"a few long answers": 0.01, "errors in runs": 0.2}.get(design, 0)
    lengths = np.ceil(random.lognormal(1.2, 0.8, answers)).astype(int)
    lengths = np.where(is_bad, 60, 2) if design == "a few long answers" else lengths
    units = np.repeat(np.arange(answers), lengths)
    scores = random.random(len(units))
    risks = {
        "a few long answers": np.where(is_bad[units], 0.9, 0.6 * scores),
        "errors in runs": np.where(is_bad[units], 1, 0.005),
        "log-normal lengths": 0.7 * scores,
    }.get(design, np.full(len(units), 0.203))
    return scores, risks, units


@cache
def _all_sentences(design):
    scores, risks, units = _sentences(np.random.default_rng(1), design, 50_000)
    return scores, risks, part_weights(units, units)


def sentences(random, design):
    scores, risks, units = _sentences(random, design, 30 if design == "30 labels" else 150)
    fitted = fitting.fit_parts(scores, random.random(len(risks)) < risks, units, BOUND, CONFIDENCE)
    scores, risks, weights = _all_sentences(design)
    return _verdict(risks, fitted.accepts(scores), weights=weights)
