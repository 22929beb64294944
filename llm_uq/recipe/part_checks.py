"""An answer's claims, their checks against the samples and the context, and what bears on each most."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from llm_uq.entailment.relations import Relations
from llm_uq.entailment.support.checks import Check
from llm_uq.entailment.support.windows import ShortWindows
from llm_uq.methods.part_scores import DOUBTFUL
from llm_uq.text.sentences import Claim


@dataclass(frozen=True)
class Checks:
    claims: Sequence[Claim] = ()
    samples: Sequence[Check] = ()
    context: Sequence[Check] = ()
    second: Sequence[Check] = ()
    # Whether their results are blended with word overlap.
    is_blended: bool = False

    @property
    def every(self) -> list[Check]:
        return [*self.samples, *self.context, *self.second]

    def evidence(self, relations: Relations) -> list[dict[str, str]]:
        """Return, for each claim, the passage from each source that bears on it most."""
        found: list[dict[str, str]] = [{} for _ in self.claims]
        indexed: dict[str, ShortWindows] = {}
        for source, checks in (("sample", self.samples), ("context", self.context), ("second", self.second)):
            known = [
                (check.premise, relations.checked[check.key])
                for check in checks
                if check.key in relations.checked
            ]
            for index, claim in enumerate(self.claims if known else ()):
                rows = ((premise, supports[index]) for premise, supports in known)
                premise, best = max(rows, key=lambda row: row[1].entailment + (row[1].contradiction or 0))
                window = premise[best.start : best.end]
                if window not in indexed:
                    indexed[window] = ShortWindows(window)
                found[index][source] = indexed[window].joined(indexed[window].nearest(claim.statement, 1))
        return found


def doubted_places(scores: Mapping[str, Sequence[float | None]]) -> dict[str, set[int]]:
    """Give the places of the parts that each score doubts. A consensus adds nothing to its two halves."""
    return {
        key: {place for place, value in enumerate(values) if (value or 0) > DOUBTFUL}
        for key, values in scores.items()
        if key != "consensus" or "second_opinion" not in scores
    }


def flag_doubtful(scores: Mapping[str, Sequence[float | None]], count: int) -> list[bool]:
    """Return which parts to mark where no calibration decides: all that the verdict counts."""
    doubted = set[int]().union(*doubted_places(scores).values())
    return [place in doubted for place in range(count)]
