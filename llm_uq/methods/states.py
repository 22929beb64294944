"""A judged answer's hidden states as text, for a run's records: layers of float16, in base 64."""

import base64
from collections.abc import Sequence
from typing import Any

import numpy as np

from llm_uq.kinds.absence import is_blank
from llm_uq.records import Answers

_TYPE = "<f2"
OTHER_WEIGHTS = "the model has other weights than those that the probe reads"
NO_STATES = "no hidden states were recorded: only the transformers backend reads them"


def pack_states(layers: Any) -> list[str]:
    return [base64.b64encode(layer.astype(_TYPE).tobytes()).decode() for layer in layers]


def unpack_states(layers: Sequence[str]) -> Any:
    """Return an array of layers x width. Raises ValueError for anything that `packed` did not write."""
    states = np.array([np.frombuffer(base64.b64decode(layer, validate=True), _TYPE) for layer in layers])
    if not (states.size and np.isfinite(states).all()):
        raise ValueError("these are no hidden states")
    return states


class StateRows:
    """StateRows gathers the states of a table's rows.

    They are of one model: `weights`, or else the first that comes. `missing` says why an answered row has
    none.
    """

    def __init__(self, weights: str | None = None) -> None:
        self.weights = weights
        self.missing = dict[int, str]()
        self._rows: dict[int, Any] = {}
        self._count = 0

    def add(self, answers: Answers | None) -> None:
        row = self._count
        self._count = self._count + 1
        if answers is None:
            return
        inside = answers.judged.inside
        if inside is None or is_blank(answers.judged.text):
            self.missing[row] = "the answer is empty" if inside else NO_STATES
            return
        self.weights = self.weights or inside.weights
        states = unpack_states(inside.states)
        if inside.weights == self.weights and states.shape == next(iter(self._rows.values()), states).shape:
            self._rows[row] = states
        else:
            self.missing[row] = OTHER_WEIGHTS

    def array(self) -> Any:
        """Return rows x layers x width, with NaN in a row that has none; or None if no row has any."""
        if not self._rows:
            return None
        states = np.full((self._count, *next(iter(self._rows.values())).shape), np.nan, _TYPE)
        for row, each in self._rows.items():
            states[row] = each
        return states
