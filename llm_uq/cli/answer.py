"""One answer and its scores, in the terminal."""

from collections import Counter
from collections.abc import Sequence

from llm_uq.errors import excerpt
from llm_uq.guard.result import Field, Result, Sentence
from llm_uq.kinds.fields import MissingValue, format_value
from llm_uq.methods.table import title
from llm_uq.report.console import say, show_table

_LONGEST_SAMPLE = 200
_SOURCES = {"context": "The context", "sample": "A sample", "second": "The second model"}


def show_answer(result: Result) -> None:
    doubted = [sentence for sentence in result.sentences if sentence.doubtful]
    answer = _mark_spans(result.answer, doubted)
    say(f"{result.verdict.capitalize()}: {result.why}\n", "bold")
    if result.accepted is False and result.kept_text is None:
        say(f"Abstaining: {result.reason}.", "bold")
        say(f"The model's guess was: {answer or '(empty)'}")
    else:
        say(answer or "(an empty answer)", "bold")
    if result.first_answer is not None:
        say(f"That is by {result.answered_by}. All below is about the first answer: {result.first_answer}")
    has_working = result.kind in ("reasoned", "choice")
    if has_working and result.first_answer is None:
        say(f"Final answer: {result.final_answer or '(none found)'}")
    if result.sentences:
        _show_sentences(result, doubted)
    if result.fields:
        _show_fields(result.fields)
    if result.clusters:
        _show_samples(result)
    if result.second_samples:
        say(f"\n{len(result.second_samples)} samples of {result.second_model}, for a second opinion:")
        for text, count in Counter(result.second_samples).most_common():
            say(f"     {count} x {excerpt(' '.join(text.split()), _LONGEST_SAMPLE) or '(empty)'}")
    say()
    rows = [(title(k), f"empty: {result.empty[k]}" if v is None else f"{v:.3f}") for k, v in result.items()]
    show_table(["Score", "Higher is less certain"], rows)
    if has_working and result.samples:
        say("Scores from log-probs cover the whole reply, with its working.")


def _mark_spans(answer: str, doubted: list[Sentence]) -> str:
    """Return each doubtful span between «1 and », which show without colour."""
    spans: dict[tuple[int, int], list[str]] = {}
    for number, sentence in enumerate(doubted, 1):
        if sentence.start is not None and sentence.end is not None:
            spans.setdefault((sentence.start, sentence.end), []).append(str(number))
    for (start, end), numbers in sorted(spans.items(), reverse=True):
        answer = f"{answer[:start]}«{','.join(numbers)}? {answer[start:end]}»{answer[end:]}"
    return answer


def _figures(part: Sentence | Field) -> str:
    figures = [f"{title(key)} {value:.2f}" for key, value in part.scores.items() if value is not None]
    return ", ".join(figures + ([] if part.risk is None else [f"chance that it is wrong {part.risk:.0%}"]))


def _count_doubtful(parts: Sequence[Sentence | Field], name: str) -> None:
    rule = "by the calibration"
    if all(part.accepted is None for part in parts):
        rule = "only a calibration that covers the question makes the others a promise"
    say(f"\nDoubtful: {sum(part.doubtful for part in parts)} of {len(parts)} {name} ({rule}).")


def _show_fields(fields: Sequence[Field]) -> None:
    _count_doubtful(fields, "fields")
    for field in (each for each in fields if each.doubtful):
        value = excerpt(format_value(MissingValue.MISSING if field.missing else field.value), _LONGEST_SAMPLE)
        say(f"   ? {field.path or '(the whole)'}: {value}\n     {_figures(field)}")
        for whose, rivals in (("The samples", field.rivals), ("The second model", field.second_rivals)):
            if rivals:
                say(f"     {whose}: {excerpt(', '.join(map(str, rivals)), _LONGEST_SAMPLE)}")


def _show_sentences(result: Result, doubted: list[Sentence]) -> None:
    _count_doubtful(result.sentences, "sentences")
    for number, sentence in enumerate(doubted, 1):
        say(f"{number:>3}? {sentence.text}\n     {_figures(sentence)}")
        for source, passage in sentence.evidence.items():
            say(f"     {_SOURCES[source]}: {' '.join(passage.split())}")
    if result.kept_text is not None and doubted:
        say(f"\nWhat is kept: {result.kept_text or '(nothing)'}")


def _show_samples(result: Result) -> None:
    say(f"\n{len(result.samples)} samples of {result.model}, by meaning (entailment: {result.entailment}):")
    finals = dict(zip(result.samples, result.final_answers or (), strict=False))
    for number, cluster in enumerate(result.clusters, start=1):
        cluster = [finals[text] or "(no final answer)" for text in cluster] if finals else cluster
        for line, (text, count) in enumerate(Counter(cluster).most_common()):
            text = " ".join(text.split())
            text = (
                f"{text[:_LONGEST_SAMPLE]}…"
                if result.kind != "short" and len(text) > _LONGEST_SAMPLE
                else text
            )
            say(f"{f'{number}.' if line == 0 else '':>4} {count} x {text or '(empty)'}")
