"""Run entailment here while a server is still generating."""

import queue
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from llm_uq.pipeline.stages.entail import EntailmentWork, Item
from llm_uq.pipeline.stages.generate import OnAnswers
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.records import Answers, Question
from llm_uq.terminal import log

# Questions past this backlog are left to the entail stage proper, which reads them from the store.
_BACKLOG = 2000


@contextmanager
def entailing_meanwhile(entailing: EntailmentWork) -> Iterator[OnAnswers]:
    waiting: queue.SimpleQueue[Item | None] = queue.SimpleQueue()
    over = threading.Event()

    def ready(first: Item) -> Iterator[Item]:
        yield first
        while not (waiting.empty() or over.is_set()) and (item := waiting.get()):
            yield item

    def work() -> None:
        try:
            while not over.is_set() and (item := waiting.get()):
                entailing.work(ready(item), advance=lambda count: None)
        # The answers being bought matter more, and the entail stage will report the error again.
        except Exception as error:
            if not over.is_set():
                log.warning(f"Entailment has stopped, and generation goes on. {error}")

    def hand_over(cell: Cell, question: Question, answers: Answers) -> None:
        if waiting.qsize() < _BACKLOG:
            waiting.put((question, cell.recipe, [answers]))

    thread = threading.Thread(target=work, daemon=True)
    thread.start()
    try:
        yield hand_over
    finally:
        over.set()
        waiting.put(None)
    thread.join()
