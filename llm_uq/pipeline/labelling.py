"""Draw a run's answers at random for a person to label, and read the sheet back."""

import heapq
import random
import re
import time
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from llm_uq.errors import UsageError, excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Shape, read_rows
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.pipeline.storage.sheets import sheet_id
from llm_uq.records import Answers, Question, message_text

_ID = re.compile(r"uq-[0-9a-f]{14}")
_SHEET = Shape(("correct",), (), lambda document: document, is_lossy=True)


def _answered(run: Run) -> Iterator[tuple[Cell, str, Question, Answers]]:
    """Yield every answer, whether or not it has its samples."""
    for cell in run.cells:
        for question in run.questions(cell):
            if answers := question.answers or cell.own_answers(question):
                yield cell, sheet_id(cell, question, answers), question, answers


def draw_sheet(run: Run, count: int) -> tuple[pd.DataFrame, list[tuple[Cell, str]]]:
    """Give a sheet of `count` new answers without a label, and all that were drawn to get them.

    An answer that has a label already is drawn like any other, and keeps that. With a `count` of 0, the sheet
    has the earlier draws that still lack a label.
    """
    sheets, lots = run.sheets, random.SystemRandom()
    labelled: list[tuple[float, Cell, str]] = []

    def candidates() -> Iterator[tuple[float, Cell, str, Question, Answers]]:
        for cell, name, question, answers in _answered(run):
            if (sheets.draw_of(cell, name) is None) != (count > 0):
                continue
            if sheets.labels.get(name, question.correct) is None:
                yield lots.random(), cell, name, question, answers
            else:
                labelled.append((lots.random(), cell, name))

    chosen = heapq.nsmallest(count or len(sheets.draws), candidates(), key=lambda each: each[0])
    if not chosen:
        which = "has been drawn, or has a label" if count else "that was drawn has its label"
        raise UsageError(f"Every answer of {run.folder} {which}. There is nothing to put on a sheet.")
    limit = chosen[-1][0] if len(chosen) == count else 1
    drawn = [each[:3] for each in chosen] + [each for each in labelled if each[0] < limit]
    rows = [
        {
            "id": name,
            "question": question.text,
            "answer": answers.judged.text,
            "correct": "",
            "context": _given(question),
        }
        for _, _, name, question, answers in chosen
    ]
    table = pd.DataFrame(rows)
    in_order = [each[1:] for each in sorted(drawn, key=lambda each: each[0])]
    return table if table.context.any() else table.drop(columns="context"), in_order if count else []


def _given(question: Question) -> str:
    """Give what a reader needs besides the question: its options, its passages and any earlier turns."""
    turns = [f"{message['role']}: {message_text(message)}" for message in question.messages]
    return "\n".join([*question.choices, *question.context, *(turns if len(turns) > 1 else ())])


def note_draws(run: Run, drawn: list[tuple[Cell, str]]) -> None:
    if drawn:
        run.sheets.add_draws(drawn, time.time())


def read_sheet(run: Run, path: Path) -> tuple[int, int]:
    """Store a sheet's labels, and count its rows with and without one. A bad sheet stores nothing."""
    labels: dict[str, bool] = {}
    empty = 0
    for row in read_rows(path, _SHEET):
        ids = (value for column, value in row.values.items() if column and column.endswith("id"))
        name = next((str(each).strip().lower() for each in ids if each), "")
        label = cells.label(row, "correct")
        if not name and label is None:
            continue
        if name not in run.sheets.draws:
            cure = "Read it into the run that wrote it" if _ID.fullmatch(name) else "Restore the column 'id'"
            raise row.error(f"the id '{excerpt(name)}' is on no sheet of {run.folder}. {cure}.")
        if label is None:
            empty += name not in run.sheets.labels
        elif labels.setdefault(name, label) != label:
            raise row.error(f"the id '{name}' is also on an earlier row, with the other label. Keep one.")
    if not labels:
        raise UsageError(f"{path} has no label. Write true or false under 'correct', and save it.")
    run.sheets.add_labels(labels)
    return len(labels), empty
