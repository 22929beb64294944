"""Reading a user's choice of estimators or of distributions."""

from collections.abc import Mapping
from typing import Any

from llm_uq.errors import UsageError


def by_title(choices: Any, what: str) -> dict[str, Any]:
    """Give each name or function its title. Outside a mapping, that is the name, or the function's name."""
    if isinstance(choices, str) or callable(choices):
        choices = [choices]
    if isinstance(choices, Mapping):
        titled = [(str(title), choice) for title, choice in choices.items()]
    else:
        titled = [(str(getattr(choice, "__name__", choice)), choice) for choice in choices]
    if not titled:
        raise UsageError(f"Name at least one {what}.")
    titles = [title for title, _ in titled]
    for title, choice in titled:
        if titles.count(title) > 1:
            raise UsageError(f"More than one {what} is called '{title}'. Give each once, with its own title.")
        if not isinstance(choice, str) and not callable(choice):
            raise UsageError(f"The {what} '{title}' must be a name or a function.")
    return dict(titled)
