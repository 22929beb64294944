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


def flag_doubtful(
    scores: Mapping[str, Sequence[float | None]], count: int, are_fields: bool = False
) -> list[bool]:
    """Return which parts to mark where no calibration decides.

    For a sentence, a context is better evidence than samples. Two swapped values both stand in the context,
    so a field needs the samples' agreement too.
    """
    order = ("consensus", "field_dissent", "unsupported", "contradicted", "second_opinion")
    of_samples = [key for key in order if key in scores][:1]
    keys = ["ungrounded", *of_samples] if "ungrounded" in scores else of_samples
    deciding = [scores[key] for key in (keys if are_fields else keys[:1])]
    return [any((values[index] or 0) > DOUBTFUL for values in deciding) for index in range(count)]
