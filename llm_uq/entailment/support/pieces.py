"""Cut a premise into the pieces that can be shown to an NLI model: sentences, and values of JSON."""

import json
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from llm_uq.entailment.support.windows import Span
from llm_uq.text.words import FUNCTION_WORDS, stems

Splitter = Callable[[str], Iterable[Span]]

_ROOT = 5  # words that begin with the same so many letters count as one
_JSON_TOKEN = re.compile(r'(?P<text>"(?:[^"\\]|\\.)*")(?P<key>\s*:)?|[{}]|(?P<literal>[\w.+-]+)')
_JOINT = re.compile(r"_|(?<=[a-z]{2})(?=[A-Z][a-z])")
_IN_WORDS = {"true": "yes", "false": "no", "null": "unknown"}


@dataclass(frozen=True, slots=True)
class Piece:
    """A piece says `value`, and stands at `span` of the premise. In JSON, `label` has the keys above it."""

    value: str
    span: Span
    label: str | None = None

    @property
    def text(self) -> str:
        """Put it into words: {"parking": {"onStreet": false}} reads "parking on Street: no."."""
        if self.label is None:
            return self.value
        said = self.value + "." if self.value[-1].isalnum() else self.value
        return f"{self.label}: {said}" if self.label else said


@dataclass(frozen=True, slots=True)
class Excerpt:
    """An excerpt joins some pieces. Its `span` is that of the one that shares most with the sentence."""

    text: str
    span: Span


def word_roots(text: str) -> list[str]:
    """List the beginnings of the text's content words, each once."""
    said = (stem for stem in stems(text) if stem not in FUNCTION_WORDS)
    return list(dict.fromkeys(stem[:_ROOT] if stem.isalpha() else stem for stem in said))


def cut_into_pieces(premise: str, split: Splitter) -> list[Piece]:
    """Cut each passage by its form. `split` finds the sentences of prose. There is always one piece."""
    pieces: list[Piece] = []
    start = 0
    for passage in [premise] if _is_json(premise) else premise.split("\n\n"):
        if _is_json(passage):
            pieces += _json_values(passage, start, split)
        else:
            pieces += [Piece(passage[a:b], (start + a, start + b)) for a, b in split(passage)]
        start += len(passage) + 2
    return pieces or [Piece(premise, (0, len(premise)))]


def _is_json(text: str) -> bool:
    try:
        return text.lstrip()[:1] in ("{", "[") and bool(json.loads(text))
    except (ValueError, RecursionError):
        return False


def _json_values(text: str, start: int, split: Splitter) -> Iterator[Piece]:
    keys = [""]
    for token in _JSON_TOKEN.finditer(text):
        if token[0] == "{":
            keys.append("")
        elif token[0] == "}":
            keys.pop()
        elif token["key"]:
            keys[-1] = _JOINT.sub(" ", json.loads(token["text"]))
        else:
            value = json.loads(token["text"]) if token["text"] else _IN_WORDS.get(token[0], token[0])
            label = " ".join(filter(None, keys[-2:]))
            span = (start + token.start(), start + token.end())
            yield from (Piece(value[a:b], span, label) for a, b in split(value))
