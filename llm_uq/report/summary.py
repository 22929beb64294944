"""What a user reads first: which score to use, what it buys, how sure that is, and the next command."""

import math
import shlex
from dataclasses import dataclass

from llm_uq.calibrating.from_run import lowest_bound
from llm_uq.judging.judges import UNREADABLE
from llm_uq.methods.table import definition, usual_score
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.analysis.recommendation import Recommendation
from llm_uq.report.formats import count_in_words
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_A_VERDICT

_LOOSEST_PROMISE = 0.3


@dataclass(frozen=True)
class Summary:
    headline: str
    lines: list[str]
    # What the command is for, and the command.
    next_step: str
    command: str


def summary(evaluation: Evaluation) -> Summary:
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
                f"{evaluation.title(advice.score)} is as good as any, with an AUROC of {advice.auroc:.2f}, "
                "where 0.5 is guessing."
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
    return Summary(
        f"Use {evaluation.title(advice.score)} to find wrong {things}.",
        lines,
        *_calibrating(evaluation, advice),
    )


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.1 else f"{share:.0%}"


def _command(name: str, evaluation: Evaluation, *flags: str) -> str:
    return shlex.join(["llm-uq", name, str(evaluation.run.folder.absolute()), *flags])


def _calibrating(evaluation: Evaluation, advice: Recommendation) -> tuple[str, str]:
    """Return the next step, which is to calibrate, and its command.

    A calibration is for one model and one kind, so with several the command is for the first. Its bound is
    one that these answers support: if possible, that which declining about a fifth would reach.
    """
    run = evaluation.run
    first = run.cells[0]
    has_one_kind = len({frozenset(cell.kinds) for cell in run.cells}) == 1
    cells = [cell for cell in run.cells if cell.model == first.model] if has_one_kind else [first]
    kind = {"sentences": "long", "fields": "structured"}.get(advice.of)
    lowest = lowest_bound(run, cells, evaluation.judge, advice.score, kind)
    if lowest is None or lowest > _LOOSEST_PROMISE:
        return (
            f"These answers support no promise worth having: none of {_LOOSEST_PROMISE:.0%} errors or "
            "fewer. A stronger model, more labelled questions or a second model's opinion would help",
            "",
        )
    wanted = advice.error_after.high if lowest < advice.error_after.high <= _LOOSEST_PROMISE else lowest
    flags = ["--score", advice.score, "--max-error", f"{math.ceil(20 * wanted - 1e-9) / 20:g}"]
    if len({cell.model for cell in run.cells}) > 1:
        flags += ["--model", first.model]
    if not has_one_kind:
        flags += ["--dataset", first.dataset]
    if evaluation.judge is not run.judges[0]:
        flags += ["--judge", evaluation.judge.settings.title]
    if run.trusts_judges and not run.config.trust_judge:
        flags.append("--trust-judge")
    purpose = "Turn it into a promise (strictly, on other questions than those that chose the score)"
    return purpose, _command("calibrate", evaluation, *flags)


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
    key = usual_score(filled, run.kind)
    meanwhile = f"Meanwhile, check first the answers with the highest {evaluation.title(key)} in scores.csv."
    unread = sum(cell.unjudged[evaluation.judge.settings.title][UNREADABLE] for cell in evaluation.results)
    if unread > right + wrong:
        headline = "Most of the judge's replies could not be read, so no score can be rated."
        cure = "Give a stronger judge with --judge-model, or use --judge match"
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
