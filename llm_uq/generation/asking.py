"""Ask a model for a verdict, and again if its reply cannot be read."""

from collections.abc import Callable
from dataclasses import replace

from llm_uq.generation.ledger import Ledger
from llm_uq.generation.protocol import Request
from llm_uq.generation.sampler import Sampler
from llm_uq.records import Answer

Reader = Callable[[str, str], float | None]

ATTEMPTS = 3


def _read(answer: Answer, request: Request, read: Reader) -> float | None:
    # A reply cut off at "<rating>8" may have been on its way to 85.
    is_unfinished = answer.cut_off and answer.text[-1:].isdigit()
    return None if is_unfinished else read(answer.text, request.text)


async def ask(sampler: Sampler, request: Request, read: Reader, stored_only: bool = False) -> float | None:
    """Return the first verdict that can be read in up to three replies."""
    for attempt in range(len(sampler.ledger.answers(request)) if stored_only else ATTEMPTS):
        (answer,) = await sampler.draw(replace(request, n=attempt + 1), first=attempt)
        if (verdict := _read(answer, request, read)) is not None:
            return verdict
    return None


def is_settled(ledger: Ledger, request: Request, read: Reader) -> bool:
    """Say whether asking would cost nothing."""
    answers = ledger.answers(request).values()
    return len(answers) >= ATTEMPTS or any(_read(answer, request, read) is not None for answer in answers)


def last_reading(ledger: Ledger, request: Request, read: Reader) -> tuple[str, float | None] | None:
    """Give the stored reply at which `ask` stopped, with its verdict. None if there is no reply."""
    reading = None
    for _, answer in sorted(ledger.answers(request).items()):
        reading = answer.text, _read(answer, request, read)
        if reading[1] is not None:
            break
    return reading
