"""An NLI model whose pairs are kept in runs/pairs, so that trials of a rule compute none twice."""

import json
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path

from llm_uq.entailment.entailer import Sentences, Support
from llm_uq.entailment.nli.classifier import NliEntailer
from llm_uq.hashing import digest

FOLDER = Path("runs/pairs")


class KeptPairs:
    def __init__(self, name: str) -> None:
        FOLDER.mkdir(parents=True, exist_ok=True)
        self._name, self._path = name, FOLDER / f"{Path(name).name}.jsonl"
        self._path.touch()
        self._known = dict(map(json.loads, self._path.read_text().splitlines()))

    @cached_property
    def _model(self) -> NliEntailer:
        return NliEntailer(self._name, device="cpu", half=True)

    def support(self, answers: Sequence[Sentences]) -> list[list[Support]]:
        missing = list({pair: None for pairs in answers for pair in pairs if digest(pair) not in self._known})
        for start in range(0, len(missing), 64):
            part = missing[start : start + 64]
            supports = zip(part, self._model.support([part])[0], strict=True)
            found = {digest(pair): support[:2] for pair, support in supports}
            self._known |= found
            with self._path.open("a") as file:
                file.writelines(json.dumps(item) + "\n" for item in found.items())
        return [[Support(*self._known[digest(pair)], 0, 0) for pair in pairs] for pairs in answers]
