"""Give a run as one row for each model and question, without holding them all."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from llm_uq.generation.quality import AnswerTally
from llm_uq.inputs import exported
from llm_uq.inputs.rows import column_name
from llm_uq.judging.judges import Judge
from llm_uq.methods.table import FITTED, is_own
from llm_uq.pipeline.analysis.audit import tell_of_audit
from llm_uq.pipeline.analysis.cell_tables import find_spoiled_scores, read_cell_tables
from llm_uq.pipeline.analysis.learned_scores import with_learned
from llm_uq.pipeline.stages.sequence import refresh
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.records import Answers, Question

Row = dict[str, Any]
_TYPES = {"str": "text", "int": "integer", "float": "number", "bool": "boolean"}
# The settings, besides the scores and the entailment backend, that change a score of given answers.
EXPORTED_SETTINGS = (
    "ignore_fields",
    "entailment_only",
    "answer_pattern",
    "kle_t",
    "best_windows",
    "top_logprobs",
    "second_samples",
)


class QuestionRows:
    """QuestionRows lists a run's questions with their answers, scores and one judge's labels.

    `types` has each column's type. `incomplete` counts the rows so far that lack answers or scores.
    """

    def __init__(self, run: Run, judge: Judge) -> None:
        self._run, self._judge = run, judge
        self._is_refreshed = False
        tell_of_audit(run, judge)
        self.incomplete = 0
        self.types = exported.COLUMN_TYPES | dict.fromkeys(map(str, run.scores), "number")
        taken = {*map(column_name, self.types), exported.MARK, exported.DETAILS}
        self._of_input = dict[str, str]()
        for cell in run.cells:
            for name, kind in cell.snapshot.columns.items():
                if not self._is_a_score(name):
                    shown = self._of_input[name] = exported.OF_INPUT + name if name in taken else name
                    found = _TYPES.get(kind, "json")
                    self.types[shown] = found if self.types.get(shown, found) == found else "json"

    def _is_a_score(self, name: str) -> bool:
        """Say whether an input's column is already there, unchanged, as a score."""
        entries = (key.entry for key in self._run.scores if is_own(key) and column_name(key) == name)
        return any(e and e.column and column_name(e.column) == name and not e.confidence for e in entries)

    def __iter__(self) -> Iterator[tuple[Cell, Row, dict[str, Any]]]:
        """Yield each row with its cell, and with the details that no column holds."""
        for cell in self._run.cells:
            spoiled = dict.fromkeys(self._list_spoiled(cell))
            for place, (question, answers) in enumerate(self._run.items(cell)):
                columns, details = exported.write_question(replace(question, answers=answers))
                row = dict.fromkeys(self.types) | {"model": cell.model, "dataset": cell.dataset} | columns
                row |= {shown: question.columns.get(name) for name, shown in self._of_input.items()}
                if answers:
                    row |= self._results(cell, question, answers) | spoiled
                    row |= {key: _or_none(values[place]) for key, values in self._fitted[cell].items()}
                else:
                    self.incomplete += 1
                yield cell, row, details

    def _list_spoiled(self, cell: Cell) -> list[str]:
        tally = AnswerTally()
        for _, answers in self._run.items(cell):
            if answers:
                tally.add_sampling(answers)
        return list(find_spoiled_scores(self._run, cell, tally))

    def _results(self, cell: Cell, question: Question, answers: Answers) -> Row:
        run = self._run
        record = run.scored(cell, question, answers)
        case = cell.case(question, answers)
        verdict = run.verdict(self._judge, case)
        if (record is None or record["partial"] or verdict is None) and not self._is_refreshed:
            self._is_refreshed = True
            refresh(run)
            return self._results(cell, question, answers)
        self.incomplete += record is None or record["partial"]
        correct = verdict["correct"] if verdict else None
        rating, reply = run.rating_and_reply(self._judge, case)
        judged = {
            "correct": None if correct is None else int(correct),
            "rating": rating,
            "judge_reply": reply,
        }
        return judged | ({"clusters": record["clusters"], **record["values"]} if record else {})

    @cached_property
    def _fitted(self) -> dict[Cell, dict[str, Any]]:
        """Give each cell's fitted scores, which are made from all its rows together."""
        run = self._run
        keys = [key for key in run.scores if key in FITTED]
        if not keys:
            return {cell: {} for cell in run.cells}
        tables = with_learned(run, read_cell_tables(run), self._judge)
        return {each.cell: {key: each.scores[:, run.scores.index(key)] for key in keys} for each in tables}

    def mark(self, cell: Cell) -> exported.Mark:
        """Say how a cell's rows give the same scores again. The values of own functions come as columns."""
        config = self._run.config
        settings = config.model_dump(mode="json", include=set(EXPORTED_SETTINGS), exclude_defaults=True)
        settings["entailment"] = cell.recipe.entailment_title
        settings["scores"] = [self._as_read_back(key) for key in self._run.scores]
        computed = [key for key in self._run.scores if not is_own(key)]
        return exported.Mark(kind=cell.recipe.kind, settings=settings, computed=computed)

    def _as_read_back(self, key: str) -> str | dict[str, Any]:
        if not is_own(key):
            return key
        if key.column and column_name(key.column) == column_name(key):
            return key.as_written()
        return {"column": str(key), "may_be_empty": True}


def _or_none(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
