"""Split a run's questions between processes that need not know of each other."""

import re
from dataclasses import dataclass

from llm_uq.errors import UsageError
from llm_uq.hashing import digest


@dataclass(frozen=True)
class Shard:
    index: int = 0
    count: int = 1

    @classmethod
    def parse(cls, text: str) -> "Shard":
        found = re.fullmatch(r"\s*(\d{1,9})\s*/\s*(\d{1,9})\s*", text)
        if not found or int(found[1]) >= int(found[2]):
            raise UsageError(f"--shard takes I/N with I from 0 to N - 1, such as 0/4, but it is '{text}'.")
        return cls(int(found[1]), int(found[2]))

    def holds(self, question_key: str) -> bool:
        """Say whether the question is this shard's.

        All models' answers to it, and its repeats, meet in one.
        """
        return int(digest(question_key), 16) % self.count == self.index
