"""Read a long premise in overlapping windows, and find those that share the most words with a sentence."""

import heapq
import re
from collections import defaultdict
from collections.abc import Sequence

from llm_uq.entailment.entailer import Support
from llm_uq.text.words import FUNCTION_WORDS, stems

Span = tuple[int, int]

_PIECE = re.compile(
    r"\S.{0,298}?(?:(?<=\w\w[.!?])(?=\s)|[。！？]|$)|\S.{0,298}(?=\s)|\S.{0,298}", re.MULTILINE
)
_SHORT = 300


def windows(length: int, size: int) -> list[Span]:
    """Return spans of one size that cover the length. Neighbours share at least a quarter."""
    last = max(length - size, 0)
    return [(start, min(start + size, length)) for start in (*range(0, last, size - size // 4), last)]


def piece_spans(text: str) -> list[Span]:
    """Return the text's sentences and lines, with a long one cut between words."""
    return [piece.span() for piece in _PIECE.finditer(text)]


def over_windows(found: Sequence[Support]) -> Support:
    """Return the largest entailment, and the largest contradiction that leaves room for it."""
    best = max(found, key=lambda each: each.entailment)
    against = max(found, key=lambda each: each.contradiction or 0)
    if against.contradiction is None:
        return best
    contradiction = (
        against.contradiction if against is best else min(against.contradiction, 1 - best.entailment)
    )
    shown = against if contradiction > best.entailment else best
    return shown._replace(entailment=best.entailment, contradiction=contradiction)


class ShortWindows:
    """A text in windows of a sentence or a few, by the words that they hold."""

    def __init__(self, text: str) -> None:
        pieces = piece_spans(text) or [(0, len(text))]
        self._text = text
        self._spans = list[Span]()
        self._holding: dict[str, list[int]] = defaultdict(list)
        said = [set(stems(text[start:end])) - FUNCTION_WORDS for start, end in pieces]
        for first, (start, _) in enumerate(pieces):
            last = first
            while last + 1 < len(pieces) and pieces[last + 1][1] - start <= _SHORT:
                last += 1
            if not self._spans or pieces[last][1] > self._spans[-1][1]:
                for word in set().union(*said[first : last + 1]):
                    self._holding[word].append(len(self._spans))
                self._spans.append((start, pieces[last][1]))

    def nearest(self, sentence: str, count: int) -> list[Span]:
        """Return the windows that share most with it, the best first.

        A word counts less the more windows have it.
        """
        shared: dict[int, float] = defaultdict(float)
        for word in dict.fromkeys(stems(sentence)):
            for index in (places := self._holding.get(word, ())):
                shared[index] += len(places) ** -0.5
        best = heapq.nlargest(count, sorted(shared), key=shared.__getitem__)
        return [self._spans[index] for index in best or [0]]

    def joined(self, spans: Sequence[Span]) -> str:
        """Return these windows in the text's order, with what they share given once."""
        parts, reached = [], 0
        for start, end in sorted(spans):
            parts.append(self._text[max(start, reached) : end].strip())
            reached = end
        return " ".join(parts)
