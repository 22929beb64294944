"""The first screen for a user's own answers: which to check and, with random labels, how many are wrong."""

from collections import Counter
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.report.exhibits import Exhibit
from llm_uq.report.formats import count_in_words, interval
from llm_uq.report.suspects import Suspects

MAY_BE_COPIES = (
    "The samples are identical for nearly every question. Either the model is that steady, or a cache or the "
    "server repeats one reply, and then their agreement shows nothing. To tell, try a question that the "
    "model cannot know."
)


def count_doubtful(suspects: Suspects) -> str:
    count, unscored = suspects.verdicts["doubtful"], suspects.verdicts["unscored"]
    if not (checked := suspects.verdicts.total() - unscored):
        return "No answer could be checked."
    whole = count_in_words(checked, "checked answer" if unscored else "answer")
    return f"{count:,} of {whole} {'is' if count == 1 else 'are'} doubtful."


def describe_suspects(evaluation: Evaluation, suspects: Suspects) -> list[str]:
    lines = [
        f"suspects.csv lists them all, the most doubtful first, by {evaluation.title(suspects.score)}. An "
        "answer is doubtful if any evidence speaks against it. Not all of those are wrong, and a model can "
        "be sure and wrong."
    ]
    if count := suspects.verdicts["unscored"]:
        reasons = Counter(
            {
                why: n
                for each in evaluation.results
                for (key, why), n in each.empty.items()
                if key == suspects.score
            }
        )
        why = next((why for why, _ in reasons.most_common(1)), "their samples are missing")
        lines.append(f"{count:,} could not be checked: {why}.")
    return lines


def describe_dropped(evaluation: Evaluation) -> list[str]:
    sets = {cell.dataset: cell.snapshot.dropped for cell in evaluation.run.cells}
    return [
        f"{name}: {count_in_words(count, 'row')} dropped on reading ({reason})."
        for name, dropped in sets.items()
        for reason, count in dropped.items()
    ]


def describe_limits(evaluation: Evaluation) -> list[str]:
    """Say what could make the counts of doubtful and wrong answers too low."""
    are_copies = any(each.answers.are_copies for each in evaluation.results)
    return [*[MAY_BE_COPIES] * are_copies, *describe_dropped(evaluation)]


def first_suspects(suspects: Suspects) -> Exhibit:
    rows = [[excerpt(row[name], 70) for name in ("question", "answer", "rivals")] for row in suspects.first]
    return Exhibit(["Question", "Answer", "The samples say instead"], rows, labels=3)


def _rate(row: Any) -> str:
    return f"{row.error:.0%} (95% interval {interval(row.ci_low, row.ci_high, '.0%')})"


def describe_errors(evaluation: Evaluation) -> list[str]:
    """Give the error rate of each model and set, and then what keeping the most certain half would leave."""
    overall, kept = [], []
    for (model, dataset), rows in evaluation.errors.groupby(["model", "dataset"], sort=False):
        whose = f" of {model} on {dataset}" if len(evaluation.results) > 1 else ""
        whole = rows.iloc[0]
        overall.append(
            f"Of the answers{whose}, {_rate(whole)} are wrong, by {count_in_words(whole.n, 'random label')}."
        )
        if whole.unlabelled:
            kept.append(
                f"{whole.unlabelled:,} of those were drawn and left empty, and count as wrong until you "
                "label them. 'llm-uq label --count 0' lists them."
            )
        if len(rows) > 1:
            half = rows.loc[(rows.kept.iloc[1:] - 0.5).abs().idxmin()]
            kept.append(
                f"Of the most certain {half.kept:.0%}{whose}, where {evaluation.title(half.method)} is at "
                f"most {half.threshold:.3g}, {_rate(half)} are wrong."
            )
    return [*overall, *kept]


def error_rates(evaluation: Evaluation) -> Exhibit:
    rows = [
        [
            f"{row.model} · {row.dataset}",
            f"{row.kept:.0%}",
            f"{row.error:.1%}",
            interval(row.ci_low, row.ci_high, ".1%"),
            f"{row.n:,}",
        ]
        for row in evaluation.errors.itertuples()
    ]
    return Exhibit(["Model and set", "Most certain", "Wrong", "95% interval", "Labels"], rows)
