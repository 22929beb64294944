"""What the learned score reads besides the other scores: lengths, repeats, log-probs and words."""

import math
import re
import zlib
from array import array
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from llm_uq.arrays import Bools, Floats
from llm_uq.methods import table
from llm_uq.methods.states import StateRows
from llm_uq.records import Answers
from llm_uq.stats.learned.learning import BUCKETS, Features

# A space keeps these names apart from the keys of scores.
OF_WORDING = ("answer characters", "answer words", "question characters", "digit share", "echo share")
OF_SAMPLES = (
    "exact repeats",
    "distinct share",
    "sample length",
    "length spread",
    "mean overlap",
    "least overlap",
)
OF_LOGPROBS = ("least log-prob", "first log-prob")
_SURFACE = (*OF_WORDING, *OF_SAMPLES, *OF_LOGPROBS)
_WORD = re.compile(r"[\u3040-\u30ff\u3400-\u9fff]|[^\W_\u3040-\u30ff\u3400-\u9fff]+")
_LOGPROBS = {table.LOGPROBS, table.GREEDY_LOGPROBS, table.ANSWER_LOGPROBS, table.RIVALS}


class FeatureRows:
    """FeatureRows gathers the rows of a table. Words are kept only as the numbers of their buckets.

    `states` has rows too, if a probe is wanted.
    """

    def __init__(self, states: StateRows | None = None) -> None:
        self.states = states
        self._surface, self._weights = array("d"), array("f")
        self._buckets, self._ends = array("i"), array("q", [0])

    def add(self, question: str, answers: Answers | None) -> None:
        if self.states:
            self.states.add(answers)
        if answers is None:
            self._surface.extend([math.nan] * len(_SURFACE))
        else:
            asked, said = _WORD.findall(question.casefold()), _WORD.findall(answers.judged.text.casefold())
            self._surface.extend(_surface(question, set(asked), said, answers))
            for side, words in (("q", {*asked, " ".join(asked[:2])}), ("a", set(said))):
                self._buckets.extend(sorted(zlib.crc32(f"{side}{w}".encode()) % BUCKETS for w in words))
                self._weights.extend([max(len(words), 1) ** -0.5] * len(words))
        self._ends.append(len(self._buckets))

    @property
    def answered(self) -> Bools:
        return np.asarray(~np.isnan(np.array(self._surface[:: len(_SURFACE)])))

    def beside(self, keys: Sequence[str], scores: Floats) -> Features:
        """Return these rows with the scores, a column per key."""
        surface = np.array(self._surface).reshape(-1, len(_SURFACE))
        words = sparse.csr_matrix(
            (self._weights, self._buckets, self._ends), (len(surface), BUCKETS), dtype=float
        )
        states = self.states.array() if self.states else None
        return Features([*keys, *_SURFACE], np.hstack([scores, surface]), len(keys), words, states)


def _surface(question: str, asked: set[str], said: list[str], answers: Answers) -> list[float]:
    text = answers.judged.text
    logprobs = answers.judged.logprobs
    distinct = set(said)
    digits = sum(map(str.isdigit, text)) / max(len(text), 1)
    found = [len(text), len(said), len(question), digits, len(distinct & asked) / max(len(distinct), 1)]
    if n := len(answers.samples):
        samples = [tuple(_WORD.findall(sample.text.casefold())) for sample in answers.samples]
        new = distinct - asked
        lengths = [len(sample.text) for sample in answers.samples]
        overlaps = [len(new.intersection(words)) / max(len(new), 1) for words in samples]
        mean = sum(lengths) / n
        spread = math.sqrt(sum((length - mean) ** 2 for length in lengths) / n) / max(mean, 1)
        found += [
            samples.count(tuple(said)) / n,
            len(set(samples)) / n,
            mean,
            spread,
            sum(overlaps) / n,
            min(overlaps),
        ]
    else:
        found += [math.nan] * len(OF_SAMPLES)
    return found + ([min(logprobs), logprobs[0]] if logprobs else [math.nan] * 2)


def by_source(features: Features) -> dict[str, Features]:
    """Return the inputs that come from one source alone.

    A score such as SE, which reads two, is in neither.
    """
    reads = {key: table.inputs_read([key]) for key in features.names[: features.scores]}
    of_samples = {*table.OF_SAMPLES, table.SAMPLE_SUPPORT} - _LOGPROBS
    sources = {
        "samples": features.only([*OF_SAMPLES, *(k for k in reads if reads[k] <= of_samples)], words=False),
        "log-probs": features.only([*OF_LOGPROBS, *(k for k in reads if reads[k] <= _LOGPROBS)], words=False),
        "second model": features.only([k for k in reads if reads[k] <= table.OF_SECOND], words=False),
        "wording": features.only(OF_WORDING, words=True),
    }
    inside = {} if features.states is None else {"hidden states": features.states_alone}
    return {name: each for name, each in sources.items() if not np.isnan(each.values).all()} | inside
