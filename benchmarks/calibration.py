"""The abstention promise, calibration error and adaptive sampling on the recorded runs.

Each run is taken as the whole population. Calibration sets are drawn from it with replacement, so a
promise is broken exactly when the error over the whole run exceeds it. ECE is measured on the
questions that a calibration set did not draw.
"""

import numpy as np

from benchmarks.measure import recorded
from llm_uq import Scorer
from llm_uq.arrays import Bools, Floats
from llm_uq.judging.match import matches
from llm_uq.report.tables import markdown
from llm_uq.stats.calibration import fitting
from llm_uq.stats.calibration.reliability import reliability

# No threshold reaches 20% error on NQ, so that run is also tried at a bound that it can meet.
RUNS = {
    "llama2-7b-chat_triviaqa": (0.2,),
    "llama-13b_triviaqa": (0.2,),
    "gpt-3.5_hotpotqa": (0.2,),
    "llama2-7b-chat_nq-open": (0.2, 0.5),
}
SETS, SIZE, CONFIDENCE = 500, 1000, 0.9


def load(name: str) -> tuple[Floats, Bools, Bools]:
    """SENECA, each sample's dissent, and the labels, of the questions that have a score.

    Without a greedy answer, the last sample is judged. An empty sample has no score alone, and dissents.
    """
    scorer, rows = Scorer("lexical", scores=["seneca", "dissent"]), recorded(name)
    rows = [
        row | {"greedy": row.get("greedy", row["samples"][-1]), "samples": row["samples"][:10]}
        for row in rows
    ]
    scored = [(row, result["seneca"]) for row, result in zip(rows, scorer.score_many(rows), strict=True)]
    rows = [row for row, value in scored if value is not None]
    seneca = np.array([value for _, value in scored if value is not None])
    singly = scorer.score_many(row | {"samples": [sample] * 2} for row in rows for sample in row["samples"])
    correct = [row.get("correct", matches(row["question"], row["greedy"], row["references"])) for row in rows]
    return seneca, np.array([result["dissent"] != 0 for result in singly]).reshape(-1, 10), ~np.array(correct)


def best_share(scores: Floats, incorrect: Bools, max_error: float) -> float:
    accepted = (scores <= threshold for threshold in np.unique(scores))
    return max((each.mean() for each in accepted if incorrect[each].mean() <= max_error), default=0.0)


def measure(values: Floats | Bools, incorrect: Bools, max_error: float) -> list[str]:
    """`values` holds a score per question, or for adaptive sampling a row of dissents."""
    is_adaptive, random = values.ndim == 2, np.random.default_rng(0)
    scores = values.sum(axis=1) / 10 if is_adaptive else values
    fit = fitting.fit_adaptive if is_adaptive else fitting.fit_fixed
    broken, answered, ece, samples, agreement = [], [], [], [], []
    for _ in range(SETS):
        drawn = random.integers(0, len(values), SIZE)
        fitted = fit(values[drawn], incorrect[drawn], max_error, CONFIDENCE)
        if is_adaptive:
            risks, accepted, used = fitting.apply_rule(fitted, values)
            if fitted.threshold is not None:  # declining everything is trivially cheap and consistent
                samples.append(used.mean())
                agreement.append(np.mean(accepted == (scores <= fitted.threshold)))
        else:
            risks, accepted = fitted.probability(scores), fitted.accepts(scores)
        broken.append(accepted.any() and incorrect[accepted].mean() > max_error)
        answered.append(accepted.mean())
        if len(unseen := np.setdiff1d(np.arange(len(values)), drawn)) >= SIZE:
            ece.append(reliability(risks[unseen], incorrect[unseen]).ece)
    shares = [
        f"{share:.1%}"
        for share in (np.mean(broken), np.mean(answered), best_share(scores, incorrect, max_error))
    ]
    adaptive = [f"{np.mean(samples):.1f}", f"{np.mean(agreement):.1%}"] if samples else ["", ""]
    return [*shares, f"{np.mean(ece):.3f}" if ece else "", *adaptive]


def main() -> None:
    rows = []
    for name, bounds in RUNS.items():
        seneca, dissents, incorrect = load(name)
        procedures = {"SENECA": seneca, "Dissent": dissents.sum(axis=1) / 10, "Adaptive": dissents}
        rows += [
            [name, label, f"{bound:.0%}", *measure(values, incorrect, bound)]
            for bound in bounds
            for label, values in procedures.items()
        ]
    header = [
        "Run",
        "Procedure",
        "Bound",
        "Broken",
        "Answered",
        "Best possible",
        "ECE",
        "Samples",
        "Same decision",
    ]
    print(markdown(header, rows, labels=2))


if __name__ == "__main__":
    main()
