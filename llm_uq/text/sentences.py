"""Split an answer into the sentences that claim something, each with its place in the text."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import sentencex

from llm_uq.text.caching import cached_by_length
from llm_uq.text.citations import end_of_marks, without_citations_in_prose
from llm_uq.text.languages import language_of
from llm_uq.text.markup import strip_markup
from llm_uq.text.openings import is_chatter
from llm_uq.text.prose_blocks import MARKER, prose_blocks
from llm_uq.text.refusals import claiming_part, is_advice
from llm_uq.text.titles import names_a_section, states_something

_ASKS = re.compile(r"[?？؟][*_)\s]{0,4}$")
# After "?" or "!", a name may still belong to the sentence: "Why?" Holt asked.
_AFTER_QUOTATION = re.compile(
    r"(?:(?<!\b[A-Z])(?<!\b[A-Z][a-z])\.|[?!](?!\W{1,9}\w+(?: \w+)? (?:asked|said|replied|cried)\b))"
    r"""["”’'»]{1,2}(?P<gap>\s+)(?=["“‘]?[A-Z])"""
)
_INITIAL = re.compile(r"\s*[A-Z]\.\s*")


@dataclass(frozen=True, slots=True)
class Claim:
    """A claim is what is checked, and the span of the answer that says it: None if it cannot be found there.

    `text` is that span as it stands, unless an LLM or the user wrote the claim. `header` is a table row's.
    """

    text: str
    start: int | None
    end: int | None
    header: str = ""

    @property
    def statement(self) -> str:
        """Return the claim's text without markup, and without any clause that declines.

        A table's row has the names of its columns.
        """
        if not self.header:
            plain = _plain(self.text)
            return claiming_part(plain) or plain or self.text
        names, cells = (strip_markup(row).strip("| ").split("|") for row in (self.header, self.text))
        names += [""] * len(cells)
        return "; ".join(f"{n.strip()}: {c.strip()}".strip(": ") for n, c in zip(names, cells, strict=False))


@cached_by_length
def split_sentences(text: str) -> tuple[Claim, ...]:
    """Split a text into the sentences that claim something.

    Titles, code, sources, greetings, questions and refusals claim nothing. A table's row is one sentence.
    """
    said = _said(text)
    is_refused = [not claiming_part(_plain(each.text)) for each in said]
    has_refusal = any(is_refused)
    return tuple(
        each
        for each, refuses in zip(said, is_refused, strict=True)
        if not (refuses or (has_refusal and is_advice(each.text)))
    )


def split_after_quotations(claims: Sequence[Claim]) -> list[Claim]:
    """Split each sentence again where one ends inside quotation marks, and another follows."""
    found = []
    for claim in claims:
        if claim.header or claim.start is None:
            found.append(claim)
            continue
        gaps = [each.span("gap") for each in _AFTER_QUOTATION.finditer(claim.text)]
        starts = [0, *(end for _, end in gaps)]
        ends = [*(start for start, _ in gaps), len(claim.text)]
        pieces = zip(starts, ends, strict=True)
        found += [Claim(claim.text[a:b], claim.start + a, claim.start + b) for a, b in pieces]
    return found


def only_declines(text: str) -> bool:
    return not split_sentences(text) and bool(_said(text))


def _said(text: str) -> list[Claim]:
    """Return the sentences, refusals included."""
    language = language_of(text)
    blocks = prose_blocks(text)
    found: list[tuple[Claim, bool]] = []
    for block in blocks:
        spans = (
            [(block.start, block.end)]
            if block.header
            else sentence_spans(text, block.start, block.end, language)
        )
        claims = (Claim(text[a:b], a, b, block.header) for a, b in spans if _says_something(text[a:b]))
        found += [(claim, block.is_heading or _is_label(claim.text)) for claim in claims]
    titles = sum(is_title for _, is_title in found)

    def is_the_answer(place: int, title: str) -> bool:
        """Say whether a title is itself the answer.

        A title may be, if nothing stands under it, or if it is the one bold line and comes first.
        """
        is_alone = place == len(found) - 1 and (titles == len(found) or not _plain(title).endswith(":"))
        stands_out = place == 0 and titles == 1 and title.startswith(("**", "__")) and ":" not in title
        return (is_alone or stands_out) and not names_a_section(_plain(title))

    return [
        claim
        for place, (claim, is_title) in enumerate(found)
        if not is_title or states_something(_plain(claim.text)) or is_the_answer(place, claim.text)
    ]


def _plain(sentence: str) -> str:
    return strip_markup(without_citations_in_prose(sentence)).strip()


def locate_sentences(given: Sequence[str], text: str) -> list[Claim]:
    """Return the user's own sentences, each with its span if the answer has it word for word."""
    found, position = [], 0
    for sentence in given:
        start = text.find(sentence, position)
        start = text.find(sentence) if start < 0 else start
        position = position if start < 0 else start + len(sentence)
        found.append(Claim(sentence, None, None) if start < 0 else Claim(sentence, start, position))
    return found


def remove_spans(text: str, spans: Sequence[tuple[int, int]]) -> str:
    """Return the text less these spans, and less each list item or line that they leave empty."""
    marked = list(text.replace("\0", " "))
    for start, end in spans:
        marked[start:end] = "\0" * (end - start)
    lines = [line for line in "".join(marked).split("\n") if not _is_emptied(line)]
    kept = re.sub(r"\0+[ \t]*", "", "\n".join(re.sub(r"[\0 ]+$", "", x) if "\0" in x else x for x in lines))
    return re.sub(r"\n{3,}", "\n\n", kept).strip()


def _is_emptied(line: str) -> bool:
    marker = MARKER.match(line)
    return "\0" in line and not line[marker.end() if marker else 0 :].strip("\0 \t\r")


def sentence_spans(text: str, start: int, end: int, language: str) -> Iterator[tuple[int, int]]:
    """Find where each sentence of text[start:end] stands in the text."""
    block = re.sub(r"\s", " ", text[start:end])
    first = 0
    for boundary in sentencex.get_sentence_boundaries(language, block):
        last = boundary["end_index"]
        if last <= first or (last < len(block) and _INITIAL.fullmatch(block, first, last)):
            continue
        last = max(last, end_of_marks(block, first + len(block[first:last].rstrip())))
        if piece := block[first:last].strip():
            begins = start + block.index(piece, first)
            yield begins, begins + len(piece)
        first = last


def _says_something(sentence: str) -> bool:
    plain = _plain(sentence)
    return any(map(str.isalnum, plain)) and not (_ASKS.search(plain[-6:]) or is_chatter(plain))


def _is_label(sentence: str) -> bool:
    plain = _plain(sentence)
    return plain.endswith(":") and len(plain.split(maxsplit=3)) <= 3
