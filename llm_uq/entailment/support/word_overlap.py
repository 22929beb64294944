"""Support for sentences from word overlap: how much of a sentence the premise repeats."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

from llm_uq.entailment.entailer import Sentences, Support
from llm_uq.entailment.support.windows import windows
from llm_uq.text.mentions import find_mentions
from llm_uq.text.words import FUNCTION_WORDS, stems, words

_WINDOW = 8_000
_NAME_OR_NUMBER = 3
# Imagined repeated words in every sentence, so that one new word in three is not as bad as five in fifteen.
_GRACE = 10
# Turns the share of new words into doubt: faithful sentences also have some, and few have over half.
_STEEPNESS = 2
# Errors come in runs, so half of a sentence's doubt is that of its whole answer.
_OF_THE_ANSWER = 0.5
# A sentence with more doubt than this of its own is not excused by the others.
_INEXCUSABLE = 0.5
_ROOT = 5  # ordinary words that begin with the same so many letters count as one

# A span of the premise, and the words in it.
_Window = tuple[int, int, set[str]]


def measure_word_overlap(answers: Sequence[Sentences]) -> list[list[Support | None]]:
    read, weigh = cache(_read), cache(_weights)
    return [_answer(sentences, read, weigh) for sentences in answers]


def _read(premise: str) -> list[_Window]:
    spans = windows(len(premise), _WINDOW)
    said = (set(stems(premise[start:end])) for start, end in spans)
    return [(*span, s | {f"{word[:_ROOT]}-" for word in s}) for span, s in zip(spans, said, strict=True)]


def _weights(sentence: str) -> dict[str, int]:
    found = [(place, word) for place, word in enumerate(words(sentence)) if word.stem not in FUNCTION_WORDS]
    is_alone = len(found) == 1
    exact = {w.stem for place, w in found if w.stem[-1].isdigit() or (w.capital and place) or is_alone}
    ordinary = {f"{word.stem[:_ROOT]}-": 1 for _, word in found if word.stem not in exact}
    return ordinary | dict.fromkeys(exact, _NAME_OR_NUMBER)


def _doubt(new: float, total: float) -> float:
    """Turn the weight of a sentence's new words into doubt, from 0 to 1.

    A very short sentence gets less grace: "Paris" is not half supported by a text without it.
    """
    return float(1 - (1 - new / (total + min(_GRACE, 2 * total))) ** _STEEPNESS) if total else 0.0


class _Shortfall(NamedTuple):
    """The weights of a sentence's words that one window lacks, and whether it gets a unit wrong."""

    missing: list[int]
    is_confused: bool
    start: int
    end: int


def _find_shortfall(sentence: str, weights: dict[str, int], premise: str, window: _Window) -> _Shortfall:
    """Set a sentence against a window. A value counts as there in any unit: "6 PM" for "18:00"."""
    start, end, held = window
    restated = set[str]()
    is_confused = False
    for value in (each for each in find_mentions(sentence).distinct if each.has_unit):
        stated = find_mentions(premise[start:end]).values
        if any(each.has_unit and value.same_as(each) for each in stated):
            restated.update(form for word in stems(value.text) for form in (word, f"{word[:_ROOT]}-"))
        elif not any(value.same_as(each) for each in stated):
            is_confused = is_confused or any(map(value.is_confused_with, stated))
    missing = [weight for word, weight in weights.items() if word not in held and word not in restated]
    return _Shortfall(missing, is_confused, start, end)


def _answer(
    sentences: Sentences, read: Callable[[str], list[_Window]], weigh: Callable[[str], dict[str, int]]
) -> list[Support | None]:
    shortfalls, totals = [], []
    for _, premise, sentence in sentences:
        weights = weigh(sentence)
        in_each = (_find_shortfall(sentence, weights, premise, window) for window in read(premise))
        shortfalls.append(min(in_each, key=lambda each: sum(each.missing)))
        totals.append(sum(weights.values()))
    overall = _doubt(sum(sum(each.missing) for each in shortfalls), sum(totals))
    found: list[Support | None] = []
    for (missing, is_confused, start, end), total in zip(shortfalls, totals, strict=True):
        own = _doubt(sum(missing), total)
        doubt = (1 - _OF_THE_ANSWER) * own + _OF_THE_ANSWER * overall
        if own > _INEXCUSABLE:
            doubt = max(doubt, own)
        # To replace a name or a number is to contradict; other new words are merely unsupported.
        replaced = sum(weight for weight in missing if weight > 1) / max(sum(missing), 1)
        found.append(
            Support(0.0, 1.0, start, end) if is_confused else Support(1 - doubt, doubt * replaced, start, end)
        )
    return found
