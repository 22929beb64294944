"""The results in sentences, for the terminal and the page alike."""

from collections import Counter, defaultdict

import pandas as pd

from llm_uq.generation.quality import ENGLISH_BACKEND, ENGLISH_JUDGE
from llm_uq.methods.table import ANSWER_LOGPROBS, GREEDY_LOGPROBS, LOGPROBS, inputs_read, title
from llm_uq.pipeline.analysis.comparing import FEWEST_CELLS
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.recipe.entailers import ONLY_ENGLISH
from llm_uq.report.formats import count_in_words, interval, list_in_words, number
from llm_uq.stats.metrics.best_set import SIGNIFICANT
from llm_uq.stats.metrics.sufficiency import FEWEST_FOR_A_VERDICT
from llm_uq.text.languages import is_a_real_share


def describe_method(evaluation: Evaluation) -> str:
    """Name what decided which answers are the same, and which are right. Every caption has this."""
    config, judge = evaluation.run.config, evaluation.judge.settings
    entailment = evaluation.run.entailment_title
    if config.entailment.is_lexical:
        entailment += " (a word-overlap baseline)"
    if config.entailment_only:
        entailment += ", with no rule beside it (entailment_only)"
    threshold = f", correct above {judge.threshold:g}" if judge.kind == "consistency" else ""
    return f"Entailment: {entailment}. Judge: {judge.description}{threshold}."


def setting(evaluation: Evaluation) -> str:
    quality = evaluation.quality
    counts = (
        f"{describe_method(evaluation)} "
        f"{count_in_words(quality.questions.sum(), 'question')}: "
        f"{quality.correct.sum():,} answered correctly, {quality.incorrect.sum():,} incorrectly."
    )
    notes = []
    if heads := {cell.dataset: rows for cell in evaluation.run.cells if (rows := cell.snapshot.first_rows)}:
        taken = list_in_words(f"{rows:,} rows of {name}" for name, rows in heads.items())
        notes.append(f"These results describe only the first {taken} (the limit).")
    if evaluation.run.trusts_judges:
        notes += evaluation.run.audit_notes
    return " ".join([counts, *notes])


def verdict(evaluation: Evaluation) -> str:
    """Say how well the scores do on these models and sets. Parts come first, where they have labels."""
    parts = [
        _of_parts(table.query("metric == 'auroc'"), name) for name, table in evaluation.part_metrics.items()
    ]
    if parts:
        parts.append("Whole answers:")
    return " ".join([*parts, _of_answers(evaluation)])


def _too_few(things: str, rarer: float) -> str:
    return (
        f"There are too few labels for a verdict. It takes at least {FEWEST_FOR_A_VERDICT} different "
        f"questions with correct {things}, and as many with incorrect ones. The rarer kind amounts to "
        f"{max(int(rarer), 1)}."
    )


def _of_parts(areas: pd.DataFrame, name: str) -> str:
    """Give each score's AUROC, or its range over the models and sets. No test compares them."""
    enough = areas[areas.rarer_class >= FEWEST_FOR_A_VERDICT]
    if enough.empty:
        return f"{name.capitalize()}: {_too_few(name, areas.rarer_class.max())}"
    figures = []
    for key, rows in enough.groupby("method", sort=False):
        ends = dict.fromkeys(map(number, (rows.value.min(), rows.value.max())))
        first = rows.iloc[0]
        span = _span(first.ci_low, first.ci_high, bool(first.note)) if len(rows) == 1 else ""
        figures.append(f"{' to '.join(ends)} for {title(key)}{span}")
    return f"Wrong {name} are found with an AUROC of {list_in_words(figures)}."


def _span(low: float, high: float, is_rough: bool) -> str:
    rough = "rough " if is_rough else ""
    found = interval(low, high)
    return f" ({rough}95% interval {found})" if found else ""


def _of_answers(evaluation: Evaluation) -> str:
    """Say which scores are best. A winner is named only if the tests find one."""
    ranked = evaluation.ranked
    if ranked.empty:
        return "No score has an AUROC, which takes both correct and incorrect answers, judged and scored."
    if not ranked.among_best.any():
        return _too_few("answers", ranked.rarer_class.max())
    ranked, best = ranked[ranked.rarer_class >= FEWEST_FOR_A_VERDICT], ranked[ranked.among_best]
    top = best.iloc[0]
    span = _span(top.here_ci_low, top.here_ci_high, top.rough)
    ends = dict.fromkeys(map(number, (best.auroc_here.min(), best.auroc_here.max())))
    aurocs = f"AUROCs {'from ' if len(ends) > 1 else 'of '}{' to '.join(ends)}"
    if len(ranked) == 1:
        return f"{evaluation.title(top.method)} has an AUROC of {top.auroc_here:.3f}{span}."
    if len(best) == len(ranked):
        said = f"Any of the {len(ranked)} scores may be the best on these questions. They have {aurocs}."
        return said + _gaps_among(evaluation, best)
    worse = len(ranked) - len(best)
    rest = "The other score is" if worse == 1 else f"The other {worse} scores are"
    if len(best) == 1:
        leaders = f"{evaluation.title(top.method)} leads, with an AUROC of {top.auroc_here:.3f}{span}."
    else:
        names = list_in_words(map(evaluation.title, best.method))
        leaders = f"Any of {names} may be the best. They have {aurocs}."
    return (
        f"{leaders} {rest} significantly behind on these questions, by paired "
        f"tests.{_gaps_among(evaluation, best)}"
    )


def _gaps_among(evaluation: Evaluation, best: pd.DataFrame) -> str:
    """Explain why two scores may both be the best, where the table shows a significant gap between them."""
    baseline, tests = evaluation.run.config.baseline_score, evaluation.comparisons
    apart = tests[(tests.p_here < SIGNIFICANT) & tests.method.isin(best.method)]
    if baseline not in set(best.method):
        apart = apart[apart.difference_here < 0]
    if apart.empty:
        return ""
    return (
        f" The table's tests find a gap between {evaluation.title(baseline)} and "
        f"{list_in_words(map(evaluation.title, apart.method))}. They allow only for the pairs with "
        "the baseline; a choice of the best must allow for every pair."
    )


def outlook(evaluation: Evaluation) -> str:
    """Say what may be expected on other models and sets."""
    cells = int(evaluation.pooled.k.max())
    tests = evaluation.comparisons
    if cells < FEWEST_CELLS:
        return (
            f"{count_in_words(cells, 'pair')} of a model and a set {'is' if cells == 1 else 'are'} too few "
            f"to generalise to other models and sets; that takes at least {FEWEST_CELLS}."
        )
    found = tests[tests.generalises]
    baseline = evaluation.title(evaluation.run.config.baseline_score)
    sides = {"better": found[found.difference > 0], "worse": found[found.difference < 0]}
    claims = [
        f"{list_in_words(map(evaluation.title, rows.method))} can be expected to do {side} than {baseline}"
        for side, rows in sides.items()
        if len(rows)
    ]
    expected = "; ".join(claims) or f"no score can be expected to differ from {baseline}"
    return f"On other models and sets, {expected}."


def caveats(evaluation: Evaluation) -> list[str]:
    """Return everything that is empty, left out or suspect, with its reason."""
    empty: Counter[tuple[str, str]] = Counter()
    unjudged: Counter[str] = Counter()
    for cell in evaluation.results:
        empty += cell.empty
        unjudged += cell.unjudged[evaluation.judge.settings.title]
    alike: dict[tuple[str, int], list[str]] = defaultdict(list)
    for (key, reason), count in empty.items():
        alike[reason, count].append(evaluation.title(key))
    lines = [
        f"{', '.join(names)}: empty for {count_in_words(count, 'question')} ({reason})."
        for (reason, count), names in alike.items()
    ]
    if evaluation.errors.empty:  # of a random sample, most answers are meant to have no label
        lines += [f"{count_in_words(count, 'answer')} unjudged ({why})." for why, count in unjudged.items()]
    noted = evaluation.auroc[(evaluation.auroc.note != "") & (evaluation.auroc.n > 0)]
    for (model, dataset, note), rows in noted.groupby(["model", "dataset", "note"], sort=False):
        rated = evaluation.auroc.query("model == @model and dataset == @dataset and n > 0")
        which = f" ({', '.join(map(evaluation.title, rows.method))})" if len(rows) < len(rated) else ""
        lines.append(f"AUROC of {model} on {dataset}{which}: {note}.")
    for name, table in evaluation.part_metrics.items():
        for row in table.query("note != ''").drop_duplicates(["model", "dataset"]).itertuples():
            lines.append(f"{name.capitalize()} of {row.model} on {row.dataset}: {row.note}.")
    totals = evaluation.quality.sum(numeric_only=True)
    if totals.empty_answers or totals.cut_off_answers:
        is_plain = evaluation.run.config.entailment_only
        treatment = (
            "They are compared like any other."
            if is_plain
            else "A sample with no answer agrees with nothing."
        )
        lines.append(
            f"Of {count_in_words(totals.answers, 'answer')}, {totals.empty_answers:,} empty and "
            f"{totals.cut_off_answers:,} cut off. {treatment}"
        )
    if totals.no_final_answer:
        lines.append(
            f"No final answer was found in {totals.no_final_answer:,} of the replies. Each agrees with "
            "nothing. If they state it in a form of their own, give that with --answer-pattern."
        )
    rated = list(map(evaluation.run.key_of, evaluation.ranked.method))
    has_finals = any(
        kind.extract and kind.rule == "final_answers" for cell in evaluation.run.cells for kind in cell.kinds
    )
    if has_finals and inputs_read(rated) & {LOGPROBS, GREEDY_LOGPROBS, ANSWER_LOGPROBS}:
        lines.append(
            "Scores from log-probs cover the whole reply, with its working. The others compare final answers."
        )
    if any(kind.by_sentence for cell in evaluation.run.cells for kind in cell.kinds):
        lines.append(
            "A long answer's Unsupported, Contradicted and Ungrounded lie halfway between the mean of its "
            "sentences and the worst. Scores such as DSE compare the opening sentences."
        )
    if unjudged_sentences := evaluation.sentences.correct.isna().sum():
        lines.append(
            f"{unjudged_sentences:,} of {count_in_words(len(evaluation.sentences), 'sentence')} have no "
            f"label. To "
            f"rate them, give 'sentence_correct', or use the kind 'long' with references and an LLM judge."
        )
    if unjudged_fields := evaluation.fields.correct.isna().sum():
        lines.append(
            f"{unjudged_fields:,} of {count_in_words(len(evaluation.fields), 'field')} have no label. To "
            f"rate them, give references that are JSON."
        )
    if totals.repeated_questions:
        lines.append(
            f"{count_in_words(totals.repeated_questions, 'repeat')} of a question within a set. The tests "
            f"allow for that."
        )
    if totals.shortened_pairs:
        lines.append(
            f"{count_in_words(totals.shortened_pairs, 'pair')} shortened to fit the entailment model."
        )
    for row in evaluation.agreement.query("labelled == 'all' and n > 0").itertuples():
        lines.append(f"On {row.dataset}, the judge agrees with {row.agreement:.1%} of the file's own labels.")
    return lines


def warnings(evaluation: Evaluation) -> list[str]:
    lines = [line for cell in evaluation.results for line in cell.answers.warnings(cell.cell.model)]
    ratings = [
        rating for cell in evaluation.results for rating in cell.ratings[evaluation.judge.settings.title]
    ]
    if ratings and max(ratings) <= 10:
        lines.append(
            "The judge gave no rating above 10, so it may be using another scale than 0 to 100, and calling "
            "right answers wrong. Check some in the report, or use --judge binary."
        )
    if not evaluation.run.trusts_judges:
        lines += evaluation.run.audit_notes
    for cell in (
        result.cell
        for result in evaluation.results
        if is_a_real_share(result.answers.foreign, result.answers.questions)
    ):
        if cell.recipe.entailment_title in ONLY_ENGLISH:
            lines.append(ENGLISH_BACKEND)
        if evaluation.judge.settings.kind == "match":
            lines.append(ENGLISH_JUDGE)
    if missing := evaluation.missing:
        lines.append(
            f"The run is incomplete. Of {count_in_words(evaluation.quality.questions.sum(), 'question')}, "
            f"some are "
            f"missing from the results: {', '.join(f'{count:,} {what}' for what, count in missing.items())}. "
            f"To finish: llm-uq run {evaluation.run.folder}"
        )
    return list(dict.fromkeys(lines))
