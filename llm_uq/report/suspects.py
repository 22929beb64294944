"""suspects.csv: every answer, the most doubtful first, with what its samples said instead."""

import heapq
import math
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np

from llm_uq.errors import excerpt
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.pipeline.analysis.cell_tables import CellTable
from llm_uq.pipeline.analysis.error_rates import checking_score
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.records import Answers
from llm_uq.report.tables import sheet_line, write_sheet

_HEADER = ["id", "question", "answer", "verdict", "why", "score", "rivals", "model", "dataset"]
_FIRST, _MOST_RIVALS, _LONGEST_RIVAL = 5, 5, 300


@dataclass(frozen=True)
class Suspects:
    """What the file holds: its `score`, the count of each verdict, and its `first` doubtful rows."""

    score: str
    verdicts: Counter[str]
    first: list[dict[str, Any]]


def write_suspects(run: Run, tables: Sequence[CellTable], path: Path) -> Suspects:
    """Write the file.

    Its rows wait on the disk to be sorted, so that memory does not grow with their texts.
    """
    key, verdicts = checking_score(run, tables), Counter[str]()
    doubts, ends = array("d"), array("q", [0])
    first: list[tuple[float, int, list[Any]]] = []
    with TemporaryFile(dir=path.parent) as waiting:
        for doubt, row in _rows(run, tables, key):
            verdicts[row[3]] += 1
            if row[3] == "doubtful":
                first = heapq.nsmallest(_FIRST, [*first, (-doubt, len(doubts), row)])
            doubts.append(doubt)
            ends.append(ends[-1] + waiting.write(sheet_line(row)))

        def in_order() -> Iterator[Any]:
            yield _HEADER
            for place in np.argsort(-np.array(doubts), kind="stable"):
                waiting.seek(ends[place])
                yield waiting.read(ends[place + 1] - ends[place])

        write_sheet(in_order(), path)
    return Suspects(key, verdicts, [dict(zip(_HEADER, row, strict=True)) for _, _, row in first])


def _rows(run: Run, tables: Sequence[CellTable], key: str) -> Iterator[tuple[float, list[Any]]]:
    """Yield each answer's row with its doubt.

    One with no score comes first if it has a fault, and else last.
    """
    for table in tables:
        cell, scores = table.cell, table.scores[:, run.scores.index(key)].tolist()
        for score, (question, answers) in zip(scores, run.items(cell), strict=True):
            record = (answers and run.scored(cell, question, answers)) or {}
            if (answers := answers or question.answers) is None:
                continue
            verdict = record.get("verdict", "unscored")
            why = record.get("why") or cell.failure(question) or "It has not been scored yet."
            rivals = _rivals(cell.recipe.reading(question, answers), answers, record.get("dissents"))
            shown = None if math.isnan(score) else float(f"{score:.6g}")
            row = [question.id, question.bare_text, answers.judged.text, verdict, why, shown, rivals]
            doubt = (math.inf if verdict == "doubtful" else -math.inf) if shown is None else score
            yield doubt, [*row, cell.model, cell.dataset]


def _rivals(reading: AnswerParser, answers: Answers, dissents: Sequence[bool] | None) -> str:
    """List the samples that say otherwise, the commonest first. Without `dissents`, those in other words."""
    said = Counter[str]()
    for sample, differs in zip(answers.samples, dissents or [True] * len(answers.samples), strict=True):
        if differs and sample.text != answers.judged.text:
            final = reading.final(sample) if reading.kind.extract else None
            said[excerpt(sample.text if final is None else reading.spelled(final), _LONGEST_RIVAL)] += 1
    return " | ".join(f"{text or '(no answer)'} ({count})" for text, count in said.most_common(_MOST_RIVALS))
