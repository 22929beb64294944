"""A run keeps its own copy of the questions, so that the folder carries on without the source files."""

import uuid
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from pydantic import BaseModel, Field
from pydantic_core import from_json, to_json

from llm_uq.errors import UsageError
from llm_uq.files import replacing
from llm_uq.hashing import file_sha256
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.questions import Findings
from llm_uq.kinds.table import kind_shown_by
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.records import Question
from llm_uq.text.languages import is_a_real_share, is_foreign
from llm_uq.traffic.opening import is_record

FOLDER = "questions"


class Snapshot(BaseModel, frozen=True):
    """A snapshot is a run's own copy of a set: a JSON Lines file named by its content, with a summary."""

    file: str = Field(pattern=r"^\w+\.jsonl$")
    source: dict[str, Any]
    questions: int
    with_references: int
    with_labels: int
    dropped: dict[str, int]
    # How many questions have each part, such as a context, or answers that look "structured" or like "code".
    with_parts: dict[str, int] = {}
    # The kind of answer that the set is known to ask for.
    kind: str | None = None
    # The input's other columns, each with the name of its values' type, or "mixed".
    columns: dict[str, str] = {}

    # The worked examples that stand before each question. They are none of its questions.
    examples: list[dict[str, Any]] = []
    # The digest of the file that it was read from, if that is one file.
    source_digest: str | None = None
    # A longer copy of the same source that the folder has too, from before its limit was lowered.
    longer: "Snapshot | None" = None

    def is_intact(self, folder: Path) -> bool:
        path = folder / FOLDER / self.file
        return path.is_file() and file_sha256(path).startswith(path.stem)

    def has_rows_for(self, limit: int | None) -> bool:
        """Say whether it holds all the questions that its source would give under this limit."""
        return self.first_rows is None or (limit is not None and limit <= self.questions)

    def with_hub(self, change: Callable[[str], str]) -> "Snapshot":
        """Change its source's `hub`, which may be a local folder."""
        source = self.source | ({"hub": change(self.source["hub"])} if self.source.get("hub") else {})
        return self.model_copy(
            update={"source": source, "longer": self.longer and self.longer.with_hub(change)}
        )

    def having(self, part: str) -> int:
        return self.with_parts.get(part, 0)

    @property
    def is_foreign(self) -> bool:
        """Say whether a real share of its questions is not English."""
        return is_a_real_share(self.having("foreign"), self.questions)

    @property
    def first_rows(self) -> int | None:
        """Give the limit, if that is what ended the reading."""
        return self.questions if self.questions == self.source.get("limit") else None

    @property
    def with_passages(self) -> int:
        """Count the questions that have something to check an answer against."""
        return max(self.having("context"), self.having("passages"))

    def read(self, folder: Path) -> Iterator[Question]:
        path = folder / FOLDER / self.file
        count = 0
        try:
            with path.open("rb") as lines:
                for line in lines:
                    yield Question.from_json(from_json(line))
                    count += 1
        except (OSError, ValueError, KeyError):
            count = -1
        if count != self.questions:
            raise UsageError(f"{path} is missing or damaged. Copy it again, or rerun with the config file.")


def describe(source: Dataset | AnswersFile) -> dict[str, Any]:
    """Return what decides a source's questions, apart from its file's folder and content."""
    stored = source.model_dump(mode="json", exclude={"kind", "sheet", "input", "only", "shots"})
    inputs = [Path(path).name for path in getattr(source, "input", ())]
    named: dict[str, Any] = {
        "sheet": source.sheet,
        "input": inputs,
        "only": list(getattr(source, "only", None) or ()),
    }
    named["shots"] = getattr(source, "shots", 0)
    optional = {name: value for name, value in named.items() if value}
    return stored | {"path": source.path and Path(source.path).name} | optional


def digest_of_file(source: Dataset | AnswersFile) -> str | None:
    """Give the digest of a source that is one file. A record has none, since it grows all the time."""
    is_file = source.path and not is_record(source.path) and Path(source.path).is_file()
    return file_sha256(Path(str(source.path))) if is_file else None


def take_snapshot(source: Dataset | AnswersFile, folder: Path, findings: Findings) -> Snapshot:
    """Read the source into the folder."""
    examples = source.examples() if isinstance(source, Dataset) else []
    shown = {each.text for each in examples}
    questions = source.questions(findings, left_out=shown)
    snapshot = _write(source, questions, folder)
    known = {
        "examples": [each.to_json() for each in examples],
        "dropped": dict(findings.dropped),
        "kind": findings.kind,
        "source_digest": digest_of_file(source),
    }
    return snapshot.model_copy(update=known)


def take_head(source: Dataset | AnswersFile, longer: Snapshot, folder: Path, home: Path) -> Snapshot:
    """Apply the source's limit to a copy that the folder has, and write the result into `home`."""
    snapshot = _write(source, islice(longer.read(folder), source.limit), home)
    is_all = snapshot.questions == longer.questions
    known = {
        "kind": longer.kind,
        "examples": longer.examples,
        "source_digest": longer.source_digest,
        "dropped": longer.dropped if is_all else {},
    }
    return snapshot.model_copy(update=known | {"longer": longer})


def _write(source: Dataset | AnswersFile, rows: Iterable[Question], folder: Path) -> Snapshot:
    parts: Counter[str] = Counter()
    types: dict[str, set[str]] = defaultdict(set)
    questions = with_references = with_labels = 0
    unnamed = folder / FOLDER / f".{uuid.uuid4().hex}.tmp"
    with replacing(unnamed, is_private=is_record(source.path or "")) as scratch, scratch.open("wb") as file:
        for question in rows:
            file.write(to_json(question.to_json()) + b"\n")
            questions += 1
            with_references += bool(question.references)
            with_labels += question.correct is not None
            parts.update(question.parts.keys())
            parts.update(["foreign"] if is_foreign(question.text) else [])
            parts.update(name for name in ("served", "tool_results", "passages") if getattr(question, name))
            for name, value in question.columns.items():
                is_huge = isinstance(value, int) and abs(value) >= 2**53
                types[name].add("mixed" if is_huge else type(value).__name__)
            if question.answers:
                parts.update(["samples"] if question.answers.other_samples else [])
                parts.update(f"{name}_samples" for name in question.answers.by_source)
                shown = kind_shown_by(question.answers)
                parts.update([shown.name] if shown else [])
    named = unnamed.with_name(f"{file_sha256(unnamed)[:24]}.jsonl")
    if named.is_file() and file_sha256(named).startswith(named.stem):
        unnamed.unlink()  # another shard may be reading it, over a network file system
    else:
        unnamed.replace(named)
    return Snapshot(
        file=named.name,
        source=describe(source),
        questions=questions,
        with_references=with_references,
        with_labels=with_labels,
        dropped={},
        with_parts=dict(parts),
        columns={name: _common_type(each) for name, each in types.items()},
    )


def _common_type(names: set[str]) -> str:
    return min(names) if len(names) == 1 or names == {"float", "int"} else "mixed"
