"""Check an answer's sentences against one premise: a sample, or the context."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Literal

from llm_uq.entailment.entailer import Entailer, Pair, Support
from llm_uq.entailment.support.covering import MOST_SENTENCES, Covering
from llm_uq.entailment.support.excerpts import SIZE, Pieces
from llm_uq.entailment.support.pieces import Excerpt
from llm_uq.entailment.support.windows import ShortWindows, Span
from llm_uq.hashing import digest

_CHARACTERS_PER_PAIR = 400


@dataclass(frozen=True)
class Check:
    """A check sets an answer's parts against one premise.

    With `best_windows`, a sentence meets only so many short windows of the premise. Otherwise it meets the
    whole premise, or with `excerpts` the parts that bear on it: "wide" ones are one excerpt, and "covering"
    ones a few whole sentences, at most `best_windows`. `asking` is the prompt of an LLM that checks.
    """

    question: str
    premise: str
    parts: tuple[str, ...]
    best_windows: int | None = None
    asking: str = ""
    excerpts: Literal["wide", "covering"] | None = None

    @cached_property
    def key(self) -> str:
        how = [self.excerpts] if self.excerpts else []
        return digest(self.premise, self.parts, self.best_windows, self.asking, *how)

    @property
    def cost(self) -> int:
        """Return about how many pairs of short answers take as long."""
        read = min(len(self.premise), SIZE) if self.excerpts else len(self.premise)
        return len(self.parts) * (1 + read // _CHARACTERS_PER_PAIR)


@dataclass(frozen=True)
class _SpannedPair:
    """A pair for the backend.

    `span` is the part of the premise that it stands for; None for the whole.
    """

    sentence: int
    pair: Pair
    span: Span | None


def run_checks(entailer: Entailer, checks: Sequence[Check]) -> list[list[Support] | None]:
    """Return, for each check, the support of every sentence; None if the backend could not tell for one."""
    premises = _Premises()
    shown = [list(premises.shown(check)) for check in checks]
    found = entailer.support([[each.pair for each in pairs] for pairs in shown])
    return [_by_sentence(*each) for each in zip(checks, shown, found, strict=True)]


def pairs_of(checks: Sequence[Check]) -> list[Pair]:
    """Return what a backend would be asked for these checks."""
    premises = _Premises()
    return [each.pair for check in checks for each in premises.shown(check)]


class _Premises:
    """Premises indexes each premise once, however many checks have it."""

    def __init__(self) -> None:
        self._windows, self._pieces, self._covering = cache(ShortWindows), cache(Pieces), cache(Covering)

    def shown(self, check: Check) -> Iterator[_SpannedPair]:
        for place, sentence in enumerate(check.parts):
            if check.best_windows or check.excerpts:
                for view in self._views(check, sentence):
                    yield _SpannedPair(place, Pair(check.question, view.text, sentence), view.span)
            else:
                yield _SpannedPair(place, Pair(check.question, check.premise, sentence), None)

    def _views(self, check: Check, sentence: str) -> list[Excerpt]:
        if check.excerpts == "covering":
            most = min(check.best_windows or MOST_SENTENCES, MOST_SENTENCES)
            return self._covering(check.premise).premises(sentence, most)
        if check.best_windows:
            windows = self._windows(check.premise)
            spans = windows.nearest(sentence, check.best_windows)
            return [Excerpt(windows.joined(spans), spans[0])]
        return self._pieces(check.premise).views(sentence)


def _by_sentence(
    check: Check, shown: Sequence[_SpannedPair], found: Sequence[Support | None]
) -> list[Support] | None:
    told: dict[int, list[Support]] = defaultdict(list)
    for each, support in zip(shown, found, strict=True):
        if support is None:
            return None
        told[each.sentence].append(_round_support(support, each.span))
    combine = _strongest_of_each if check.excerpts == "covering" else _least_neutral
    return [combine(views) for views in told.values()]


def _least_neutral(views: Sequence[Support]) -> Support:
    return max(views, key=lambda view: view.entailment + (view.contradiction or 0))


def _strongest_of_each(views: Sequence[Support]) -> Support:
    """Take the largest entailment and the largest contradiction: a claim may be partly true, partly false."""
    against = [view.contradiction for view in views if view.contradiction is not None]
    entailment = max(view.entailment for view in views)
    return _least_neutral(views)._replace(entailment=entailment, contradiction=max(against, default=None))


def _round_support(found: Support, span: Span | None) -> Support:
    start, end = span or (found.start, found.end)
    contradiction = None if found.contradiction is None else _round(found.contradiction)
    return Support(_round(found.entailment), contradiction, start, end, found.shortened)


def _round(probability: float) -> float:
    """Return all the digits that float32 holds, also of a tiny value: `contradicted` is a ratio of two."""
    return float(f"{probability:.7g}")
