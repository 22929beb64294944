"""The promise that a report offers as its next step. The function that certifies finds it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from llm_uq.calibrating.assembly import Wish
from llm_uq.calibrating.from_run import preview
from llm_uq.errors import UsageError
from llm_uq.guard.certify import Replay
from llm_uq.pipeline.analysis.evaluation import Evaluation

# A promise is worth having if it allows at most so many errors. It is useful if it accepts so many answers.
_LOOSEST, _USEFUL_SHARE = 0.3, 0.5
_ENOUGH_TO_GIVE_UP = 200


@dataclass(frozen=True)
class _Offer:
    """What one model's labels support. `trade_off` holds (bound, share accepted), the lowest bound first."""

    model: str
    flags: list[str]
    replay: Replay
    trade_off: list[tuple[float, float]]

    @property
    def strength(self) -> tuple[float, float, str]:
        bound, share = self.trade_off[0] if self.trade_off else (1 + self.replay.data.incorrect.mean(), 0)
        return bound, -share, self.model

    @property
    def promise(self) -> tuple[float, float]:
        """Give the lowest bound that accepts a useful share, or else the most that is worth having."""
        worthy = [row for row in self.trade_off if row[0] <= _LOOSEST] or self.trade_off[:1]
        return next((row for row in worthy if row[1] >= _USEFUL_SHARE), max(worthy, key=lambda row: row[1]))


def next_promise(
    evaluation: Evaluation, score: str, things: str, was_chosen: bool = True
) -> tuple[str, list[str] | None]:
    """Say what can be promised, and give the flags of `calibrate` for that, if there is anything."""
    best = min(_offers(evaluation, score), key=lambda offer: offer.strength, default=None)
    if best is None:
        return (
            "Too few answers can be accepted for any promise. Label more questions, or take a stronger model",
            None,
        )
    whose = f" of {best.model}" if "--model" in best.flags else ""
    # A bound above the error of all answers says nothing.
    if not best.trade_off or best.trade_off[0][0] > max(_LOOSEST, best.replay.data.incorrect.mean()):
        return f"The answers{whose} support no promise. {_what_would_help(best)}", None
    bound, share = best.promise
    promise = f"at most {bound:.0%} errors, on about {share:.0%} of the {things}{whose}"
    if bound > _LOOSEST:
        said = f"{_what_would_help(best)}. Today's labels support only a weak promise, of {promise}"
    else:
        said = (
            f"Promise {promise}"
            + " (strictly, on other questions than those that chose the score)" * was_chosen
        )
    return said, ["--score", score, "--max-error", f"{bound:g}", *best.flags]


def _offers(evaluation: Evaluation, score: str) -> Iterator[_Offer]:
    """Try each model, and each of its sets apart if their kinds differ."""
    run, wish = evaluation.run, Wish(score=score)
    judge = evaluation.judge if evaluation.errors.empty else run.judge_of_labels()
    has_one_kind = len({frozenset(cell.kinds) for cell in run.cells}) == 1
    choices = dict.fromkeys((cell.model, None if has_one_kind else cell.dataset) for cell in run.cells)
    for model, dataset in choices:
        flags = ["--model", model] if len({name for name, _ in choices}) > 1 else []
        flags += ["--dataset", dataset] if dataset else []
        if evaluation.errors.empty and judge is not run.judges[0]:
            flags += ["--judge", evaluation.judge.settings.title]
        if run.trusts_judges and not run.config.trust_judge:
            flags.append("--trust-judge")
        with suppress(UsageError):  # too few of its answers are usable
            replay = preview(run, wish, model, dataset, judge)
            trade_off = replay.trade_off(replay.data.candidates(), wish.confidence)
            yield _Offer(model, flags, replay, [row for row in trade_off if row[1] > 0])


def _what_would_help(offer: _Offer) -> str:
    data = offer.replay.data
    growth = data.candidates().growth_needed(_LOOSEST, Wish().confidence)
    if growth is None and data.questions < _ENOUGH_TO_GIVE_UP:
        return (
            f"It takes about {_ENOUGH_TO_GIVE_UP} labels to tell whether any could be had. Label more "
            "questions"
        )
    if growth is None:
        return (
            f"More labels would not give a promise of {_LOOSEST:.0%} errors, since even the surest answers "
            "are wrong more often. That takes a stronger model, or a second model's opinion"
        )
    more = math.ceil((max(growth, 1.25) - 1) * data.questions / 10) * 10
    return f"About {more:,} more labelled questions would give a promise of {_LOOSEST:.0%} errors"
