"""Where questions come from, as a config names them."""

import re
from collections import deque
from collections.abc import Collection, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, ClassVar, Self

from pydantic import NonNegativeInt, PositiveInt, field_validator, model_validator

from llm_uq.errors import UsageError, excerpt, suggest
from llm_uq.extras import require_extra
from llm_uq.inputs import benchmarks
from llm_uq.inputs.benchmarks import Hub
from llm_uq.inputs.columns import COLUMNS, OTHER_QUESTIONS
from llm_uq.inputs.ordering import warn_if_sorted
from llm_uq.inputs.questions import Findings, read_questions
from llm_uq.inputs.rows import Row, Shape, column_name, named_row, read_rows
from llm_uq.kinds.table import KindName
from llm_uq.records import Question
from llm_uq.settings import Settings

# The examples become part of the prompt, where these would be filled in.
_PLACEHOLDER = re.compile(r"\{(?:question|context|choices)\}")


class InputSource(Settings):
    """A file or a set that questions are read from, and how it is read."""

    has_answers: ClassVar[bool] = False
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
            lambda: benchmarks.split_turns(self.rows()), self.columns, findings, self.has_answers
        )

    def questions(self, findings: Findings, left_out: Collection[str] = ()) -> Iterator[Question]:
        """Read the questions, up to the limit. Those with a text that is `left_out` are worked examples."""
        question = None
        for question in islice(
            (each for each in self._read(findings) if each.text not in left_out), self.limit
        ):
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


class Dataset(InputSource):
    """A data set names questions to ask: a set by its name, a file, or any set on the hub."""

    name: str = ""
    hub: str | None = None
    config: str | None = None
    split: str | None = None
    shots: NonNegativeInt | None = None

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
                    f"'{self.name}' is no file and no known set, so it needs a 'path' or a 'hub' id. "
                    + suggest(self.name, benchmarks.PRESETS)
                )
            if benchmarks.PRESETS[self.name] is None:
                raise ValueError(
                    "BioASQ is not on the hub. Register at bioasq.org, and give its JSON as 'path'"
                )
        return self

    def examples(self) -> list[Question]:
        """Take the worked examples from the set's end, so that they change no question under a limit."""
        if not self.shots:
            return []
        usable = (
            each
            for each in self._read(Findings())
            if each.references and not each.messages and not _PLACEHOLDER.search(str(each.to_json()))
        )
        examples = list(deque(usable, maxlen=self.shots))
        if len(examples) < self.shots:
            raise UsageError(
                f"{self.label} has {len(examples)} rows that can be worked examples, and 'shots' asks for "
                f"{self.shots}. An example needs a reference, and cannot be a chat. Lower --shots, or give "
                "this set 'shots: 0'."
            )
        return examples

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
