"""How often the audit fails a judge, on real answers that people have labelled.

The people stand in for a good judge. A judge at chance has their verdicts shuffled. The standard is `match`.
"""

import numpy as np

from benchmarks.baselines import labelled_by_people
from llm_uq.judging.audit import JudgeAudit
from llm_uq.judging.match import matches

SIZES, DRAWS = (100, 300, 1000), 400


def share_failed(by_match: np.ndarray, verdicts: np.ndarray, weights: np.ndarray, size: int) -> float:
    random, failed = np.random.default_rng(0), 0
    for rows in random.choice(len(verdicts), (DRAWS, size), p=weights / weights.sum()):
        audit = JudgeAudit(rests_on_match=True)
        audit.counts.update(zip(by_match[rows].tolist(), verdicts[rows].tolist(), strict=True))
        failed += audit.fails
    return failed / DRAWS


def main() -> None:
    for name, rows in labelled_by_people().items():
        by_match = np.array(
            [matches(question, answer, references) for question, answer, references, _ in rows]
        )
        people = np.array([bool(row[-1]) for row in rows])
        even = np.ones(len(rows))
        judges = {
            "people": (people, even),
            "people, 96% right": (people, np.where(people, 0.96 / people.sum(), 0.04 / (~people).sum())),
            "chance": (np.random.default_rng(1).permutation(people), even),
            "yes to all": (np.ones(len(rows), bool), even),
        }
        for judge, (verdicts, weights) in judges.items():
            shares = (f"{size}: {share_failed(by_match, verdicts, weights, size):.0%}" for size in SIZES)
            print(name, judge, *shares, sep="\t")


if __name__ == "__main__":
    main()
