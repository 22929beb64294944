"""How many tokens a question's requests take, and what they cost."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from llm_uq.generation.ledger import Ledger
from llm_uq.generation.protocol import Request
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.collector import look_up, source_requests
from llm_uq.records import FALLBACK, SECOND, Answer, Answers, Question, message_text

_MOST_QUESTIONS = 2_000
_CHARACTERS_A_TOKEN = 4


@dataclass(frozen=True)
class Price:
    """The mean cost of a request's prompt, and of one answer. A request holds so many `answers`."""

    prompt: float = 0
    answer: float = 0
    answers: float = math.inf

    def of(self, count: int) -> float:
        return count and max(1, math.ceil(count / self.answers - 1e-9)) * self.prompt + count * self.answer


@dataclass(frozen=True)
class Prices:
    """The price of each draw: "answer", "samples", "second" and "fallback".

    Without `is_money`, every token costs 1. If `is_estimate`, some tokens were reckoned from the texts'
    length.
    """

    by_draw: dict[str, Price]
    is_money: bool
    is_estimate: bool


def read_prices(run: Run, in_tokens: bool = False) -> Prices:
    """Give what a question costs. It is in money only if each model that was asked has a price."""
    counts = defaultdict(list)
    for cell in run.cells:
        for question, answers in islice(run.items(cell), _MOST_QUESTIONS):
            for draw, figures in _count_tokens(cell, question, answers) if answers else ():
                counts[draw].append(figures)
    roles = {draw: draw if draw in (SECOND, FALLBACK) else "model" for draw in counts}
    given = {str(role): each for role, each in run.config.prices.items()}
    is_money = not in_tokens and set(roles.values()) <= given.keys()
    by_draw = defaultdict(Price)
    for draw, rows in counts.items():
        requests, replies, prompt, written, _ = np.sum(rows, axis=0)
        rates = np.array(given[roles[draw]]) / 1e6 if is_money else (1, 1)
        by_draw[draw] = Price(rates[0] * prompt / requests, rates[1] * written / replies, replies / requests)
    return Prices(by_draw, is_money, any(row[-1] for rows in counts.values() for row in rows))


def _count_tokens(cell: Cell, question: Question, answers: Answers) -> Iterator[tuple[str, Sequence[float]]]:
    """Yield each draw's requests, answers, tokens in and out, and whether those are estimates."""
    asked: dict[str, tuple[Ledger, Request]] = {
        source.name: (ledger, request)
        for source, _, ledger, request in source_requests(cell.recipe, question, None, cell.respondents)
    }
    if cell.ledger:
        own = cell.recipe.requests(question)
        asked |= {
            "answer" if name == "best_guess" else name: (cell.ledger, each) for name, each in own.items()
        }
    drawn: dict[str, Sequence[Answer]] = {"answer": [answers.judged], "samples": answers.samples}
    drawn |= {name: answers.replies(name).answers for name in (SECOND, FALLBACK)}
    prompt = [
        *question.context,
        question.system or "",
        *(map(message_text, question.messages) if question.messages else [question.text]),
    ]
    for draw, replies in drawn.items():
        records = []
        if draw in asked:
            ledger, request = asked[draw]
            records = list(ledger.records(look_up(ledger, request, cell.recipe.may_raise_cap)[0]))
        if records and all(
            each["prompt_tokens"] and each["completion_tokens"] is not None for each in records
        ):
            sums = [sum(each[name] for each in records) for name in ("prompt_tokens", "completion_tokens")]
            yield draw, [len(records), sum(len(each["answers"]) for each in records), *sums, False]
        elif replies:
            written = sum(each.spent_tokens or len(each.text) / _CHARACTERS_A_TOKEN for each in replies)
            yield draw, [1, len(replies), sum(map(len, prompt)) / _CHARACTERS_A_TOKEN, written, True]
