"""Notice a judge that cannot be trusted, from its verdicts alone."""

from collections import Counter
from dataclasses import dataclass, field

from llm_uq.judging.judges import JudgeSettings, judge_by_match
from llm_uq.kinds.answer_parser import Case

_FEWEST_VERDICTS = 10
_NEARLY_ALL = 0.95
# `match` takes time, and so many answers of each model and set settle what happens on most.
_MOST_COMPARED = 1000


@dataclass
class JudgeAudit:
    """It counts one judge's verdicts, and how they compare with those of `match`."""

    settings: JudgeSettings
    verdicts: Counter[bool] = field(default_factory=Counter)
    agrees_with_match: Counter[bool] = field(default_factory=Counter)

    def add(self, case: Case, is_correct: bool) -> None:
        self.verdicts[is_correct] += 1
        if self.settings.kind != "match" and self.agrees_with_match.total() < _MOST_COMPARED:
            by_match = judge_by_match(case).correct
            if by_match is not None:
                self.agrees_with_match[by_match == is_correct] += 1

    def __add__(self, other: "JudgeAudit") -> "JudgeAudit":
        agreement = self.agrees_with_match + other.agrees_with_match
        return JudgeAudit(self.settings, self.verdicts + other.verdicts, agreement)

    def warnings(self) -> list[str]:
        """Say what is suspect. A file's own labels may well be nearly all alike."""
        judge = f"The judge '{self.settings.title}'"
        lines = []
        judged = self.verdicts.total()
        compared = self.agrees_with_match.total()
        if judged >= _FEWEST_VERDICTS and self.settings.kind != "given":
            verdict, count = self.verdicts.most_common(1)[0]
            if count >= _NEARLY_ALL * judged:
                lines.append(
                    f"{judge} gave nearly one verdict: it called {count:,} of {judged:,} answers "
                    f"{'correct' if verdict else 'incorrect'}. Read some in the report. If it is wrong, "
                    "use another judge; if it is right, these questions can hardly rate a score."
                )
        if compared >= _FEWEST_VERDICTS and 2 * self.agrees_with_match[False] > compared:
            lines.append(
                f"{judge} goes against 'match', which looks for the reference in the answer, on "
                f"{self.agrees_with_match[False]:,} of {compared:,} answers. One of the two is mostly "
                "wrong, and every AUROC rests on the judge. Read some answers in the report."
            )
        return lines
