"""Save a calibration and its plot, and say what it promises and what that costs."""

from pathlib import Path

from llm_uq.calibrating.assembly import CalibrationReport
from llm_uq.guard.certify import Certificate, ExclusionCounts
from llm_uq.guard.guard import Guard
from llm_uq.methods.table import title
from llm_uq.report.console import say, show_table
from llm_uq.report.formats import count_in_words
from llm_uq.report.reliability_plot import save_reliability_plot
from llm_uq.stats.calibration.fallback_promise import SEND_ALL
from llm_uq.stats.calibration.fitting import shortfall

_WORDS = {
    "answer": ("Answer", "Questions", "answered"),
    "sentence": ("Keep a sentence", "Sentences", "kept"),
    "field": ("Keep a field", "Fields", "kept"),
}
# With so many times the fewest questions, a tenth of them is enough to show an error rate near 0.
_ENOUGH_TO_GIVE_UP = 10
_WEIGHED = " Each question weighs the same in that share, so a part of a longer answer weighs less."


def write_calibration(report: CalibrationReport, path: Path) -> None:
    calibration, certificate = report.calibration, report.certificate
    recipe, population, account = calibration.recipe, calibration.population, certificate.replay.account
    assert recipe is not None
    name = title(Guard(calibration).score)
    counted = "exchange" if account.is_traffic else "question"
    plot = path.with_name(f"{path.stem}-reliability")
    calibration.save(path)
    save_reliability_plot(certificate.held_out.reliability, name, plot)
    model = recipe.model_settings["name"]
    say(
        f"{name} of {model}, on {count_in_words(calibration.questions, counted)}. "
        f"Entailment: {recipe.entailment_title}. Judge: {population.judge}."
    )
    if population.first_rows:
        say(
            f"The run took only the first {population.first_rows:,} rows (the limit). The promise is about "
            "questions like those, and not about the rest of a file that is sorted."
        )
    if calibration.learned:
        say("Half of the questions fit the score, and the other half certify it.")
    for line in (*report.notes, *_account(account)):
        say(line)
    say()
    (_say_fallback_promise if calibration.fallback else _say_promise)(certificate, name)
    say(f"\nWrote {path} and {plot}.png")


def _say_fallback_promise(certificate: Certificate, name: str) -> None:
    fitted, unseen = certificate.rule, certificate.held_out
    if fitted.threshold is None:
        say(shortfall(fitted), "bold")
    else:
        rule = (
            "every question"
            if fitted.threshold == SEND_ALL
            else f"a question when {name} is above {fitted.threshold:.4g}"
        )
        say(
            f"Send on {rule}. With {100 * fitted.confidence:g}% confidence, at most "
            f"{100 * fitted.max_error:g}% of all answers given are wrong, provided that new questions are "
            "like these.",
            "bold",
        )
    if certificate.trade_off:
        say()
        rows = [(f"--max-error {bound:g}", f"{1 - share:.0%}") for bound, share in certificate.trade_off]
        show_table(["Bounds that these questions support", "Share sent on"], rows)
    say()
    rows = [
        ("Questions sent on", f"{1 - unseen.answered:.1%}"),
        ("Error among all answers given", f"{unseen.error:.1%}"),
        ("Error if none is sent on", f"{unseen.base_rate:.1%}"),
    ]
    show_table(["On unseen questions (5-fold)", ""], rows)


def _say_promise(certificate: Certificate, name: str) -> None:
    fitted, unseen = certificate.rule, certificate.held_out
    verb, things, done = _WORDS[fitted.unit]
    if fitted.threshold is None:
        say(shortfall(fitted), "bold")
    else:
        say(
            f"{verb} when {name} is {'forecast to be ' if fitted.adaptive else ''}at most "
            f"{fitted.threshold:.4g}. With {100 * fitted.confidence:g}% confidence, at most "
            f"{100 * fitted.max_error:g}% of those {fitted.unit}s are wrong, provided that new questions are "
            f"like these.{'' if fitted.unit == 'answer' else _WEIGHED}",
            "bold",
        )
    say(_needs(certificate))
    if certificate.trade_off:
        say()
        rows = [(f"--max-error {bound:g}", f"{share:.0%}") for bound, share in certificate.trade_off]
        show_table(["Bounds that these questions support", f"Share {done}"], rows)
    say()
    rows = [
        (f"{things} {done}", f"{unseen.answered:.1%}"),
        ("Error among them", f"none {done}" if unseen.error is None else f"{unseen.error:.1%}"),
        (f"Error if all are {done}", f"{unseen.base_rate:.1%}"),
        ("Samples per question", f"{unseen.samples:.1f}"),
        ("Brier score", f"{unseen.reliability.brier:.3f}"),
        ("Brier score of a constant risk", f"{unseen.constant_brier:.3f}"),
        ("ECE", f"{unseen.reliability.ece:.3f}"),
    ]
    show_table(["On unseen questions (5-fold)", ""], rows[2:] if fitted.threshold is None else rows)


def _account(account: ExclusionCounts) -> list[str]:
    unjudged = f"{'drawn but unlabelled' if account.is_traffic else 'unjudged'} {account.unit}"
    lines = {
        "Repeats count, so the promise is per request, as the traffic comes.": account.is_traffic,
        f"{count_in_words(account.repeats, 'repeat')} of a question left out: each counts once, also under "
        f"another context or system prompt.": account.repeats,
        f"{count_in_words(account.by_passage, 'row')} with a shared instruction told apart by their "
        f"passages. The promise is for the same instructions on new passages.": account.by_passage,
        f"{count_in_words(account.without_feedback, 'exchange')} without feedback "
        "left out.": account.without_feedback,
        f"{count_in_words(account.not_random, 'label')} not picked at random ('random: true') left "
        "out.": account.not_random,
        **{
            f"Left out: {count:,} of the random labels {why}.": count
            for why, count in account.set_aside.items()
        },
        f"{count_in_words(account.unanswered, 'question')} without answers left out.": account.unanswered,
        f"{count_in_words(account.unjudged, unjudged)} counted as wrong.": account.unjudged,
        f"{count_in_words(account.without_fallback, 'missing, faulty or unjudged answer')} of the fallback "
        "counted as "
        "wrong.": account.without_fallback,
        f"For {count_in_words(account.unchecked, 'answer')} it is unknown whether a sample supports them, "
        f"so the worst is assumed. Add 'dissent' to the run's scores to find out.": account.unchecked,
        **{
            f"{count_in_words(n, account.unit)} declined outright: {reason}.": n
            for reason, n in account.declined.items()
        },
    }
    return [line for line, count in lines.items() if count]


def _needs(certificate: Certificate) -> str:
    fitted = certificate.rule
    bound = f"A bound of {100 * fitted.max_error:g}%"
    if fitted.threshold is None and certificate.usable < certificate.fewest:
        return (
            f"There are too few labels. {bound} takes at least {certificate.fewest:,} questions that can be "
            f"accepted, even if none is wrong, and there are {certificate.usable:,}. Several hundred is "
            "usual."
        )
    if certificate.needed is not None:
        return (
            f"{bound} takes roughly {certificate.needed:,} questions like these, and more to answer many "
            "of them."
        )
    if fitted.threshold is not None:
        return f"{bound} is only just within reach, and takes at least as many questions as these."
    if certificate.usable < _ENOUGH_TO_GIVE_UP * certificate.fewest:
        return (
            f"There are too few labels to tell whether {bound.lower()} is within reach: at no threshold are "
            f"these {fitted.unit}s clearly below it. Try {_ENOUGH_TO_GIVE_UP * certificate.fewest:,} "
            "questions."
        )
    return (
        f"{bound} is probably out of reach for any number of questions: even the most certain of these "
        f"{fitted.unit}s are wrong about that often, or more."
    )
