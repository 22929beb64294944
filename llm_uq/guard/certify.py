"""The only way from labels to a promise. It replays `decide`, so what is certified is what will run."""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from llm_uq.arrays import Bools
from llm_uq.errors import UsageError
from llm_uq.guard.calibration import Calibration
from llm_uq.guard.guard import Guard
from llm_uq.guard.observation import Observation
from llm_uq.guard.policy import EMPTY_SCORE, NO_CLAIM, Action, Stance, decide
from llm_uq.guard.procedure import CalibrationData, HeldOut, cross_validate
from llm_uq.methods import table
from llm_uq.methods.features import FeatureRows
from llm_uq.methods.states import StateRows
from llm_uq.records import Answers
from llm_uq.stats.calibration.abstention import Candidates, fewest_accepted
from llm_uq.stats.calibration.fallback_promise import SEND_ALL
from llm_uq.stats.calibration.fitting import ScoreRule, Unit
from llm_uq.stats.calibration.part_promise import part_weights

_FEWEST = 10


@dataclass(frozen=True)
class LabelledRow:
    """One answer as a decision meets it, with its labels. A label that is None counts as wrong.

    Attributes:
        group: The same number for a question and its variants, which count as one.
        samples: How many samples it had.
        part_labels: A label for each sentence or field, if any has one.
        fallback_correct: The label of the fallback's answer.
        question: With `answers`, what a fitted score reads. No other score needs the two.
        drawn_at: When it was drawn to be labelled, if more may be drawn for as long as someone likes.
    """

    observation: Observation
    correct: bool | None
    group: int
    samples: int
    part_labels: Sequence[bool | None] = ()
    fallback_correct: bool | None = None
    question: str = ""
    answers: Answers | None = None
    drawn_at: float | None = None


@dataclass(frozen=True)
class Goal:
    """The promise that is wanted.

    Attributes:
        score: The score that decides, and `inputs` those that are computed for it.
        reads_states: Whether a fitted score also reads hidden states.
        part: What the score has a value for besides whole answers, if those parts may be certified.
        adaptive: Whether sampling stops once the decision is settled.
        fallback: Whether the promise is about all answers given, the fallback's too.
    """

    score: str
    inputs: Sequence[str]
    max_error: float = 0.2
    confidence: float = 0.9
    reads_states: bool = False
    part: Unit | None = None
    adaptive: bool = False
    fallback: bool = False


@dataclass
class ExclusionCounts:
    """What became of the rows that were offered for a calibration."""

    unit: Unit = "answer"
    is_traffic: bool = False
    repeats: int = 0
    # Rows that share an instruction, and are told apart by their passages.
    by_passage: int = 0
    unanswered: int = 0
    unjudged: int = 0
    # Recorded exchanges with no label, and those whose label is not known to have been picked at random.
    without_feedback: int = 0
    not_random: int = 0
    # Random labels that no new promise may rest on, by the reason.
    set_aside: Counter[str] = field(default_factory=Counter)
    # Answers whose support is unknown, for want of pairs. The worst is assumed of them.
    unchecked: int = 0
    # Questions whose fallback answer is missing, unjudged or faulty. It counts as wrong.
    without_fallback: int = 0
    declined: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class Replay:
    """The labelled rows as arrays, once the decision has been replayed on each.

    `reply_counts` says how many replies an answer has from each source that the score reads, and `weights`
    is the fingerprint of the model whose hidden states were read.
    """

    data: CalibrationData
    account: ExclusionCounts
    reply_counts: dict[str, int]
    weights: str | None = None

    def lowest_bound(self, confidence: float) -> tuple[float, float] | None:
        """Give the lowest bound that these rows support, and the share of them that it accepts."""
        return next(iter(self.trade_off(self.data.candidates(), confidence)), None)

    def trade_off(self, candidates: Candidates, confidence: float) -> list[tuple[float, float]]:
        eligible = 1 if self.data.fallback_incorrect is not None else float(self.data.eligible.mean())
        return [(bound, share * eligible) for bound, share in candidates.trade_off(confidence)]


@dataclass(frozen=True)
class Certificate:
    """A new rule, and what was found while making it.

    `trade_off` holds (bound, share answered). `usable` questions were not declined outright. The bound takes
    about `needed` questions like these, and `fewest` even if none is wrong.
    """

    rule: ScoreRule
    replay: Replay
    held_out: HeldOut
    trade_off: list[tuple[float, float]]
    usable: int
    needed: int | None
    fewest: int


def certify(rows: Iterable[LabelledRow], goal: Goal, account: ExclusionCounts) -> Certificate:
    """Find the threshold that keeps the promise, and check the whole procedure on unseen questions."""
    replayed = replay(rows, goal, account)
    data = replayed.data
    rule = replace(data.fit(goal.max_error, goal.confidence), score=str(goal.score), unit=account.unit)
    candidates = data.candidates()
    return Certificate(
        rule=rule,
        replay=replayed,
        held_out=cross_validate(data, goal.max_error, goal.confidence),
        trade_off=replayed.trade_off(candidates, goal.confidence),
        usable=data[data.eligible].questions,
        needed=_count_needed(candidates, rule),
        fewest=_count_fewest(rule),
    )


def replay(rows: Iterable[LabelledRow], goal: Goal, account: ExclusionCounts) -> Replay:
    """Find which rows the decision leaves to their scores. What is left out is added to the `account`."""
    features = FeatureRows(StateRows() if goal.reads_states else None)
    listed = []
    for row in rows:
        if goal.score in table.FITTED:
            features.add(row.question, row.answers)
        listed.append(replace(row, question="", answers=None))
    if is_open := any(row.drawn_at is not None for row in listed):
        if goal.fallback:
            raise UsageError("--fallback needs labels of both models' answers to every question of a run.")
        # Each draw is evidence of its own, and the test reads them in their order.
        ranks = np.argsort(np.argsort([row.drawn_at or 0 for row in listed], kind="stable"))
        listed = [replace(row, group=int(rank)) for row, rank in zip(listed, ranks, strict=True)]
    if goal.part and any(label is not None for row in listed for label in row.part_labels):
        account.unit = goal.part
        replayed = _replay_parts(listed, goal, account)
    else:
        replayed = _replay_answers(listed, features, goal, account)
    return replace(replayed, data=replace(replayed.data, is_open=is_open))


def _trial_guard(goal: Goal, threshold: float, unit: Unit = "answer") -> Guard:
    """Make a guard for the goal's score whose threshold accepts every value, or none."""
    trial = Calibration(
        goal.max_error,
        goal.confidence,
        0,
        threshold,
        None,
        [(0, 0)],
        goal.score,
        unit=unit,
        fallback=goal.fallback,
    )
    return Guard(trial, [goal.score], also_reading=goal.inputs)


def _replay_answers(
    rows: Sequence[LabelledRow], features: FeatureRows, goal: Goal, account: ExclusionCounts
) -> Replay:
    places = _one_of_each_group(rows)
    account.repeats += len(rows) - len(places)
    chosen = [rows[place] for place in places]
    lenient = _trial_guard(goal, math.inf)
    without_states = features.states.missing if features.states and goal.score == table.PROBE else {}
    refusals = [
        _why_ineligible(rows[place], lenient, goal, account) or without_states.get(place) for place in places
    ]
    account.declined.update(filter(None, refusals))
    account.unjudged += sum(row.correct is None for row in chosen)
    eligible = np.array([refusal is None for refusal in refusals], dtype=bool)
    usable = [row for row, is_eligible in zip(chosen, eligible, strict=True) if is_eligible]
    _require_enough(len(chosen), len(usable), goal, account)
    samples, reply_counts = _count_replies(usable, lenient)

    scores = np.array([[row.observation.scores.get(key, np.nan) for key in goal.inputs] for row in rows])
    # An unjudged answer is wrong, since a judge rambles more where it disagrees.
    incorrect = np.array([not row.correct for row in chosen])
    data = CalibrationData(scores[places], incorrect, eligible, samples)
    if goal.score in table.FITTED:
        inputs = features.beside(goal.inputs, scores)[np.array(places)]
        data = replace(data, features=inputs.states_alone if goal.score == table.PROBE else inputs)
    elif goal.adaptive:
        dissents, supports = np.ones((len(chosen), samples), bool), np.zeros((len(chosen), samples), bool)
        dissents[eligible] = [row.observation.dissents for row in usable]
        supports[eligible] = [list(map(bool, row.observation.supports)) for row in usable]
        data = replace(data, values=dissents, supports=supports)
    else:
        data = replace(data, values=scores[places, 0])
    if goal.fallback:
        data = replace(data, fallback_incorrect=_list_fallback_errors(chosen, goal, account))
    return Replay(data, account, reply_counts, features.states.weights if features.states else None)


def _one_of_each_group(rows: Sequence[LabelledRow]) -> list[int]:
    """Choose one row of each group, since another is no new evidence.

    It is taken at random: the first might always be the easiest variant.
    """
    groups = np.array([row.group for row in rows], dtype=int)
    shuffled = np.random.default_rng(0).permutation(len(rows))
    places: list[int] = shuffled[np.unique(groups[shuffled], return_index=True)[1]].tolist()
    return places if rows and rows[0].drawn_at is not None else sorted(places)


def _why_ineligible(row: LabelledRow, lenient: Guard, goal: Goal, account: ExclusionCounts) -> str | None:
    """Say why an answer would not be accepted even by a threshold that takes every score."""
    observation = replace(row.observation, empty={})
    if goal.score in table.FITTED and not observation.failure:  # it has a value once it is fitted
        observation = replace(observation, scores={**observation.scores, goal.score: 0})
    decision = decide(observation, lenient, ())
    if decision.action is Action.GIVE:
        return None
    # The stopping rule waits for a supporter itself. Where support is unknown, the worst is assumed.
    may_be_supported = goal.adaptive or None in observation.supports
    if may_be_supported and decide(replace(observation, supports=[True]), lenient, ()).action is Action.GIVE:
        if goal.adaptive:
            return None
        account.unchecked += 1
        return "its support is unknown" if row.correct else None
    return decision.reason or NO_CLAIM


def _list_fallback_errors(rows: Sequence[LabelledRow], goal: Goal, account: ExclusionCounts) -> Bools:
    """Say for each row whether sending it on fails to give a right answer under the promise."""
    strict, stance = _trial_guard(goal, SEND_ALL), Stance(has_fallback=True)
    labels = []
    for row in rows:
        is_given = decide(replace(row.observation, failure=None), strict, (), stance).action is Action.GIVE
        labels.append(row.fallback_correct if is_given else None)
    account.without_fallback = labels.count(None)
    if all(row.fallback_correct is None for row in rows):
        raise UsageError(
            "The run has no judged answer of a fallback. Run it again with --fallback-model, or give its "
            "answers file the columns 'fallback_answer' and 'fallback_correct'."
        )
    return np.array([not label for label in labels])


def _replay_parts(rows: Sequence[LabelledRow], goal: Goal, account: ExclusionCounts) -> Replay:
    """Replay the decision on each sentence or field.

    Several answers to one question are all used, and share its weight. A field that the answer lacks is
    nothing to keep. Most are rightly absent, and would flatter the rest.
    """
    lenient = _trial_guard(goal, math.inf, account.unit)
    parts, usable = [], []
    for number, row in enumerate(rows):
        values = row.observation.parts.get(goal.score, ())
        decisions = decide(row.observation, lenient, ()).parts
        for place in range(max(len(values), len(row.part_labels))):
            if place not in row.observation.missing_parts:
                is_kept = place < min(len(values), len(decisions)) and bool(decisions[place].accepted)
                label = row.part_labels[place] if place < len(row.part_labels) else None
                parts.append((values[place] if is_kept else math.nan, label, row.group, number))
        if any(decision.accepted for decision in decisions):
            usable.append(row)
    values_listed, labels, groups, answers = zip(*parts, strict=True)
    scores, units = np.array(values_listed, dtype=float), np.array(groups)
    eligible, is_judged = ~np.isnan(scores), np.array([label is not None for label in labels])
    account.unjudged += int((~is_judged).sum())
    account.declined[EMPTY_SCORE] += int((~eligible).sum())
    _require_enough(len(np.unique(units)), len(np.unique(units[eligible & is_judged])), goal, account)
    samples, reply_counts = _count_replies(usable, lenient)
    incorrect, weights = np.array([not label for label in labels]), part_weights(units, np.array(answers))
    data = CalibrationData(scores, incorrect, eligible, samples, units=units, weights=weights)
    return Replay(data, account, reply_counts)


def _require_enough(distinct: int, usable: int, goal: Goal, account: ExclusionCounts) -> None:
    if usable >= _FEWEST:
        return
    left_out = {
        "repeat an earlier one": account.repeats,
        "have no answers": account.unanswered,
        "have no feedback": account.without_feedback,
        "have a label that was not picked at random": account.not_random,
        **account.set_aside,
    }
    unusable = {
        "are unjudged" if account.unit == "answer" else f"{account.unit}s are unjudged": account.unjudged,
        **{f"are declined because {reason}": count for reason, count in account.declined.items()},
    }
    lost = ", ".join(f"{count:,} {what}" for what, count in (left_out | unusable).items() if count)
    cure = "'llm-uq status' shows what is missing."
    if account.is_traffic:
        cure = (
            "Label replies on the service's page /review, or send labels of a random draw with 'random: "
            "true'."
        )
    raise UsageError(
        f"Calibration needs at least {_FEWEST} different questions with a verdict and the score "
        f"'{goal.score}', and hundreds to be of use. There are too few: {distinct + sum(left_out.values()):,}"
        f"{f', of which {lost}' if lost else ''}. {cure}"
    )


def _count_replies(rows: Sequence[LabelledRow], guard: Guard) -> tuple[int, dict[str, int]]:
    """Give the number of samples that the score reads, and of replies from each of its other sources."""
    samples = (
        _the_number({row.samples for row in rows}, "samples") if table.reads_samples(guard.scores) else 0
    )
    if not samples and table.depends_on_sample_count(guard.scores) and any(row.samples for row in rows):
        raise UsageError(
            "These lengths are also those of samples. Run again with 'dissent' among the scores."
        )
    reply_counts = {}
    for name in (source.name for source in guard.witnesses):
        sizes = {row.observation.reply_counts.get(name, 0) for row in rows}
        reply_counts[name] = _the_number(sizes, f"{name} samples")
    return samples, reply_counts


def _the_number(sizes: set[int], things: str) -> int:
    if len(sizes) > 1:
        raise UsageError(
            f"The questions have from {min(sizes)} to {max(sizes)} {things}, and a score's scale depends on "
            "that number. Calibrate on questions that all have the same."
        )
    return max(sizes, default=0)


def _count_fewest(rule: ScoreRule) -> int:
    """Return the fewest questions that could support the bound.

    So many must be tested, beside a pilot of a twentieth, and for the learned score as many to fit it.
    """
    tested = math.ceil(fewest_accepted(rule.max_error, rule.confidence))
    return math.ceil(tested * 20 / 19) * (2 if rule.learned else 1)


def _count_needed(candidates: Candidates, rule: ScoreRule) -> int | None:
    if (growth := candidates.growth_needed(rule.max_error, rule.confidence)) is None:
        return None
    # An estimate must not contradict what was just found.
    growth = max(growth, 1.25) if rule.threshold is None else min(growth, 1)
    return max(int(float(f"{growth * rule.questions:.2g}")), _count_fewest(rule))
