"""Answers that were generated elsewhere, as a config names them: a file, an export or a record."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from pydantic import field_validator

from llm_uq.generation.model import Model
from llm_uq.inputs import benchmarks, exported
from llm_uq.inputs.gathering import join_batch
from llm_uq.inputs.input_files import InputSource
from llm_uq.inputs.other_columns import check_score
from llm_uq.inputs.questions import Findings
from llm_uq.inputs.rows import Row, Shape, read_rows
from llm_uq.records import Question
from llm_uq.traffic.address import without_password
from llm_uq.traffic.as_answers import recorded_rows
from llm_uq.traffic.exchange import DEFAULT_APP, ExchangeGroup
from llm_uq.traffic.opening import is_record

_UNNAMED = "recorded"
_CELL = ("model", "dataset")


class AnswersFile(InputSource):
    """An answers file holds answers generated elsewhere. `model` and `dataset` name them in the tables."""

    has_answers: ClassVar[bool] = True
    path: str
    model: str = _UNNAMED
    dataset: str = ""
    # For a batch's output: its input file, and any files with more columns for the same ids.
    input: tuple[str, ...] = ()
    # The rows that are read: of an export, by model and set; of a record, by application, model and kind.
    only: tuple[str, ...] | None = None

    @field_validator("path")
    @classmethod
    def _no_password(cls, path: str) -> str:
        return without_password(path)

    @field_validator("input", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return [value] if isinstance(value, str) else value or []

    def rows(self) -> Iterator[Row]:
        if is_record(self.path):
            rows = recorded_rows(self.path)
            return (row for row in rows if self.only in (None, ExchangeGroup.of(row.values.get("served"))))
        if not self.input:
            return super().rows()
        shape = Shape(
            ("custom_id", "id"), (), partial(benchmarks.unnest, headers=("custom_id", "id"), hints=())
        )
        return join_batch(
            super().rows(), [read_rows(Path(path), shape, self.encoding) for path in self.input]
        )

    def named_after(self, sampler: Model | None) -> "AnswersFile":
        """Name the answers after the model that draws their samples, unless they have a name."""
        return (
            self.model_copy(update={"model": sampler.title}) if sampler and self.model == _UNNAMED else self
        )

    def export_mark(self) -> exported.Mark | None:
        """Give the mark in the first row, if the file is one that `llm-uq export` wrote."""
        is_file = Path(self.path).is_file() and not (self.input or is_record(self.path))
        first = next(iter(self.rows()), None) if is_file else None
        return exported.read_mark(first) if first and exported.MARK in first.values else None

    def _exported_rows(self) -> Iterator[Row]:
        is_csv = Path(self.path).suffix.lower() not in (".jsonl", ".json", ".parquet")
        for row in self.rows():
            names = tuple(str(exported.unescape(n) if is_csv else n) for n in map(row.values.get, _CELL))
            if self.only in (None, names):
                yield exported.decode(row, is_csv)

    def split_by_cell(self) -> list["AnswersFile"]:
        """Give an entry for each model and set of an export or a record. Any other file is one."""
        if not self.only and is_record(self.path):
            return self._split_record()
        if self.only or not self.export_mark():
            return [self]
        found = dict.fromkeys(
            (str(r.values["model"]), str(r.values["dataset"])) for r in self._exported_rows()
        )
        renames = len(found) == 1
        return [
            self.model_copy(
                update={
                    "only": (model, dataset),
                    "model": self.model if renames and self.model != _UNNAMED else model,
                    "dataset": self.dataset if renames and self.dataset else dataset,
                }
            )
            for model, dataset in found
        ]

    def _split_record(self) -> list["AnswersFile"]:
        found = dict.fromkeys(ExchangeGroup.of(row.values.get("served")) for row in self.rows())
        if len(found) < 2:
            return [self]
        has_one_model, has_one_kind = (
            len({getattr(each, n) for each in found}) == 1 for n in ("model", "kind")
        )
        entries = []
        for each in found:
            dataset = self.label if each.app == DEFAULT_APP else each.app
            names = {"dataset": dataset if has_one_kind else f"{dataset} ({each.kind})"}
            names |= {} if has_one_model else {"model": each.model}
            entries.append(self.model_copy(update=names | {"only": tuple(each)}))
        return entries

    def _read(self, findings: Findings) -> Iterator[Question]:
        if not self.export_mark():
            yield from super()._read(findings)
            return
        findings.sources = {name: name for name in exported.COLUMN_TYPES}
        for row in self._exported_rows():
            mark = exported.read_mark(row)
            findings.kind = mark.kind
            question = exported.read_question(row, mark)
            for name, may_be_empty in findings.score_columns.items():
                check_score(row.place, question.columns, name, may_be_empty)
            if question.answers:
                yield question
            else:
                findings.dropped["it had no answers yet"] += 1

    @classmethod
    def from_shorthand(cls, text: str) -> dict[str, Any]:
        return {"path": text}

    @property
    def label(self) -> str:
        return self.dataset or Path(self.path).stem
