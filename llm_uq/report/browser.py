"""The data behind the page's question browser."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from llm_uq.hashing import share_of
from llm_uq.kinds.answer_parser import AnswerParser, Case
from llm_uq.kinds.long import opening
from llm_uq.kinds.table import STRUCTURED
from llm_uq.methods.table import reads_second, title
from llm_uq.pipeline.analysis.error_rates import checking_score
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.field_evidence import find_alternatives
from llm_uq.recipe.part_checks import flag_doubtful
from llm_uq.records import SECOND, Answer, Answers, Question, Replies

BUDGET_BYTES = 15_000_000
_LONGEST_TEXT = 2000
_MOST_REFERENCES = 30
_MOST_FIELDS = 50


@dataclass(frozen=True)
class BrowserData:
    """The questions that the report's page can show.

    `names` and `rows` are JSON that is safe in a script element.
    """

    names: str
    rows: list[str]
    total: int


def _encode(value: Any) -> str:
    return json.dumps(value, ensure_ascii=False, separators=(",", ":")).replace("<", "\\u003c")


def _clip(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + " […]"


def _groups(
    reading: AnswerParser, samples: Sequence[Answer], clusters: list[int] | None
) -> list[list[list[Any]]]:
    """Return [text, count] within each cluster, the largest first.

    A final answer also has one reply's working.
    """
    groups: dict[int, Counter[tuple[str, str]]] = defaultdict(Counter)
    working: dict[tuple[int, tuple[str, str]], list[str]] = {}
    for sample, cluster in zip(samples, clusters or [0] * len(samples), strict=True):
        text, *whole = _said(reading, sample)
        key = (text, whole[0] if reading.kind.by_sentence else "")  # long samples differ after their openings
        groups[cluster][key] += 1
        working.setdefault((cluster, key), whole)
    order = sorted(groups, key=lambda cluster: -groups[cluster].total())
    return [[[key[0], n, *working[c, key]] for key, n in groups[c].most_common()] for c in order]


def _of_seconds(reading: AnswerParser, second: Replies) -> list[Any]:
    """Return [name, samples] for each second model, with the samples as one of `_groups`."""
    return [[name, _groups(reading, samples, None)[0]] for name, samples in second.by_model().items()]


def _said(reading: AnswerParser, answer: Answer) -> list[str]:
    """Return the answer to show and, if that is a final answer, the whole reply."""
    if reading.kind.by_sentence:
        return [_clip(opening(answer.text)), _clip(answer.text)]
    if reading.kind.extract is None:
        return [_clip(answer.text)]
    final = reading.final(answer)
    said = "(no final answer)" if final is None else reading.spelled(final)
    return [_clip(said)] if said == answer.text else [_clip(said), _clip(answer.text)]


def _figures(scores: Mapping[str, Sequence[float | None]], index: int) -> str:
    known = {key: value for key, values in scores.items() if (value := values[index]) is not None}
    return " · ".join(f"{title(key)}\u00a0{value:.2f}" for key, value in known.items())


def _fields(evaluation: Evaluation, cell: Cell, question: Question, answers: Answers) -> list[Any]:
    """List [path, value, doubtful, label, scores, rivals, second rivals] per field, the doubtful first."""
    run = evaluation.run
    if not (scores := (run.scored(cell, question, answers) or {}).get("sentences")):
        return []
    table = cell.recipe.reading(question, answers).fields(answers)
    labels = run.part_labels(evaluation.judge, cell, question, answers) or [None] * len(table.fields)
    said = find_alternatives(table, run.relations(cell.recipe, question), len(answers.other_samples))
    doubts = flag_doubtful(scores, len(labels))
    rows = [
        [_clip(field.path), _clip(field.text), doubts[index], labels[index], _figures(scores, index)]
        + [_clip(", ".join(map(str, each))) for each in said[index]]
        for index, field in enumerate(table.fields)
    ]
    rows.sort(key=lambda row: not row[2])
    rest = [f"[and {len(rows) - _MOST_FIELDS:,} more]", "", False, None, "", "", ""]
    return [*rows[:_MOST_FIELDS], rest] if len(rows) > _MOST_FIELDS else rows


def _sentences(evaluation: Evaluation, cell: Cell, question: Question, answers: Answers) -> list[Any]:
    """Cut the answer into pieces: plain text, or [text, doubtful, label, scores, evidence] for a sentence."""
    run = evaluation.run
    if not (scores := (run.scored(cell, question, answers) or {}).get("sentences")):
        return []
    checks = cell.recipe.checks(question, answers)
    text = answers.judged.text
    labels = run.part_labels(evaluation.judge, cell, question, answers) or [None] * len(checks.claims)
    evidence = checks.evidence(run.relations(cell.recipe, question))
    reached = 0
    pieces = list[Any]()
    for index, (claim, is_high) in enumerate(
        zip(checks.claims, flag_doubtful(scores, len(labels)), strict=True)
    ):
        pieces.append(text[reached : claim.start] if (claim.start or 0) > reached else " " if index else "")
        figures = _figures(scores, index)
        pieces.append([claim.text, is_high, labels[index], figures, evidence[index] if is_high else {}])
        reached = max(reached, len(text) if claim.end is None else claim.end)
    return [*pieces, text[reached:]]


def _of_judges(run: Run, case: Case) -> list[list[Any]]:
    """List [name, rating, reply] for each LLM judge that was asked."""
    asked = ((judge.settings.description, *run.rating_and_reply(judge, case)) for judge in run.judges)
    return [[name, rating, _clip(reply)] for name, rating, reply in asked if reply is not None]


def browser_data(evaluation: Evaluation) -> BrowserData:
    """Return every question if all fit the budget.

    Otherwise a random share of them, by a hash of the question. That share follows the room that is left.
    """
    run = evaluation.run
    advice = evaluation.recommendation
    first = advice.score if advice else checking_score(run, evaluation.results)
    keys = list(dict.fromkeys([first, *evaluation.ranked.method, *run.scores]))
    order = [run.scores.index(key) for key in keys]
    total = sum(cell.answers.questions for cell in evaluation.results)
    rows: list[str] = []
    used = seen = 0
    for number, cell in enumerate(evaluation.results):
        verdicts = cell.correct[evaluation.judge.settings.title]
        for row, (question, answers) in enumerate(run.items(cell.cell)):
            seen += answers is not None
            if answers is None:
                continue
            wanted = used / max(len(rows), 1) * (total - seen + 1)
            if share_of(question.text, question.id) * wanted >= BUDGET_BYTES - used:
                continue
            record = run.scored(cell.cell, question, answers) or {}
            clusters = record.get("clusters")
            reading = cell.cell.recipe.reading(question, answers)
            case = reading.case(answers)
            has_fields = reading.kind is STRUCTURED
            references = [_clip(text) for text in case.references[:_MOST_REFERENCES]]
            if len(question.references) > _MOST_REFERENCES:
                references.append(f"[and {len(question.references) - _MOST_REFERENCES} more]")
            entry = [
                *(
                    number,
                    _clip(question.id),
                    _clip(case.question),
                    references,
                    _said(reading, answers.judged),
                ),
                None if math.isnan(verdicts[row]) else int(verdicts[row]),
                [None if math.isnan(v) else float(f"{v:.4g}") for v in cell.scores[row, order].tolist()],
                _groups(reading, answers.samples, clusters),
                int(clusters is not None),
                None if has_fields else _sentences(evaluation, cell.cell, question, answers) or None,
                _of_seconds(
                    reading, answers.replies(SECOND) if reads_second(cell.cell.recipe.scores) else Replies()
                ),
                _fields(evaluation, cell.cell, question, answers) if has_fields else [],
                record.get("verdict"),
                record.get("why"),
                question.passages,
                _of_judges(run, case),
            ]
            rows.append(_encode(entry))
            used += len(rows[-1].encode())
    names = {
        "cells": [f"{cell.cell.model} · {cell.cell.dataset}" for cell in evaluation.results],
        "scores": list(map(evaluation.title, keys)),
    }
    return BrowserData(_encode(names), rows, total)
