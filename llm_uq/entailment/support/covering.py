"""Choose the few sentences of a context that cover a claim's words, as the premises of an NLI model.

Such a model is trained on a sentence or two. Given a long passage, DeBERTa calls even an exact copy neutral.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator

from llm_uq.entailment.support.pieces import Excerpt, Piece, cut_into_pieces, word_roots
from llm_uq.entailment.support.windows import Span, piece_spans
from llm_uq.text.languages import language_of
from llm_uq.text.sentences import sentence_spans

MOST_SENTENCES = 3
_MOST_DENIALS = 4
_LONGEST_SENTENCE = 600
# A line that begins in lower case carries on the one before it, as in text that was wrapped.
_LINE = re.compile(r".+(?:\n[a-zß-ÿа-я].*)*")
# A model reads "parking: no." as if there were parking, so such values of JSON become whole sentences.
_DENIALS = {"no": "There is no {}.", "unknown": "Nothing is known about {}."}


class Covering:
    """A context's pieces, by the words that they have."""

    def __init__(self, context: str) -> None:
        self._pieces = cut_into_pieces(context, _whole_sentences)
        self._roots = [word_roots(piece.text) for piece in self._pieces]
        self._holding: dict[str, list[int]] = defaultdict(list)
        self._denying: dict[str, list[int]] = defaultdict(list)
        for index, piece in enumerate(self._pieces):
            for root in self._roots[index]:
                self._holding[root].append(index)
            if _denial(piece):
                for root in word_roots(piece.label or "")[-1:]:
                    self._denying[root].append(index)

    def premises(self, claim: str, most: int = MOST_SENTENCES) -> list[Excerpt]:
        """Give the best one, two and three pieces in the context's order, and each denial that it names."""
        chosen = self._covering(claim, most)
        groups = [chosen[:count] for count in range(1, len(chosen) + 1)]
        groups += [[index] for index in self._denied(claim)]
        return list(dict.fromkeys(map(self._joined, groups)))

    def _covering(self, claim: str, most: int) -> list[int]:
        """Choose pieces one by one, each with the most words of the claim that are still uncovered."""
        uncovered = set(word_roots(claim))
        chosen = list[int]()
        while len(chosen) < most:
            gains = Counter(index for root in uncovered for index in self._holding.get(root, ()))
            if not gains:
                break
            chosen.append(max(sorted(gains), key=gains.__getitem__))
            uncovered.difference_update(self._roots[chosen[-1]])
        return chosen or [0]

    def _denied(self, claim: str) -> list[int]:
        """Find the false and null values whose key ends in a word of the claim. "Wi-Fi" is also "WiFi"."""
        said = {*word_roots(claim), *word_roots(claim.replace("-", ""))}
        return sorted(index for root in said for index in self._denying.get(root, ()))[:_MOST_DENIALS]

    def _joined(self, indices: list[int]) -> Excerpt:
        pieces = (self._pieces[index] for index in sorted(indices))
        return Excerpt(" ".join(_denial(each) or each.text for each in pieces), self._pieces[indices[0]].span)


def _denial(piece: Piece) -> str | None:
    wording = _DENIALS.get(piece.value.lower())
    return wording.format(piece.label.lower()) if wording and piece.label else None


def _whole_sentences(text: str) -> Iterator[Span]:
    language = language_of(text)
    for line in _LINE.finditer(text):
        for start, end in sentence_spans(text, *line.span(), language):
            if end - start <= _LONGEST_SENTENCE:
                yield start, end
            else:
                yield from ((start + a, start + b) for a, b in piece_spans(text[start:end]))
