"""Gather the pieces of a premise that bear on a sentence, wherever they stand, into a short excerpt."""

from collections import defaultdict
from collections.abc import Iterator

from llm_uq.entailment.support.pieces import Excerpt, cut_into_pieces, word_roots
from llm_uq.entailment.support.windows import piece_spans

# An NLI model is trained on premises of a sentence or two, and loses its way in long ones. This many
# characters did best on the tuning half (benchmarks/support_rule.py).
SIZE = 1000
# A word counts this much less each time that a chosen piece has it, so the next piece brings other words.
_REPEATED = 0.3


class Pieces:
    """A premise's pieces, by the words that they hold."""

    def __init__(self, premise: str) -> None:
        self._premise = premise
        self._pieces = cut_into_pieces(premise, piece_spans)
        self._holding: dict[str, list[int]] = defaultdict(list)
        self._roots = [word_roots(piece.text) for piece in self._pieces]
        for index, roots in enumerate(self._roots):
            for root in roots:
                self._holding[root].append(index)

    def views(self, sentence: str) -> list[Excerpt]:
        """Choose what an NLI model is shown: an excerpt, and perhaps the nearest piece alone.

        Beside other sentences, the model often misses even an exact copy, or a small change in one. So the
        piece is shown alone if the sentence nearly copies it.
        """
        nearest = self.excerpt(sentence, 0)
        said = set(word_roots(sentence))
        is_short = len(self._premise) <= SIZE
        wide = Excerpt(self._premise, nearest.span) if is_short else self.excerpt(sentence, SIZE)
        is_copy = len(said) > 2 and len(said.difference(word_roots(nearest.text))) < 2
        return list(dict.fromkeys([wide, nearest] if is_copy else [wide]))

    def excerpt(self, sentence: str, size: int) -> Excerpt:
        """Join the pieces that cover most of the sentence, up to about `size` characters."""
        ranked = self._ranked(sentence)
        chosen = dict[int, None]()
        for index in ranked:
            if chosen and len(self._pieces[index].text) > size:
                break
            chosen[index] = None
            size -= len(self._pieces[index].text) + 1
        text = " ".join(self._pieces[index].text for index in sorted(chosen))
        return Excerpt(text, self._pieces[next(iter(chosen))].span)

    def _ranked(self, sentence: str) -> Iterator[int]:
        """Rank the pieces by the words that each adds, where a rare word counts more."""
        worth = {
            root: len(self._holding[root]) ** -0.5 for root in word_roots(sentence) if root in self._holding
        }
        taken: dict[int, None] = {}
        while True:
            gains: dict[int, float] = defaultdict(float)
            for root, value in worth.items():
                for index in self._holding[root]:
                    if index not in taken:
                        gains[index] += value
            if not gains:
                break
            best = max(sorted(gains), key=gains.__getitem__)
            taken[best] = None
            yield best
            worth |= {root: worth[root] * _REPEATED for root in self._roots[best] if root in worth}
        yield from (index for index in range(len(self._pieces)) if index not in taken)
