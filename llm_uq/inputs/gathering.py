"""Join the rows of a file that has one per sample, or a batch's output with its input."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from llm_uq import limits
from llm_uq.errors import excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row
from llm_uq.records import Answers, Question


def gather_samples(groups: Iterable[list[tuple[Row, Question]]]) -> Iterator[tuple[Row, Question]]:
    """Return one question per group of rows. The first answer is the one judged, and keeps its label."""
    for group in groups:
        row, first = group[0]
        every = [question.answers for _, question in group if question.answers]
        if len(group) == 1:
            yield row, first
            continue
        samples = [
            each for answers in every for each in answers.samples or filter(None, [answers.best_guess])
        ]
        if len(samples) > limits.MAX_SAMPLES:
            raise row.error(
                f"this question has {len(samples):,} samples; the limit is {limits.MAX_SAMPLES:,}."
            )
        greedy = next((answers.greedy for answers in every if answers.greedy), None)
        guess = every[0].best_guess if every[0].samples else None  # one that stands beside a sample
        is_first_judged = greedy is None or every[0].greedy is not None
        yield (
            row,
            replace(
                first,
                answers=Answers(samples, greedy, guess, every[0].by_source),
                correct=first.correct if is_first_judged else None,
            ),
        )


def join_batch(outputs: Iterable[Row], inputs: Sequence[Iterable[Row]]) -> Iterator[Row]:
    """Return each line of a batch's output with the columns of its input lines, in the input's order."""
    known: dict[str, dict[str, object]] = {}
    for rows in inputs:
        seen = set[str]()
        for row in rows:
            name = cells.optional_text(row, "custom_id") or cells.optional_text(row, "id")
            if name is None:
                raise row.error("there is no 'custom_id' or 'id' to join the batch's output by. Add one.")
            if name in seen:
                raise row.error(
                    f"the id '{excerpt(name)}' is on an earlier line too. Give each line its own."
                )
            seen.add(name)
            known.setdefault(name, {}).update(row.values)
    replies: dict[str, list[Row]] = {name: [] for name in known}
    for row in outputs:
        name = cells.optional_text(row, "custom_id")
        if name not in replies:
            raise row.error(
                f"its custom_id '{excerpt(name)}' is not in the input file. Give --answers and --questions "
                f"together only for a batch's output and the input that it came from."
            )
        replies[name or ""].append(row)
    for name, rows in replies.items():
        for row in rows or [Row(f"request {name}", {"custom_id": name, "response": None})]:
            yield replace(row, values=known[name] | row.values)
