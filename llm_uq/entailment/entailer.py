"""What every entailment backend provides."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol


class Pair(NamedTuple):
    question: str
    premise: str
    hypothesis: str


@dataclass(frozen=True, slots=True)
class Relation:
    """A pair's probabilities of entailment, neutral and contradiction."""

    probabilities: Sequence[float]
    shortened: bool = False


class Support(NamedTuple):
    """How far a premise bears a sentence out, and the span of the premise that bears on it most.

    `contradiction` is None from a checker with two classes. `shortened` is of the sentence.
    """

    entailment: float
    contradiction: float | None
    start: int
    end: int
    shortened: bool = False


# The sentences of one answer, each with its premise.
Sentences = Sequence[Pair]


class Entailer(Protocol):
    def classify(self, pairs: Sequence[Pair]) -> Sequence[Relation | None]:
        """Return a relation per pair, or None where the backend could not tell."""

    def support(self, answers: Sequence[Sentences]) -> Sequence[Sequence[Support | None]]:
        """Return the support of each sentence.

        A premise of any length is read whole, in windows if need be.
        """

    def close(self) -> None: ...


@dataclass(frozen=True)
class Entailers:
    """The backend of a Scorer or a service, and a `foreign` one if the question's language chooses."""

    first: Entailer
    foreign: Entailer | None = None

    def close(self) -> None:
        for entailer in filter(None, (self.first, self.foreign)):
            entailer.close()
