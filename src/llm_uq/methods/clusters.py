"""Bidirectional-entailment clustering (Kuhn, Gal and Farquhar 2023)."""

from collections.abc import Callable, Hashable, Sequence
from typing import TypeVar

ENTAILMENT, NEUTRAL, CONTRADICTION = 0, 1, 2

T = TypeVar("T", bound=Hashable)


def cluster(answers: Sequence[T], equivalent: Callable[[T, T], bool]) -> list[int]:
    """Each answer joins the first cluster whose first member is equivalent to it, or starts a new one."""
    founders: list[T] = []
    ids: dict[T, int] = {}
    for answer in answers:
        if answer not in ids:
            for number, founder in enumerate(founders):
                if equivalent(founder, answer):
                    ids[answer] = number
                    break
            else:
                ids[answer] = len(founders)
                founders.append(answer)
    return [ids[answer] for answer in answers]
