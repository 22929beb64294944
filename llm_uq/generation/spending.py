"""What a reply says of the tokens that it took, and whether its model thinks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from llm_uq.records import Answers


def read_usage(body: Mapping[str, Any]) -> tuple[int | None, int | None]:
    """Give a reply's tokens in and out, or None for a count that it lacks."""
    usage = body["usage"] if isinstance(body.get("usage"), dict) else {}
    counts = (usage.get(f"{key}_tokens") for key in ("prompt", "completion", "total"))
    prompt, completion, total = (count if isinstance(count, int) else None for count in counts)
    if completion is not None and prompt is not None and total:  # some count thinking only in the total
        completion = max(completion, total - prompt)
    return prompt, completion


def counts_reasoning(body: Mapping[str, Any]) -> bool:
    """Say whether a reply's usage lists tokens of reasoning."""
    match body.get("usage"):
        case {"completion_tokens_details": {"reasoning_tokens": int(count)}}:
            return count > 0
    return False


def shares_of(total: float, sizes: Sequence[int], is_hidden: bool) -> list[float]:
    """Divide a request's tokens among its answers by their sizes, or evenly if the thinking `is_hidden`."""
    if is_hidden or not all(sizes):
        return [total / len(sizes)] * len(sizes)
    return [total * size / sum(sizes) for size in sizes]


@dataclass(frozen=True)
class Habit:
    """What most replies of a model are like: whether they have reasoning, and a count of their tokens."""

    reasons: bool = False
    is_counted: bool = False

    @classmethod
    def of(cls, answered: Iterable[Answers]) -> "Habit":
        by_question = [answers.own_replies for answers in answered]
        thoughts = [reply.has_thought for replies in by_question for reply in replies]
        counted = [all(reply.spent_tokens for reply in replies) for replies in by_question]
        return cls(2 * sum(thoughts) > len(thoughts), 2 * sum(counted) > len(counted))

    @property
    def thinks(self) -> bool:
        """Say whether the length of its thinking can be read, and so belongs in its usual score."""
        return self.reasons and self.is_counted

    def wants_lengths(self, are_given: bool) -> bool:
        """Say whether the scores of length join the default ones. They do wherever a user gave counts."""
        return self.reasons or (self.is_counted and are_given)
