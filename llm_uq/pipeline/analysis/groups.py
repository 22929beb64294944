"""Which rows of a set count as one question in statistics.

Rows with the same text are variants of one question, whatever their context or system prompt. They tend to
be right or wrong together, so a fit would learn one's label from another (Roberts et al. 2017).

An instruction such as "Summarise this" is different: its passage makes the question. A text is taken for an
instruction if it comes with many passages and makes up a large share of the set.
"""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from llm_uq.arrays import Ints
from llm_uq.hashing import digest
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.records import SYSTEM_ROLES, Question

# An instruction has at least so many passages, and over this share of the set's different rows.
_PASSAGES, _SHARE = 10, 0.1
_PUNCTUATION = re.compile(r"[?!\"'`‘’“”¿¡？！。，]|[.,;:](?!\d)")


@dataclass(frozen=True)
class Groups:
    """Which rows are variants of one question.

    Each row's group has a number, which is the same in every set. `by_passage` counts rows.
    """

    numbers: Ints
    by_passage: int


def groups_of(run: Run, cells: Sequence[Cell]) -> dict[Cell, Groups]:
    """Group the questions of each cell. A set that several models answer is read once."""
    known: dict[tuple[str, str | None], Groups] = {}
    for cell in cells:
        key = (cell.snapshot.file, cell.recipe.kind)
        if key not in known:
            known[key] = group_questions(map(cell.recipe.as_sent, run.questions(cell)))
    return {cell: known[cell.snapshot.file, cell.recipe.kind] for cell in cells}


def group_questions(questions: Iterable[Question]) -> Groups:
    rows = np.fromiter(((_number(q.text), _passage(q)) for q in questions), dtype=(np.int64, 2))
    texts, passages = rows.T
    different = np.unique(rows, axis=0)
    distinct, variants = np.unique(different[:, 0], return_counts=True)
    instructions = distinct[(variants >= _PASSAGES) & (variants > _SHARE * len(different))]
    is_instructed = np.isin(texts, instructions)
    return Groups(np.asarray(np.where(is_instructed, passages, texts)), int(is_instructed.sum()))


def _passage(question: Question) -> int:
    """Return a number for what the text is asked about.

    A system prompt counts only if there is nothing else.
    """
    system = [question.system or "", *(m["content"] for m in question.messages if m["role"] in SYSTEM_ROLES)]
    turns = [m.get("content") for m in question.messages if m["role"] not in SYSTEM_ROLES]
    parts = [*question.context, *sorted(question.choices), *(turn for turn in turns if turn != question.text)]
    return _number(repr(parts or system))


def _number(text: str) -> int:
    """Return a number that stands for a text. Case, spacing and punctuation make no difference."""
    return int(digest(" ".join(_PUNCTUATION.sub("", text.casefold()).split()))[:15], 16)
