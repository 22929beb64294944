"""The seeded subsets on which entailment backends are measured.

The sets that have a label per sentence are halved by source. A rule's constants are chosen on the tuning
half, and only the other half is reported.
"""

import hashlib
import random
from typing import Any

from tests.support.data import DATA, read_jsonl

Row = dict[str, Any]
BART = "facebook/bart-large-mnli"
RAGTRUTH = ("qa", "summary", "data2txt")


def is_for_tuning(row: Row) -> bool:
    return hashlib.sha256(str(row.get("source_id", row["id"])).encode()).digest()[0] % 2 == 0


def half(path: str, tuning: bool) -> list[Row]:
    return [row for row in read_jsonl(DATA / path) if is_for_tuning(row) == tuning]


def drawn(rows: list[Any], size: int) -> list[Any]:
    """A larger size keeps the rows of a smaller one."""
    shuffled = list(rows)
    random.Random(0).shuffle(shuffled)
    return shuffled[:size]
