"""Stage 1: draw each model's answers, and buy the replies of the other sources."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request, RequestError
from llm_uq.generation.quality import AnswerTally
from llm_uq.generation.sampler import Sampler, for_each
from llm_uq.pipeline.stages.stage_counts import StageCounts
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.collector import Respondents, collect, draw, look_up
from llm_uq.recipe.sources.source import Source
from llm_uq.records import Answers, Question
from llm_uq.terminal import progress
from llm_uq.workers import StartWorkers

T = TypeVar("T")
OnAnswers = Callable[[Cell, Question, Answers], None]

# Early enough to save a long run from a wrong setting.
_WARN_AFTER = 50


def generate(
    run: Run,
    entries: Sequence[Model],
    start_workers: StartWorkers,
    before_asking: Callable[[], None] = lambda: None,
    on_answers: OnAnswers = lambda cell, question, answers: None,
) -> StageCounts:
    """Draw the answers and follow-ups that a model's ledger lacks. Its `entries` share one load of it."""
    model = entries[0]
    counts = StageCounts(f"generate {', '.join(each.title for each in entries)}")
    tally = AnswerTally()

    def every_question() -> Iterator[tuple[Cell, Question]]:
        return ((cell, each) for cell in run.cells if cell.source in entries for each in run.questions(cell))

    async def answer(sampler: Sampler, item: tuple[Cell, Question]) -> None:
        cell, question = item
        answers = await collect(cell.recipe, question, Respondents((model, sampler)))
        tally.add(cell.recipe.reading(question, answers), answers)
        on_answers(cell, question, answers)
        if counts.done + 1 == _WARN_AFTER:
            tally.warn(model.title)

    is_stored = [not cell.lacks_draws(cell.own_answers(question)) for cell, question in every_question()]
    if not all(is_stored):
        before_asking()
    _buy_missing(
        run.sampler(model, start_workers, before_asking), every_question(), is_stored, answer, counts
    )
    tally.warn(model.title)
    return counts


def ask_source(
    run: Run, source: Source, model: Model, start_workers: StartWorkers, before_asking: Callable[[], None]
) -> bool:
    """Buy the replies that a source wants of this model, and its ledger lacks. Return whether none failed."""
    counts = StageCounts(f"{source.title.removeprefix('a ')} of {model.title}")
    ledger = run.ledger(model)

    def every_request() -> Iterator[tuple[Request, bool]]:
        for cell in run.cells_asking(source, model):
            for question in run.questions(cell):
                answers = cell.own_answers(question) if source.follows_answer else None
                request = cell.recipe.source_request(source, question, answers)
                if request:
                    yield request, cell.recipe.may_raise_cap and not source.follows_answer

    is_stored = [look_up(ledger, *each)[1] is not None for each in every_request()]
    if not all(is_stored):
        before_asking()
    sampler = run.sampler(model, start_workers, before_asking)
    _buy_missing(sampler, every_request(), is_stored, lambda sampler, each: draw(sampler, *each), counts)
    return counts.report()


def _buy_missing(
    sampler: Sampler,
    items: Iterable[T],
    is_stored: list[bool],
    buy: Callable[[Sampler, T], Awaitable[object]],
    counts: StageCounts,
) -> None:
    """Call `buy` on each item that is not stored, counting failures. The items themselves stay on disk."""

    async def buy_one(item: T) -> None:
        try:
            await buy(sampler, item)
            counts.done += 1
        except RequestError as error:
            counts.fail(error)
        advance(1)

    async def buy_all() -> None:
        try:
            missing = (item for item, has in zip(items, is_stored, strict=False) if not has)
            await for_each(missing, buy_one, sampler)
        finally:
            await sampler.close()

    counts.kept = sum(is_stored)
    if not all(is_stored):
        with progress(counts.label, len(is_stored) - counts.kept) as advance:
            asyncio.run(buy_all())
