"""Take turns at the work of scoring, so that a heavy reply holds up no light one."""

import asyncio
import time
from collections.abc import Sequence

from llm_uq.entailment.sharing import DEADLINE
from llm_uq.errors import UsageError
from llm_uq.guard.assessor import AnsweredQuestion, Assessment, Assessor

# Replies with more characters of samples and context than this are heavy.
_MOST_IF_LIGHT = 10_000
# So many characters of pairs does one reply give a shared entailment model at a time.
TURN_CHARACTERS = 8_000


class Lanes:
    """A lane for light work and one for heavy work, each `width` wide."""

    def __init__(self, width: int) -> None:
        self._light, self._heavy = asyncio.Semaphore(width), asyncio.Semaphore(max(1, width // 4))

    async def assess(
        self, assessor: Assessor, items: Sequence[AnsweredQuestion], model: str | None = None
    ) -> list[Assessment]:
        """Score the items once it is their turn.

        Work that began late would be finished for nobody, and under overload all work would. So it is not
        begun after half of its time.
        """
        lane = self._heavy if sum(map(_weigh, items)) > _MOST_IF_LIGHT else self._light
        deadline = DEADLINE.get(None)
        try:
            async with asyncio.timeout(deadline and (deadline - time.monotonic()) / 2):
                await lane.acquire()
        except TimeoutError:
            raise UsageError(
                "the service has more replies than it can score (--score-rate lowers that)"
            ) from None
        work = asyncio.ensure_future(asyncio.to_thread(assessor.assess, items, model))

        def leave(_: object) -> None:  # a thread cannot be cancelled, and has its place until it ends
            lane.release()
            _ = work.cancelled() or work.exception()

        work.add_done_callback(leave)
        return await asyncio.shield(work)


def _weigh(item: AnsweredQuestion) -> int:
    answers = (item.answers.judged, *item.answers.samples, *item.answers.second_samples)
    return sum(len(each.text) for each in answers) + sum(map(len, item.question.passages))
