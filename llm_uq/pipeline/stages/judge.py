"""Stage 4: judge each best guess against the references."""

import asyncio
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict

from llm_uq.background import BackgroundLoop
from llm_uq.generation.protocol import RequestError
from llm_uq.generation.sampler import Sampler, for_each
from llm_uq.judging.judges import Judge
from llm_uq.kinds.answer_parser import Case
from llm_uq.pipeline.stages.stage_counts import StageCounts
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.terminal import progress, summaries
from llm_uq.workers import StartWorkers


def judge(
    run: Run,
    start_workers: StartWorkers | None,
    before_asking: Callable[[], None] = lambda: None,
    judges: Sequence[Judge] | None = None,
) -> list[StageCounts]:
    """Store the verdicts that are missing; without workers, those that need no request.

    Count each judge's.
    """
    work = _judge_all(run, judges or run.judges, start_workers, before_asking)
    if start_workers:
        return asyncio.run(work)
    loop = BackgroundLoop()  # a reader may be called from a notebook, whose own loop is running
    try:
        return loop.run(work)
    finally:
        loop.close()


async def _judge_all(
    run: Run, judges: Sequence[Judge], start_workers: StartWorkers | None, before_asking: Callable[[], None]
) -> list[StageCounts]:
    """Run each judge in turn. Neighbours on one model share it, so that it is loaded once."""
    counts, loaded, sampler = [], None, None
    try:
        for each in judges:
            model = each.settings.model
            if model and model != loaded:
                if sampler:
                    await sampler.close()
                loaded = model
                sampler = run.sampler(model, start_workers, before_asking)
            counts.append(await _judge_with(run, each, sampler if each.settings.asks_a_model else None))
    finally:
        if sampler:
            await sampler.close()
    return counts


def _list_unjudged(run: Run, each: Judge, counts: StageCounts) -> Iterator[tuple[Judge, Case]]:
    for cell in run.cells:
        for question, answers in run.items(cell):
            if answers is None:
                counts.waiting += 1
                continue
            cases = (each, cell.case(question, answers)), run.fallback_case(each, cell, question, answers)
            for judged in filter(None, cases):
                if run.verdict(*judged):
                    counts.kept += 1
                else:
                    yield judged


def _introduce(run: Run, each: Judge) -> None:
    """Say who judges, where the user has not chosen that."""
    if not run.config.judges:
        summaries.info(f"No judge is named, so the judge is {each.settings.description}.")
    if each.settings.asks_a_model and each.settings.model in run.config.models and not run.config.judge_model:
        summaries.info("The model judges its own answers. For another, use --judge-model.")


async def _judge_by_rule(run: Run, each: Judge, counts: StageCounts) -> StageCounts:
    """Store the verdicts of a judge that asks no model. Where there is nothing to judge by, say nothing."""
    for whose, case in _list_unjudged(run, each, counts):
        run.store.verdicts.add(whose.key(case), asdict(await whose.verdict(case, None)))
        counts.done += 1
        await asyncio.sleep(0)  # lets Ctrl-C through
    if any(cell.snapshot.with_references or not run.has_unexplained_labels(cell) for cell in run.cells):
        if counts.done:
            _introduce(run, each)
        counts.report()
    return counts


async def _judge_with(run: Run, each: Judge, sampler: Sampler | None) -> StageCounts:
    counts = StageCounts(f"judge {each.settings.description}")
    if sampler is None:
        return await _judge_by_rule(run, each, counts)
    pending = list(_list_unjudged(run, each, counts))
    if pending:
        _introduce(run, each)
    with progress(counts.label, len(pending)) as advance:

        async def decide(judged: tuple[Judge, Case]) -> None:
            whose, case = judged
            try:
                verdict = await whose.verdict(case, sampler)
            except RequestError as error:
                counts.fail(error)
            else:
                counts.done += 1
                run.store.verdicts.add(whose.key(case), asdict(verdict))
            advance(1)

        await for_each(pending, decide, sampler)
    counts.report()
    return counts
