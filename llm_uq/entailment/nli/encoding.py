"""Tokenise pairs for an NLI model. An over-long pair loses question text before answer text."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.support.windows import Span, windows
from llm_uq.errors import UsageError

_IDS_ONLY = {"return_attention_mask": False, "return_token_type_ids": False, "verbose": False}


@dataclass(frozen=True, slots=True)
class Encoded:
    ids: Sequence[int]
    types: Sequence[int]
    shortened: bool = False


def padded(rows: Sequence[Sequence[int]], width: int, filler: int = 0) -> NDArray[np.int64]:
    """Put rows of tokens into one array, each filled up on its right."""
    array = np.full((len(rows), width), filler, dtype=np.int64)
    for place, row in enumerate(rows):
        array[place, : len(row)] = row
    return array


def encode(tokenizer: Any, pairs: Sequence[Pair], max_length: int) -> list[Encoded]:
    """Tokenise the pairs. A text that is in many of them is tokenised once."""
    whole = _join_texts(tokenizer, pairs) if tokenizer.is_fast else _tokenise(tokenizer, pairs)
    return [
        encoded if len(encoded.ids) <= max_length else _shorten(tokenizer, pair, max_length)
        for pair, encoded in zip(pairs, whole, strict=True)
    ]


def _join_texts(tokenizer: Any, pairs: Sequence[Pair]) -> list[Encoded]:
    sides = list(
        dict.fromkeys(
            side for question, *both in pairs for side in ((question, both[0]), (question, both[1]))
        )
    )
    texts = [f"{question} {answer}".strip() for question, answer in sides]
    ids = dict(zip(sides, tokenizer(texts, add_special_tokens=False, **_IDS_ONLY)["input_ids"], strict=True))
    frame = _Frame(tokenizer)
    return [
        frame.around(ids[question, first], ids[question, second], False) for question, first, second in pairs
    ]


def _tokenise(tokenizer: Any, pairs: Sequence[Pair], **options: Any) -> list[Encoded]:
    premises = [f"{pair.question} {pair.premise}".strip() for pair in pairs]
    hypotheses = [f"{pair.question} {pair.hypothesis}".strip() for pair in pairs]
    batch = tokenizer(premises, hypotheses, return_attention_mask=False, verbose=False, **options)
    types = batch.get("token_type_ids") or [[0] * len(ids) for ids in batch["input_ids"]]
    return list(map(Encoded, batch["input_ids"], types))


def _shorten(tokenizer: Any, pair: Pair, max_length: int) -> Encoded:
    """Keep as much of the question's end as fits: that is where a long one asks its question."""
    (best,) = _tokenise(tokenizer, [pair._replace(question="")], truncation=True, max_length=max_length)
    fits = 0
    too_long = len(pair.question)
    while too_long - fits > 1:
        kept = (fits + too_long) // 2
        (trial,) = _tokenise(tokenizer, [pair._replace(question=pair.question[-kept:])])
        if len(trial.ids) <= max_length:
            fits, best = kept, trial
        else:
            too_long = kept
    return replace(best, shortened=True)


def encode_in_windows(tokenizer: Any, pairs: Sequence[Pair], max_length: int) -> list[dict[Span, Encoded]]:
    """Return each sentence beside each window of its premise, by the window's span.

    Every text is tokenised once. The premise is never cut. A sentence may take up to half of the model's
    length.
    """
    if not tokenizer.is_fast:
        raise UsageError("To check sentences, the entailment model needs a tokenizer.json. Save it with one.")
    texts = list(dict.fromkeys(text for pair in pairs for text in pair[1:]))
    batch = tokenizer(texts, add_special_tokens=False, return_offsets_mapping=True, **_IDS_ONLY)
    ids, offsets = (dict(zip(texts, batch[name], strict=True)) for name in ("input_ids", "offset_mapping"))
    frame = _Frame(tokenizer)
    found = []
    for _, premise, sentence in pairs:
        claimed = ids[sentence][: max_length // 2]
        places = offsets[premise] or [(0, 0)]
        found.append(
            {
                (places[start][0], places[end - 1][1]): frame.around(
                    ids[premise][start:end], claimed, len(claimed) < len(ids[sentence])
                )
                for start, end in windows(len(ids[premise]), max_length - frame.length - len(claimed))
            }
        )
    return found


class _Frame:
    """The special tokens that a tokenizer puts before, between and after two texts."""

    def __init__(self, tokenizer: Any) -> None:
        probe = tokenizer("a", "a")
        ids = probe["input_ids"]
        owners = probe.sequence_ids()
        types = probe.get("token_type_ids") or [0] * len(ids)
        first, second = owners.index(0), owners.index(1)
        parts = slice(first), slice(first + owners.count(0), second), slice(second + owners.count(1), None)
        self._ids, self._types = [ids[part] for part in parts], [types[part] for part in parts]
        self._text_types = (types[first], types[second])
        self.length = owners.count(None)

    def around(self, first: list[int], second: list[int], shortened: bool) -> Encoded:
        (before, between, after), (a, b, c), (one, two) = self._ids, self._types, self._text_types
        types = a + [one] * len(first) + b + [two] * len(second) + c
        return Encoded(before + first + between + second + after, types, shortened)
