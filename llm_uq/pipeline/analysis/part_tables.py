"""The sentences and fields of a run's answers: their scores and labels, and how well those match."""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import count
from typing import Any

import numpy as np
import pandas as pd

from llm_uq.arrays import Ints
from llm_uq.judging.judges import Judge
from llm_uq.kinds.fields import FieldPart, MissingValue
from llm_uq.kinds.table import STRUCTURED
from llm_uq.methods.table import OF_PARTS, part_scores_among
from llm_uq.pipeline.analysis.comparing import INTERVAL, ROUGH
from llm_uq.pipeline.analysis.groups import groups_of
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.stats.metrics.joint import auroc_by_question
from llm_uq.stats.metrics.rejection import part_metrics
from llm_uq.text.sentences import Claim

_ANSWER = ["model", "dataset", "id"]
# For statistics: the number of the part's question and of its answer, and that one's numbers of samples and
# replies.
_WORKING = ["unit", "answer", "samples", "replies"]


def _keys(run: Run) -> list[str]:
    return part_scores_among(run.scores, any(cell.recipe.has_parts or cell.has_fields for cell in run.cells))


def parts_table(run: Run, judge: Judge, cells: Sequence[Cell]) -> pd.DataFrame:
    """Return a row per sentence or field. A sentence has no `path`."""
    keys = _keys(run)
    columns = [*_ANSWER, "index", "correct", *keys, "start", "end", "text", "path", "missing", *_WORKING]
    grouped = groups_of(run, cells if keys else [])
    numbers = count()
    rows = [
        row for cell, groups in grouped.items() for row in _rows(run, judge, cell, groups.numbers, numbers)
    ]
    whole = dict.fromkeys(("correct", "start", "end"), "Int64")
    return pd.DataFrame(rows, columns=columns).astype(
        whole | dict.fromkeys(keys, "float") | {"missing": bool}
    )


def _rows(run: Run, judge: Judge, cell: Cell, units: Ints, numbers: Iterator[int]) -> Iterator[list[Any]]:
    keys = _keys(run)
    for (question, answers), unit, number in zip(run.items(cell), units, numbers, strict=False):
        if answers is None:
            continue
        reading = cell.recipe.reading(question, answers)
        if reading.kind is not STRUCTURED and not cell.recipe.reads & OF_PARTS:
            continue
        scores = (run.scored(cell, question, answers) or {}).get("sentences", {})
        labels = run.part_labels(judge, cell, question, answers)
        working = unit, number, len(answers.samples), answers.reply_counts
        for index, part in enumerate(reading.claims(answers)):
            label = int(known) if labels and (known := labels[index]) is not None else None
            values = (scores[key][index] if key in scores else np.nan for key in keys)
            place = cell.model, cell.dataset, question.id, index
            yield [*place, label, *values, part.start, part.end, *_said(part), *working]


def _said(part: Claim) -> tuple[str, str | None, bool]:
    """Return its text, its path, and whether it is a field that the answer lacks."""
    if isinstance(part, FieldPart):
        return part.statement, part.path, part.value is MissingValue.MISSING
    return part.text, None, False


def sentences_of(run: Run, parts: pd.DataFrame) -> pd.DataFrame:
    keys = [key for key in _keys(run) if key != "field_dissent"]
    return parts.loc[parts.path.isna(), [*_ANSWER, "index", "correct", *keys, "start", "end", "text"]]


def fields_of(run: Run, parts: pd.DataFrame) -> pd.DataFrame:
    fields = parts.loc[parts.path.notna(), [*_ANSWER, "path", "text", "correct", *_keys(run)]]
    return fields.rename(columns={"text": "value"})


def rate_parts(run: Run, parts: pd.DataFrame, name: str) -> pd.DataFrame:
    """Compute AUROC and AUPRC of "sentences" or "fields", wherever there are right and wrong ones."""
    rows = []
    for names, cell in parts[parts.path.notna() == (name == "fields")].groupby(
        ["model", "dataset"], sort=False
    ):
        for key in _keys(run):
            rated = cell.dropna(subset=["correct", key])
            if rated.correct.nunique() == 2:
                incorrect = (rated.correct == 0).to_numpy(bool)
                units = rated.unit.to_numpy()
                settings = run.config.bootstrap, abs(run.config.seed)
                found = part_metrics(incorrect, rated[key].to_numpy(), units, *settings)
                area = auroc_by_question(incorrect, rated[key].to_numpy(), units)
                what = *names, key, len(rated), incorrect.sum()
                how_sure = area.rarer, ROUGH if area.is_rough else ""
                rows += [[*what, metric, *astuple(value), *how_sure] for metric, value in found.items()]
    columns = ["model", "dataset", "method", name, "incorrect", "metric", "value", *INTERVAL]
    return pd.DataFrame(rows, columns=[*columns, "rarer_class", "note"])
