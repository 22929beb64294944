"""A user's own score: the decorator that declares one, and the loading of its function."""

import importlib
import inspect
import sys
from collections.abc import Callable, Sequence
from functools import partial, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

from llm_uq.errors import UsageError, suggest
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.own_keys import DECLARED, Declaration, OwnKey
from llm_uq.methods.table import READABLE
from llm_uq.terminal import log

OwnScore = Callable[[Evidence], Any]
F = TypeVar("F", bound=Callable[..., Any])


def score(*, title: str | None = None, reads: str | Sequence[str] | None = None) -> Callable[[F], F]:
    """Declare a function of an Evidence as a score. Higher must mean less certain.

    Args:
        title: Its name in tables and figures. The first line of its docstring is its definition there.
        reads: The fields of Evidence that it uses. Only those are drawn and computed for it, and if one is
            missing, the score is empty with the reason. By default it gets all that costs no further request.

    Returns:
        A decorator. The function can still be called as before.

    Raises:
        UsageError: If `reads` names something that Evidence does not have.

    Examples:
        >>> @llm_uq.score(title="Distinct texts", reads="samples")
        ... def distinct(evidence):
        ...     return len(set(evidence.samples))
        >>> llm_uq.Scorer("lexical", scores=[distinct]).score("Who?", ["Ann", "Bo", "Ann"])["distinct"]
        2.0
    """

    def declare(function: F) -> F:
        @wraps(function)
        def declared(*arguments: Any, **params: Any) -> Any:
            return function(*arguments, **params)

        docstring = inspect.getdoc(function) if inspect.isfunction(function) else None
        setattr(declared, DECLARED, check_declaration(title, reads, docstring))
        declared.__name__ = str(OwnKey(function))
        return cast(F, declared)

    return declare


def check_declaration(title: str | None, reads: Any, docstring: str | None) -> Declaration:
    names = None if reads is None else (reads,) if isinstance(reads, str) else tuple(reads)
    for name in names or ():
        if name not in READABLE:
            raise UsageError(f"A score cannot read '{name}'. {suggest(name, READABLE)}")
    return Declaration(title=title, reads=names, definition=docstring and docstring.splitlines()[0])


def load_own_score(key: OwnKey, folder: Path) -> OwnScore:
    """Give the function that computes a score, with its parameters bound."""
    entry = key.entry
    if entry and entry.column:
        function: OwnScore = partial(_read_column, name=str(key))
    else:
        function = key.function or import_function(str(key.use), folder)
        params = entry.params if entry else {}
        check_parameters(key, _signature(function), params)
        function = partial(function, **params)
    return partial(_negate, function) if entry and entry.confidence else function


def _read_column(evidence: Evidence, name: str) -> float | None:
    return evidence.score_columns.get(name)


def _negate(function: OwnScore, evidence: Evidence) -> float | None:
    value = function(evidence)
    return None if value is None else 0.0 - value


def _signature(function: Callable[..., Any]) -> inspect.Signature | None:
    try:
        return inspect.signature(function)
    except (TypeError, ValueError):  # as for some built-in functions
        return None


def check_parameters(key: str, signature: inspect.Signature | None, params: dict[str, Any]) -> None:
    try:
        if signature:
            signature.bind(None, **params)
    except TypeError as error:
        raise UsageError(
            f"The score '{key}' cannot be called: {error}. It gets an Evidence, and then its entry's "
            "'params'."
        ) from None


def import_function(use: str, folder: Path) -> Callable[..., Any]:
    """Import "module:function" from the installed packages, or else from the folder."""
    module, _, name = use.partition(":")
    if module not in sys.modules:
        log.info(f"Importing the module {module}, for the score {use}.")
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        function = getattr(importlib.import_module(module), name)
    except Exception as error:
        raise cannot_load(use, folder, f"{type(error).__name__}: {error}") from None
    finally:
        sys.path.remove(str(folder))
    if not callable(function):
        raise UsageError(f"The score '{use}' is not a function. Name a function of one argument.")
    return cast(Callable[..., Any], function)


def cannot_load(use: str, folder: Path, problem: str) -> UsageError:
    module, _, name = use.partition(":")
    return UsageError(
        f"Cannot load the score '{use}': {problem.rstrip('.')}. "
        f"Define {name}(evidence) in {module}.py, in {folder} or in an installed package."
    )
