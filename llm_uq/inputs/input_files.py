"""Where questions and answers come from, as a config names them."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, Self

from pydantic import PositiveInt, field_validator, model_validator

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.extras import require_extra
from llm_uq.inputs import benchmarks, exported
from llm_uq.inputs.benchmarks import Hub
from llm_uq.inputs.columns import COLUMNS, OTHER_QUESTIONS
from llm_uq.inputs.gathering import join_batch
from llm_uq.inputs.ordering import warn_if_sorted
from llm_uq.inputs.other_columns import check_score
from llm_uq.inputs.questions import Findings, read_questions
from llm_uq.inputs.recorded import Population, recorded_rows
from llm_uq.inputs.rows import Row, Shape, column_name, named_row, read_rows
from llm_uq.kinds.table import KindName
from llm_uq.records import Question
from llm_uq.settings import Settings
from llm_uq.traffic.address import without_password
from llm_uq.traffic.exchange import DEFAULT_APP
from llm_uq.traffic.opening import is_record

_UNNAMED = "recorded"
_CELL = ("model", "dataset")


class _Source(Settings):
    path: str | None = None
    columns: dict[str, str] = {}  # noqa: RUF012 (pydantic copies defaults)
    encoding: str | None = None
    sheet: str | None = None
    limit: PositiveInt | None = None
    kind: KindName | None = None

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        for name in columns:
            if name not in COLUMNS:
                raise ValueError(f"'{name}' is not a column that is read. {suggest(name, COLUMNS)}")
        return columns

    def rows(self) -> Iterator[Row]:
        assert self.path is not None
        mapped = self.columns.get("question") or self.columns.get("messages")
        named = map(column_name, (mapped, mapped.partition(".")[0])) if mapped else ()
        headers = tuple(named) or benchmarks.QUESTION_HEADERS
        hints = (*OTHER_QUESTIONS, "doc_id", "custom_id", "story")
        shape = Shape(
            headers, hints, partial(benchmarks.unnest, headers=headers, hints=hints), benchmarks.mmlu_header
        )
        return read_rows(Path(self.path), shape, self.encoding, self.sheet)

    def _read(self, findings: Findings) -> Iterator[Question]:
        return read_questions(
            lambda: benchmarks.split_turns(self.rows()), self.columns, findings, isinstance(self, AnswersFile)
        )

    def questions(self, findings: Findings) -> Iterator[Question]:
        question = None
        for question in islice(self._read(findings), self.limit):
            yield question
        findings.objects.finish(self.kind or findings.named_kind)
        if question is not None and self.limit and findings.subjects:
            warn_if_sorted(
                self.path or "The data set",
                self.rows(),
                findings.subjects,
                self.limit + findings.dropped.total(),
            )
        if question is None:
            dropped = "".join(f" {count:,} dropped ({reason})." for reason, count in findings.dropped.items())
            raise UsageError(
                f"{self.path or 'The data set'} has no usable questions.{dropped} Add at least one row."
            )


class Dataset(_Source):
    """A data set names questions to ask: a set by its name, a file, or any set on the hub."""

    name: str = ""
    hub: str | None = None
    config: str | None = None
    split: str | None = None

    @classmethod
    def from_shorthand(cls, text: str) -> dict[str, Any]:
        return {"path": text} if Path(text).suffix or "/" in text else {"name": text}

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if self.path and self.hub:
            raise ValueError("give either 'path' or 'hub', not both")
        if not (self.path or self.hub):
            if self.name not in benchmarks.PRESETS:
                raise ValueError(
                    f"'{self.name}' is not a known set, so it needs a 'path' or a 'hub' id. "
                    + suggest(self.name, benchmarks.PRESETS)
                )
            if benchmarks.PRESETS[self.name] is None:
                raise ValueError(
                    "BioASQ is not on the hub. Register at bioasq.org, and give its JSON as 'path'"
                )
        return self

    @property
    def label(self) -> str:
        return self.name or (Path(self.path).stem if self.path else Path(self.hub or "").name)

    def rows(self) -> Iterator[Row]:
        if self.path:
            return super().rows()
        usual = benchmarks.PRESETS.get(self.name) or benchmarks.Hub("")
        return hub_rows(
            benchmarks.Hub(self.hub or usual.id, self.config or usual.config, self.split or usual.split)
        )


class AnswersFile(_Source):
    """An answers file holds answers generated elsewhere. `model` and `dataset` name them in the tables."""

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
            return (row for row in rows if self.only in (None, Population.of(row.values.get("served"))))
        if not self.input:
            return super().rows()
        shape = Shape(
            ("custom_id", "id"), (), partial(benchmarks.unnest, headers=("custom_id", "id"), hints=())
        )
        return join_batch(
            super().rows(), [read_rows(Path(path), shape, self.encoding) for path in self.input]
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
        found = dict.fromkeys(Population.of(row.values.get("served")) for row in self.rows())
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


def hub_rows(hub: Hub) -> Iterator[Row]:
    require_extra("hub", f"Reading {hub.id} from the hub", "datasets")
    import datasets

    try:
        loaded = datasets.load_dataset(hub.id, hub.config, split=hub.split)
    except Exception as error:  # network, access and schema errors share no base class
        raise UsageError(
            f"Cannot load the data set {hub.id}: {excerpt(error, 200)} Check 'hub', 'config' and 'split', "
            "or download the set and give its file as 'path'."
        ) from None
    if hub.split is None:
        if len(loaded) != 1:
            raise UsageError(f"{hub.id} has the splits {', '.join(loaded)}. Name one with 'split'.")
        (loaded,) = loaded.values()
    for number, record in enumerate(loaded, start=1):
        yield named_row(f"{hub.id}, row {number}", record)
