"""Stage 2: find out which answers entail which, for the pairs that the chosen scores read."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from itertools import chain
from typing import Any, Self

from llm_uq.entailment.entailer import Entailer
from llm_uq.entailment.llm import LlmEntailer
from llm_uq.entailment.relations import READ_FROM_PAIRS, Relations, Task, complete
from llm_uq.pipeline.stages.stage_counts import StageCounts
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.entailers import load_entailer
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import Answers, Question
from llm_uq.terminal import progress
from llm_uq.workers import LocalWorker, StartWorkers, Workers

# A question, the recipe that it is read by, and each model's answers to it.
Item = tuple[Question, Recipe, Sequence[Answers]]

# A chunk has enough pairs to sort into batches of equal length, and few enough to lose in a crash. It grows
# while the backend is done with one in seconds, as a GPU is.
_FEWEST_PAIRS, _MOST_PAIRS, _QUICK_SECONDS = 512, 32_768, 2
_PAIRS_OF_A_QUESTION = 10  # a low guess, so that a small job is surely shared out


def _complete_timed(
    entailer: Entailer, tasks: Sequence[Task], reads: frozenset[str]
) -> tuple[list[Relations], float]:
    start = time.monotonic()
    return complete(entailer, tasks, reads), time.monotonic() - start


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
        self._chunk_pairs = _FEWEST_PAIRS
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

    def work(
        self, items: Iterable[Item], advance: Callable[[int], None], pairs: int | None = None
    ) -> tuple[int, int]:
        """Compute and store the pairs that these questions lack. Count those that did, and the others.

        `pairs` is about how many are wanted in all, if known: a small job is split to share it out.
        """
        run = self._run
        running: dict[Future[Any], list[str]] = {}
        unsaved: set[str] = set()
        chunk: dict[str, Task] = {}
        wanted = computed = kept = 0

        def send(most_running: int) -> None:
            nonlocal chunk, wanted
            if chunk:
                running[self._started().submit(_complete_timed, list(chunk.values()), run.reads)] = list(
                    chunk
                )
                chunk, wanted = {}, 0
            while len(running) > most_running:
                for future in wait(running, return_when=FIRST_COMPLETED).done:
                    keys = running.pop(future)
                    relations, seconds = future.result()
                    self._store(keys, relations, seconds / self._started().count)
                    unsaved.difference_update(keys)
                    advance(len(keys))

        for item in items:
            key = _key(item)
            if key in unsaved:  # a repeated question waits, to reuse the first one's pairs
                send(0)
            task = _task(run, item)
            if not (count := task.cost(run.reads)):
                advance(1)
                kept += 1
                continue
            if item[1].entailment["model"] != self._settings.model:
                send(0)
                self.release()
                self._settings = run.entailment_of(item[1])
            chunk[key] = task
            unsaved.add(key)
            wanted += count
            computed += 1
            workers = self._started().count
            share = pairs // (8 * workers) if pairs is not None and workers > 1 else _MOST_PAIRS
            if wanted >= max(16, min(share, self._chunk_pairs)):
                send(2 * workers - 1)
        send(0)
        return computed, kept

    def _store(self, keys: Sequence[str], relations: Sequence[Relations], seconds: float) -> None:
        """Store a chunk's pairs, each question's with its share of the time, for forecasts."""
        for key, found in zip(keys, relations, strict=True):
            if found.known or found.checked:
                record = found.to_record() | {"seconds": round(seconds / len(keys), 5)}
                self._run.store.entailment.add(key, record)
        was_full = sum(len(found.known) for found in relations) >= self._chunk_pairs
        if was_full and seconds < _QUICK_SECONDS and self._settings.is_nli:
            self._chunk_pairs = min(2 * self._chunk_pairs, _MOST_PAIRS)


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
    items = _items(run, counts)
    for first in items:
        if _task(run, first).cost(run.reads):
            break
        counts.kept += 1
    else:
        return counts
    sets = {(cell.snapshot.file, cell.recipe.kind): cell for cell in run.cells}
    left = max(sum(map(run.count_questions, sets.values())) - counts.kept, 1)
    with progress(counts.label, left) as advance:
        computed, kept = entailing.work(chain([first], items), advance, left * _PAIRS_OF_A_QUESTION)
    counts.done, counts.kept = computed, counts.kept + kept
    for item in _items(run) if run.config.entailment.llm else ():  # only an LLM can leave a pair undecided
        if _task(run, item).cost(run.reads):
            counts.done -= 1
            counts.fail("a request that failed, or a reply that could not be read")
    return counts
