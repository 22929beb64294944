"""What holds of the decision, whatever the evidence."""

from dataclasses import replace

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from llm_uq import Calibration
from llm_uq.guard.certify import ExclusionCounts, Goal, LabelledRow, certify
from llm_uq.guard.guard import Guard
from llm_uq.guard.observation import FallbackOutcome, Observation
from llm_uq.guard.policy import Action, Stance, decide
from llm_uq.stats.calibration.fitting import fit_adaptive

GRID = np.linspace(0, 1, 400)
PLAIN = Calibration.fit(GRID, GRID > 0.5, 0.1, score="dissent", eligible=np.ones(400))
_DISSENTS = np.random.default_rng(0).random((400, 4)) < GRID[:, None]
GUARDS = [
    None,
    Guard(PLAIN),
    Guard(replace(PLAIN, threshold=None)),
    Guard(replace(PLAIN, fallback=True)),
    Guard(replace(PLAIN, fallback=True, threshold=None)),
    Guard(replace(PLAIN, unit="sentence", score="unsupported")),
    Guard(Calibration(**vars(fit_adaptive(_DISSENTS, GRID > 0.7, 0.2, 0.9)))),
]

shares, rarely = st.floats(0, 1), lambda value: st.sampled_from([None, None, None, value])
observations = st.builds(
    Observation,
    failure=rarely("scoring failed"),
    scores=st.just({}) | st.fixed_dictionaries({"dissent": shares, "unsupported": shares}),
    parts=st.fixed_dictionaries({"unsupported": st.lists(st.none() | shares, min_size=1, max_size=3)}),
    objection=rarely("the answer is empty"),
    claims_nothing=rarely(True).map(bool),
    supports=st.lists(st.booleans(), min_size=4, max_size=4),
    dissents=st.lists(st.booleans(), min_size=4, max_size=4),
    against=st.sampled_from([(), ("1 of 4 samples says otherwise",)]),
    in_favour=st.sampled_from([(), ("4 of 4 samples agree",)]),
    fallback=st.sampled_from(
        [
            None,
            FallbackOutcome(),
            FallbackOutcome(failure="it is down"),
            FallbackOutcome(objection="it was cut off"),
        ]
    ),
)
stances = st.builds(Stance, *[st.booleans()] * 4)
coverages = st.sampled_from([None, [], ["The alarm went off."]])


@settings(max_examples=1000)
@given(observations, st.sampled_from(GUARDS), coverages, stances)
def test_accepted_implies_covered(observation, guard, uncovered, stance):
    decision = decide(observation, guard, uncovered, stance)
    claims = [decision.accepted, decision.risk is not None]
    claims += [part.accepted or part.risk is not None for part in decision.parts]
    if any(claims):
        assert decision.covered and uncovered == [] and guard is not None
    if decision.accepted:
        assert guard.calibration.threshold is not None
        assert not (observation.fallback if decision.gives_fallback else observation).objection
    assert decision.accepted == {"accepted": True, "declined": False}.get(decision.verdict)
    assert decision.action is not Action.SEND_ON or (stance.has_fallback and observation.fallback is None)
    assert decision.why.endswith(".") and len(decision.why) > 1


@settings(max_examples=300)
@given(observations, st.sampled_from(GUARDS[1:]))
def test_a_calibration_that_does_not_cover_declines_just_what_it_would_have(observation, guard):
    covered, void = decide(observation, guard, []), decide(observation, guard, ["The alarm went off."])
    assert (covered.accepted is False) == (void.accepted is False)


@settings(max_examples=300)
@given(
    observations, st.sampled_from(GUARDS[1:]), coverages.filter(lambda reasons: reasons is not None), stances
)
def test_failing_closed_gives_only_accepted_answers(observation, guard, uncovered, stance):
    decision = decide(observation, guard, uncovered, replace(stance, declines_unaccepted=True))
    assert decision.action is not Action.LEAVE_UNCHECKED


@settings(max_examples=15)
@given(st.lists(observations, min_size=30, max_size=30), st.booleans(), st.booleans())
def test_the_arrays_that_are_certified_decide_as_the_decision_does(odd, adaptive, fallback):
    fallback &= not adaptive
    usual = [
        Observation(
            scores={"dissent": dissents.mean()},
            supports=~dissents,
            dissents=dissents,
            fallback=FallbackOutcome(),
        )
        for dissents in _DISSENTS
    ]
    met = [*odd, *(replace(o, supports=o.supports.tolist(), dissents=o.dissents.tolist()) for o in usual)]
    rows = [LabelledRow(o, not any(o.dissents[:2]), n, 4, fallback_correct=True) for n, o in enumerate(met)]
    goal = Goal("dissent", ["dissent"], 0.3, adaptive=adaptive, fallback=fallback)
    certificate = certify(rows, goal, ExclusionCounts())
    guard = Guard(Calibration(**vars(certificate.rule)))
    live = [decide(observation, guard, []).action is Action.GIVE for observation in met]
    assert certificate.replay.data.decisions(certificate.rule)[1].tolist() == live and any(live)
