"""Stage 2: find out which answers entail which, for the pairs that the chosen scores read."""

import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from typing import Any, Self

from llm_uq.entailment.llm import LlmEntailer
from llm_uq.entailment.relations import READ_FROM_PAIRS, Task, complete
from llm_uq.pipeline.stages.stage_counts import StageCounts
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.entailers import load_entailer
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import Answers, Question
from llm_uq.terminal import progress
from llm_uq.workers import LocalWorker, StartWorkers, Workers

# A question, the recipe that it is read by, and each model's answers to it.
Item = tuple[Question, Recipe, Sequence[Answers]]

# Enough to sort into batches of equal length, and little enough to lose in a crash.
_PAIRS_PER_CHUNK = 512


class EntailmentWork:
    """EntailmentWork sends chunks of questions to the backend's workers, which start on first use."""

    def __init__(
        self, run: Run, start_workers: StartWorkers, before_asking: Callable[[], None] | None
    ) -> None:
        """Prepare the work.

        Without `before_asking`, an LLM backend asks nothing, and only reads its stored replies.
        """
        self._run, self._start_workers, self._before_asking = run, start_workers, before_asking
        self._workers: Workers | None = None
        self._starting = threading.Lock()
        # One model is loaded at a time, though the sets' languages may call for two.
        self._settings = run.entailment_of(run.cells[0].recipe)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def load(self) -> None:
        """Have a worker load the backend now, and raise what goes wrong."""
        self._started().submit(complete, [], self._run.reads).result()

    def release(self) -> None:
        """Stop the workers. Later work starts new ones."""
        if self._workers is not None:
            self._workers.close()
            self._workers = None

    def _started(self) -> Workers:
        with self._starting:
            self._workers = self._workers or self._new_workers()
            return self._workers

    def _new_workers(self) -> Workers:
        run, settings = self._run, self._settings
        if settings.llm:
            workers = self._start_workers if self._before_asking else None
            sampler = run.sampler(settings.llm, workers, self._before_asking or (lambda: None))
            return LocalWorker(lambda: LlmEntailer(sampler, run.prompts))
        gpus = 0 if settings.is_lexical or settings.device == "cpu" else settings.gpus
        if gpus == 0 and run.config.executor == "ray":  # Ray leaves the node's GPUs in sight
            settings = settings.model_copy(update={"device": "cpu"})
        return self._start_workers(partial(load_entailer, settings), gpus)

    def work(self, items: Iterable[Item], advance: Callable[[int], None], pairs: int | None = None) -> None:
        """Compute and store the pairs that these questions lack.

        `pairs` is about how many are wanted in all, if known: a small job is split to share it out.
        """
        run = self._run
        running: dict[Future[Any], list[str]] = {}
        unsaved: set[str] = set()
        chunk: dict[str, Task] = {}
        wanted = 0

        def send(most_running: int) -> None:
            nonlocal chunk, wanted
            if chunk:
                running[self._started().submit(complete, list(chunk.values()), run.reads)] = list(chunk)
                chunk, wanted = {}, 0
            while len(running) > most_running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    keys = running.pop(future)
                    for key, found in zip(keys, future.result(), strict=True):
                        if found.known or found.checked:
                            run.store.entailment.add(key, found.to_record())
                    unsaved.difference_update(keys)
                    advance(len(keys))

        for item in items:
            key = _key(item)
            if key in unsaved:  # a repeated question waits, to reuse the first one's pairs
                send(0)
            task = _task(run, item)
            if not (count := task.cost(run.reads)):
                advance(1)
                continue
            if item[1].entailment["model"] != self._settings.model:
                send(0)
                self.release()
                self._settings = run.entailment_of(item[1])
            chunk[key] = task
            unsaved.add(key)
            wanted += count
            workers = self._started().count
            share = pairs // (8 * workers) if pairs is not None and workers > 1 else _PAIRS_PER_CHUNK
            if wanted >= max(16, min(share, _PAIRS_PER_CHUNK)):
                send(2 * workers - 1)
        send(0)


def _key(item: Item) -> str:
    question, recipe, _ = item
    return recipe.pairs_key(recipe.key(question))


def _task(run: Run, item: Item) -> Task:
    question, recipe, answers = item
    return recipe.task(question, answers, run.relations(recipe, question))


def _items(run: Run, counts: StageCounts | None = None) -> Iterator[Item]:
    """Return each question once per set, with the answers of every model that has them."""
    for _, question, found in run.by_question():
        answers = [each for _, each in found if each]
        if counts and len(answers) < len(found):
            counts.waiting += 1
        if answers:
            yield question, found[0][0].recipe, answers


def entail(run: Run, entailing: EntailmentWork) -> StageCounts:
    """Compute and store the pairs that are missing."""
    counts = StageCounts(f"entail ({run.entailment_title})")
    if not run.reads & READ_FROM_PAIRS:
        return counts
    pending: set[str] = set()
    pairs = 0
    for item in _items(run, counts):
        if count := _task(run, item).cost(run.reads):
            pending.add(_key(item))
            pairs += count
            counts.done += 1
        else:
            counts.kept += 1
    if not pending:
        return counts
    with progress(counts.label, counts.done) as advance:
        entailing.work((item for item in _items(run) if _key(item) in pending), advance, pairs)
    for item in _items(run) if run.config.entailment.llm else ():  # only an LLM can leave a pair undecided
        if _task(run, item).cost(run.reads):
            counts.done -= 1
            counts.fail("a request that failed, or a reply that could not be read")
    return counts
