"""Support for sentences from word overlap: how much of a sentence the premise repeats."""

from collections.abc import Callable, Sequence
from functools import cache

from llm_uq.entailment.entailer import Sentences, Support
from llm_uq.entailment.support.windows import windows
from llm_uq.text.numbers import is_number
from llm_uq.text.words import FUNCTION_WORDS, stems, words

_WINDOW = 8_000
_NAME_OR_NUMBER = 3
# Imagined repeated words in every sentence, so that one new word in three is not as bad as five in fifteen.
_GRACE = 10
# Turns the share of new words into doubt: faithful sentences also have some, and few have over half.
_STEEPNESS = 2
# Errors come in runs, so half of a sentence's doubt is that of its whole answer.
_OF_THE_ANSWER = 0.5
_ROOT = 5  # ordinary words that begin with the same so many letters count as one

_Windows = list[tuple[int, int, set[str]]]


def measure_word_overlap(answers: Sequence[Sentences]) -> list[list[Support | None]]:
    read, weigh = cache(_read), cache(_weights)
    return [_answer(sentences, read, weigh) for sentences in answers]


def _read(premise: str) -> _Windows:
    spans = windows(len(premise), _WINDOW)
    said = (set(stems(premise[start:end])) for start, end in spans)
    return [(*span, s | {f"{word[:_ROOT]}-" for word in s}) for span, s in zip(spans, said, strict=True)]


def _weights(sentence: str) -> dict[str, int]:
    found = [(place, word) for place, word in enumerate(words(sentence)) if word.stem not in FUNCTION_WORDS]
    is_alone = len(found) == 1
    exact = {w.stem for place, w in found if is_number(w.stem) or (w.capital and place) or is_alone}
    ordinary = {f"{word.stem[:_ROOT]}-": 1 for _, word in found if word.stem not in exact}
    return ordinary | dict.fromkeys(exact, _NAME_OR_NUMBER)


def _doubt(new: float, total: float) -> float:
    """Turn the weight of a sentence's new words into doubt, from 0 to 1.

    A very short sentence gets less grace: "Paris" is not half supported by a text without it.
    """
    return float(1 - (1 - new / (total + min(_GRACE, 2 * total))) ** _STEEPNESS) if total else 0.0


def _answer(
    sentences: Sentences, read: Callable[[str], _Windows], weigh: Callable[[str], dict[str, int]]
) -> list[Support | None]:
    rows = []
    for _, premise, sentence in sentences:
        weights = weigh(sentence)
        new = (([w for word, w in weights.items() if word not in held], a, b) for a, b, held in read(premise))
        rows.append((*min(new, key=lambda found: sum(found[0])), sum(weights.values())))
    overall = _doubt(sum(sum(row[0]) for row in rows), sum(row[3] for row in rows))
    found: list[Support | None] = []
    for missing, start, end, total in rows:
        doubt = (1 - _OF_THE_ANSWER) * _doubt(sum(missing), total) + _OF_THE_ANSWER * overall
        # To replace a name or a number is to contradict; other new words are merely unsupported.
        replaced = sum(weight for weight in missing if weight > 1) / max(sum(missing), 1)
        found.append(Support(1 - doubt, doubt * replaced, start, end))
    return found
