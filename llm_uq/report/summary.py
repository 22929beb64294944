"""What a user reads first: which score to use, what it buys, how sure that is, and the next command."""

import itertools
import shlex
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from llm_uq.methods.table import definition
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.report import own_answers
from llm_uq.report.formats import count_in_words
from llm_uq.report.next_promise import next_promise
from llm_uq.report.suspects import Suspects
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_A_VERDICT

_MANY = 0.2
_SHEET_SIZE = 150


@dataclass(frozen=True)
class Summary:
    headline: str
    lines: list[str]
    # What the command is for, and the command.
    next_step: str
    command: str


def summary(evaluation: Evaluation, suspects: Suspects) -> Summary:
    if evaluation.is_unrated:
        return _of_suspects(evaluation, suspects)
    if not evaluation.errors.empty:
        return _of_errors(evaluation, suspects)
    if failure := evaluation.audit_failure:
        return Summary(
            "No score is rated, since the judge's verdicts cannot be trusted.",
            [failure, "The scores themselves are in scores.csv."],
            "Judge by the references' words, which costs nothing",
            _command("run", evaluation, "--judge", "match"),
        )
    advice = evaluation.recommendation
    if advice is None:
        return _without_labels(evaluation)
    if not advice.beats_chance:
        return Summary(
            f"No score is shown to find wrong {advice.of} better than chance.",
            [
                *_left_out(evaluation),
                f"{evaluation.title(advice.score)} is as good as any, with an AUROC of {advice.auroc:.2f}, "
                "where 0.5 is guessing.",
            ],
            "Check the judge's verdicts in the report, add questions, or try a second model's opinion",
            _command("run", evaluation, "--second-model", "NAME", "--second-base-url", "URL"),
        )
    after, things = advice.error_after, advice.of
    verb = "Decline" if things == "answers" else "Drop"
    gain = (
        f"{verb} the least certain fifth of the {things}, and errors fall from {_percent(advice.error)} "
        f"to {_percent(after.estimate)}."
    )
    certainty = (
        f"With {'roughly ' if advice.is_rough else ''}95% confidence they then lie between "
        f"{_percent(after.low)} and {_percent(after.high)}, on questions like these. Its AUROC is "
        f"{advice.auroc:.2f}, where 0.5 is guessing and 1 is perfect."
    )
    lines = [
        gain,
        certainty,
        f"{evaluation.title(advice.score)}: {definition(evaluation.run.key_of(advice.score))}",
    ]
    step, flags = next_promise(evaluation, advice.score, things)
    return Summary(
        f"Use {evaluation.title(advice.score)} to find wrong {things}.",
        [*_left_out(evaluation), *lines],
        step,
        _command("calibrate", evaluation, *flags) if flags else "",
    )


def _another_sheet(evaluation: Evaluation) -> str:
    """Give the command that draws a sheet, unless every answer has its label."""
    if not any(np.isnan(each.labels).any() for each in evaluation.results):
        return ""
    names = (f"sheet{number}.csv" for number in itertools.chain([""], itertools.count(2)))
    name = next(name for name in names if not Path(name).exists())
    return _command("label", evaluation, "--count", str(_SHEET_SIZE), "--out", name)


def _of_suspects(evaluation: Evaluation, suspects: Suspects) -> Summary:
    run, lines = evaluation.run, own_answers.describe_suspects(evaluation, suspects)
    if suspects.verdicts.keys() <= {"unscored"}:
        if any(cell.snapshot.having("samples") for cell in run.cells) or run.config.models:
            return Summary(
                own_answers.count_doubtful(suspects),
                lines[1:],
                "See what is missing",
                _command("status", evaluation),
            )
        cure = "Repeat your command with --model NAME --base-url URL, so that your model draws them"
        return Summary("These answers have no samples to be checked against.", [], cure, "")
    lines += own_answers.describe_limits(evaluation)
    if labelled := sum(cell.snapshot.with_labels for cell in run.cells):
        lines.append(
            f"Only {labelled:,} rows have a label, which gives no error rate unless they were drawn at "
            f"random. If they were: {_command('run', evaluation, '--random-labels')}"
        )
    step = "To learn how many are wrong, label a random sheet"
    return Summary(own_answers.count_doubtful(suspects), lines, step, _another_sheet(evaluation))


def _of_errors(evaluation: Evaluation, suspects: Suspects) -> Summary:
    headline, *lines = own_answers.describe_errors(evaluation)
    lines.append(f"{own_answers.count_doubtful(suspects)} suspects.csv lists them, the most doubtful first.")
    lines += own_answers.describe_limits(evaluation)
    # The score is the usual one, since one that these labels had chosen would void the promise.
    step, flags = next_promise(evaluation, suspects.score, "answers", was_chosen=False)
    command = _command("calibrate", evaluation, *flags) if flags else _another_sheet(evaluation)
    return Summary(headline, lines, step, command)


def _left_out(evaluation: Evaluation) -> list[str]:
    """Say first if the figures rest on only a part of the questions."""
    obstacle = _obstacle(evaluation)
    if obstacle is None or obstacle[0] < _MANY * evaluation.quality.questions.sum():
        return []
    return [f"{obstacle[1]}. The figures are of the rest, which may be no fair sample. {obstacle[2]}."]


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def _command(name: str, evaluation: Evaluation, *flags: str) -> str:
    return shlex.join(["llm-uq", name, str(evaluation.run.folder.absolute()), *flags])


def _obstacle(evaluation: Evaluation) -> tuple[int, str, str] | None:
    """Find what kept most questions from a verdict: how many, what happened, and the cure."""
    name = evaluation.judge.settings.title
    total = int(evaluation.quality.questions.sum())
    unjudged = sum((cell.unjudged[name] for cell in evaluation.results), Counter[str]())
    again = "Run the same command again, which buys nothing twice"
    found = [
        (count, f"{count:,} of {total:,} questions are {what}", again)
        for what, count in evaluation.missing.items()
        if what != "failed"
    ]
    if failed := evaluation.missing.get("failed"):
        found.append((failed, f"The requests for {failed:,} of {total:,} questions failed", again))
    if evaluation.judge.settings.asks_a_model or evaluation.quality[["correct", "incorrect"]].any(axis=None):
        for reason, count in unjudged.items():
            cure = "Add references or a column 'correct' to your file"
            if evaluation.judge.settings.asks_a_model and "reference" not in reason:
                cure = "Give a stronger judge with --judge-model, or use --judge match"
            found.append((count, f"The judge could not rate {count:,} of {total:,} answers ({reason})", cure))
    return max(found, key=lambda each: each[0], default=None)


def _without_labels(evaluation: Evaluation) -> Summary:
    run, quality = evaluation.run, evaluation.quality
    right = quality.correct.sum()
    wrong = quality.incorrect.sum()
    filled = [key for key in run.scores if evaluation.scores[key].notna().any()]
    if not filled:
        return Summary(
            "No score could be computed.",
            ["The reasons are with the data's quality."],
            "See what is missing",
            _command("status", evaluation),
        )
    meanwhile = "Meanwhile, check first the answers at the top of suspects.csv."
    obstacle = _obstacle(evaluation)
    if obstacle and obstacle[0] > right + wrong:
        headline, cure = f"{obstacle[1]}, so no score can be rated.", obstacle[2]
    elif not right + wrong:
        headline, cure = (
            "No answer is judged, so no score can be rated.",
            "Add references or a column 'correct' to your file",
        )
    else:
        headline = (
            f"There are too few labels to choose a score: {count_in_words(right, 'right answer')} and "
            f"{wrong:,} wrong."
        )
        cure = f"Add questions, until each kind has {FEWEST_FOR_A_VERDICT} at least, or better 100"
    return Summary(
        headline,
        [meanwhile],
        f"{cure}. Then repeat your command, which reuses all that is in this folder",
        "",
    )
