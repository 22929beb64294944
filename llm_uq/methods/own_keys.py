"""How a user's own score is named: as a function, a config entry, or a column of the input."""

from collections.abc import Callable, Mapping
from typing import Any, Self

from pydantic import Field, JsonValue, model_validator

from llm_uq.errors import UsageError
from llm_uq.settings import Settings, validate

# The attribute in which `llm_uq.score` leaves its Declaration on a function.
DECLARED = "_llm_uq_declaration"


class Declaration(Settings):
    """What a function says of itself. Without `reads`, it is given all that costs no request."""

    title: str | None = None
    definition: str | None = None
    reads: tuple[str, ...] | None = None

    @classmethod
    def of(cls, function: Any) -> "Declaration":
        return getattr(function, DECLARED, None) or cls()


class ScoreEntry(Settings):
    """An entry of a config's `scores` names a function to `use`, or a `column` of the answers file."""

    use: str | None = Field(default=None, pattern=r"^[^:]+:[^:]+$")
    column: str | None = Field(default=None, min_length=1)
    name: str | None = Field(default=None, min_length=1)
    title: str | None = None
    params: dict[str, JsonValue] = Field(default_factory=dict)
    confidence: bool = False
    may_be_empty: bool = False

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        if bool(self.use) == bool(self.column):
            raise ValueError("give either 'use', as in 'module:function', or 'column'")
        if self.column and self.params:
            raise ValueError("'params' are for a function, and a column has none")
        return self


class OwnKey(str):
    """The key of a user's own score. It carries what the table says of a built-in one.

    It has either an `entry`, or the `function` itself. A table of results holds its keys as plain text, so
    look those up again with `Run.key_of`.
    """

    entry: ScoreEntry | None
    function: Callable[..., Any] | None
    declared: Declaration

    def __new__(cls, source: ScoreEntry | Callable[..., Any], declared: Declaration | None = None) -> Self:
        if isinstance(source, ScoreEntry):
            key = super().__new__(cls, source.name or source.use or source.column)
            key.entry, key.function = source, None
            key.declared = declared or Declaration(reads=() if source.column else None)
        else:
            named = getattr(source, "func", source)  # a partial has no name of its own
            key = super().__new__(cls, getattr(source, "__name__", getattr(named, "__name__", "own")))
            key.entry, key.function = None, source
            key.declared = getattr(source, DECLARED, Declaration.of(named))
        return key

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.entry or self.function, self.declared

    @classmethod
    def read(cls, given: Any) -> "OwnKey":
        """Read a function, a text such as "module:function", or an entry's mapping."""
        if isinstance(given, OwnKey):
            return given
        if callable(given):
            return cls(given)
        values = dict(given) if isinstance(given, Mapping) else {"use": given}
        declared = values.pop("declared", None)
        entry = validate(ScoreEntry, values, f"The score {values.get('name') or values.get('use') or values}")
        return cls(entry, declared and validate(Declaration, declared, f"The score {entry.name}"))

    @property
    def use(self) -> str | None:
        return self.entry.use if self.entry else None

    @property
    def column(self) -> str | None:
        return self.entry.column if self.entry else None

    def as_written(self) -> str | dict[str, Any]:
        """Give it as a config has it."""
        written = self.entry.model_dump(mode="json", exclude_defaults=True) if self.entry else {}
        return str(self) if written.keys() <= {"use"} else written

    def as_stored(self) -> dict[str, Any]:
        """Give its entry and its declaration, for a reader that may not import its module."""
        if self.entry is None:
            raise UsageError(f"The score {self} is a function in memory. Name it as 'module:function'.")
        both = self.entry.model_dump(mode="json", exclude_defaults=True)
        return both | {"declared": self.declared.model_dump(mode="json", exclude_none=True)}
