"""Errors that the user can mend, and the wording that they share."""

from collections.abc import Iterable
from difflib import get_close_matches


class UsageError(ValueError):
    """Raised when the user can mend something.

    Bad input, settings or surroundings. The message names the cause and the cure. It is a ValueError.

    Examples:
        >>> try:
        ...     llm_uq.entropy([0.5, 0.5])
        ... except llm_uq.UsageError as error:
        ...     print("proportions are not counts" in str(error))
        True
    """


def suggest(word: object, choices: Iterable[str]) -> str:
    """Return a sentence that offers the nearest choice, or else all of them."""
    options = list(choices)
    near = get_close_matches(str(word).lower(), options, n=1, cutoff=0.7)
    if not options:
        return "There are none to choose from."
    return f"Did you mean '{near[0]}'?" if near else f"Choose from: {', '.join(options)}."


def excerpt(value: object, length: int = 60) -> str:
    """Return a value on one line, short enough to quote in a message."""
    text = " ".join(str(value).split())
    return text if len(text) <= length else text[: length - 3] + "..."
