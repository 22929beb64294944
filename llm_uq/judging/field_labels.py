"""Judge a structured answer's fields against the references that are JSON."""

from collections.abc import Sequence

from llm_uq.judging.match import matches
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.fields import Agreement, side_by_side
from llm_uq.records import Answers


def agrees(agreement: Agreement) -> bool:
    """Say whether a field's text agrees with the reference's.

    Prose is right if each text states the other.
    """
    if isinstance(agreement, bool):
        return agreement
    said, reference = agreement
    return matches("", said, [reference]) and matches("", reference, [said])


def field_labels(reading: AnswerParser, answers: Answers) -> Sequence[bool]:
    """Say whether each of `reading.claims` is right, by the reference that is closest.

    Empty if there is none.
    """
    layouts = reading.layouts()
    final = reading.final(answers.judged)
    if not (references := layouts.references(final, reading.question.references)):
        return ()
    table = side_by_side(layouts.of(final), references)
    closest = max(([agrees(each) for each in row] for row in table.agreements), key=sum)
    by_path = {field.path: is_right for field, is_right in zip(table.fields, closest, strict=True)}
    # A field that only samples have, and no reference, is rightly left out.
    return [by_path.get(field.path, True) for field in reading.fields(answers).fields]
