"""Set structured answers side by side, field by field."""

import re
from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache
from typing import Any

from llm_uq.kinds.code import looks_like_code
from llm_uq.kinds.json_schemas import Defaults, defaults_in
from llm_uq.kinds.json_values import Path, Structure, as_json, leaves, pointer, structure
from llm_uq.records import Question
from llm_uq.text.mentions import PLACEHOLDER, Mentions, find_mentions
from llm_uq.text.sameness import same_answer
from llm_uq.text.sentences import Claim
from llm_uq.text.words import IDEOGRAPH

# Two texts in prose, which agree if each entails the other.
Prose = tuple[str, str]
Agreement = bool | Prose

_NOT_IN_PROSE = re.compile(r"[=<>{}|\\*_~^]|://|\s-{1,2}\w")
_NAME = re.compile(r"[^\W\d_]+(?:[\s,.'-]+[^\W\d_]+)*\.?")
_NUMBER = re.compile(r"-?\d+(?:\.\d+)?")
_FEWEST_IDEOGRAPHS = 10
_MEASURE = "measure"


class MissingValue(Enum):
    """MissingValue stands in the place of a value that is missing or cannot be read."""

    MISSING = "(missing)"
    UNREADABLE = "(no JSON)"


@dataclass(frozen=True, slots=True)
class FieldPart(Claim):
    """A field is a part of a structured answer, as a sentence is of a long one. `text` is its value in JSON.

    The value is MISSING if only samples have the field. A reply that does not parse is one UNREADABLE field.
    """

    path: str = ""
    value: Any = None
    is_call_name: bool = False

    @property
    def statement(self) -> str:
        return self.value if isinstance(self.value, str) else self.text


def format_value(value: Any) -> str:
    return str(value.value) if isinstance(value, MissingValue) else as_json(value)


def is_prose(value: Any) -> bool:
    """Say whether it is running text, and no name, code or identifier."""
    if not isinstance(value, str) or _NOT_IN_PROSE.search(value):
        return False
    words = [word.strip(".,;:!?\"'()") for word in value.split()]
    is_phrase = len(words) >= 3 and sum(word.isalpha() and not word[0].isupper() for word in words) >= 2
    return (is_phrase or len(IDEOGRAPH.findall(value)) >= _FEWEST_IDEOGRAPHS) and not looks_like_code(value)


def _is_measure(text: str) -> bool:
    """Say whether the whole text is a date, a time or an amount with its unit, which have many spellings."""
    found = find_mentions(text) if len(text) < 60 else Mentions()
    return found.frame == (PLACEHOLDER,) and found.values[0].has_unit


def _key(value: Any) -> Hashable:
    """Return a key that is equal for values that may agree. Python takes true for 1, so it has the type."""
    if not isinstance(value, str):
        return ("number", value) if type(value) in (int, float) else repr(value)
    if _is_measure(value):
        return _MEASURE
    if is_prose(value):
        return "prose"
    is_name = " " in value and _NAME.fullmatch(value)
    return "text", " ".join(value.casefold().split()) if is_name else value


@dataclass(frozen=True)
class _Leaf:
    value: Any
    # None for an argument that might as well be left out: null, or the tool's default.
    key: Hashable | None


_NO_LEAF = _Leaf(MissingValue.MISSING, None)
_Leaves = dict[Path, _Leaf]


def _agreement(ours: _Leaf, theirs: _Leaf) -> Agreement:
    if ours.key != theirs.key:
        return False
    if ours.key not in (_MEASURE, "prose") or ours.value == theirs.value:
        return True
    same = same_answer("", ours.value, theirs.value)
    if same is not None or ours.key == _MEASURE:
        return bool(same)
    return _NUMBER.findall(ours.value) == _NUMBER.findall(theirs.value) and (ours.value, theirs.value)


class AnswerLayout:
    """One answer's leaves: those of each call, or those of its one value."""

    def __init__(self, structure: Structure, defaults: Defaults, ignored: Sequence[str] = ()) -> None:
        self.structure = structure
        units = (
            [_of_call(call, defaults.get(call["name"], {})) for call in structure.value]
            if structure.is_calls
            else [{path: _Leaf(value, _key(value)) for path, value in leaves(structure.value)}]
        )
        self._units = [
            {
                path: leaf
                for path, leaf in unit.items()
                if not (ignored and _is_ignored(path, place if structure.is_calls else None, ignored))
            }
            for place, unit in enumerate(units)
        ]

    @cached_property
    def outline(self) -> Hashable:
        """Return a key that is equal for two answers if they can differ only in prose and in measures."""
        keys = (frozenset((p, leaf.key) for p, leaf in unit.items() if leaf.key) for unit in self._units)
        return self.structure.is_calls, frozenset(Counter(keys).items())

    def leaves(self, like: "AnswerLayout") -> _Leaves:
        """Return its leaves, with each call at the place of the call of `like` that it most resembles."""
        if not self.structure.is_calls:
            return self._units[0]
        is_in_order = like is self or not like.structure.is_calls
        places = range(len(self._units)) if is_in_order else _places(self._units, like._units)
        placed = zip(places, self._units, strict=True)
        return {(place, *path): leaf for place, unit in placed for path, leaf in unit.items()}

    def agreements(self, other: "AnswerLayout") -> list[Agreement]:
        ours = self.leaves(self)
        theirs = other.leaves(self)
        return [_agreement(ours.get(path, _NO_LEAF), theirs.get(path, _NO_LEAF)) for path in ours | theirs]

    def open_prose(self, other: "AnswerLayout") -> list[Prose] | None:
        """Return the pairs of texts on which their agreement turns; None if some other field differs."""
        if self.outline != other.outline or False in (agreements := self.agreements(other)):
            return None
        return [each for each in agreements if isinstance(each, tuple)]


def _is_ignored(path: Path, call_place: int | None, pointers: Sequence[str]) -> bool:
    """Say whether a leaf is at one of the pointers, or within it. A step `*` stands for any.

    A call's argument goes by /0/arguments/id, /arguments/id or /id. The name of a call is never ignored.
    """
    spellings = [path]
    if call_place is not None:
        spellings = [] if path == ("name",) else [(call_place, *path), path, path[1:]]
    return any(
        len(wanted) <= len(steps) and all(a in ("*", b) for a, b in zip(wanted, steps, strict=False))
        for steps in (pointer(each).split("/") for each in spellings)
        for wanted in (each.split("/") for each in pointers)
    )


def _of_call(call: Mapping[str, Any], defaults: Mapping[Path, Any]) -> _Leaves:
    found: _Leaves = {("name",): _Leaf(call["name"], ("name", call["name"]))}
    for path, value in leaves(call["arguments"]) if call["arguments"] else ():
        is_default = path in defaults and defaults[path] == value and _key(defaults[path]) == _key(value)
        is_idle = is_default or (value is None and isinstance(path[-1], str))
        found["arguments", *path] = _Leaf(value, None if is_idle else _key(value))
    return found


def _places(calls: Sequence[_Leaves], models: Sequence[_Leaves]) -> list[int]:
    """Return the matching with most equal names, and then most equal arguments.

    Calls left over go to the end.
    """
    from scipy.optimize import linear_sum_assignment

    def traits(call: _Leaves) -> set[Hashable]:
        said = {(path, leaf.key) for path, leaf in call.items() if leaf.key}
        return said | {(path, leaf.value) for path, leaf in call.items() if leaf.key in (_MEASURE, "prose")}

    ours, theirs = ([(call["name",].value, traits(call)) for call in side] for side in (calls, models))
    name_worth = 2 * sum(map(len, calls))
    likeness = [[name_worth * (a == b) + len(these & those) for b, those in theirs] for a, these in ours]
    matched = dict(zip(*(each.tolist() for each in linear_sum_assignment(likeness, True)), strict=True))
    spare = iter(range(len(models), len(calls)))
    return [matched[index] if index in matched else next(spare) for index in range(len(calls))]


@dataclass(frozen=True)
class FieldTable:
    """An answer's fields, each other reply's value in them, and whether that agrees."""

    fields: list[FieldPart]
    values: list[list[Any]]
    agreements: list[list[Agreement]]


def side_by_side(answer: AnswerLayout | None, others: Sequence[AnswerLayout | None]) -> FieldTable:
    """Set an answer's fields beside those of the other replies.

    None stands for a reply that does not parse, which agrees with nothing.
    """
    if answer is None:
        wholes = [[other.structure.value if other else MissingValue.UNREADABLE] for other in others]
        return FieldTable([_field((), MissingValue.UNREADABLE, False)], wholes, [[False]] * len(others))
    ours = dict(answer.leaves(answer))
    placed = [other.leaves(answer) if other else None for other in others]
    for theirs in filter(None, placed):
        ours |= {path: _NO_LEAF for path, leaf in theirs.items() if leaf.key and path not in ours}
    values, agreements = [], []
    for found in placed:
        row = [found.get(path, _NO_LEAF) if found else _Leaf(MissingValue.UNREADABLE, "") for path in ours]
        values.append([leaf.value for leaf in row])
        agreements.append(list(map(_agreement, ours.values(), row)))
    is_calls = answer.structure.is_calls
    fields = [_field(path, leaf.value, is_calls and path[1:] == ("name",)) for path, leaf in ours.items()]
    return FieldTable(fields, values, agreements)


def _field(path: Path, value: Any, is_call_name: bool) -> FieldPart:
    return FieldPart(
        format_value(value), None, None, path=pointer(path), value=value, is_call_name=is_call_name
    )


class Layouts:
    """The layout of each text, made once. A text that holds no JSON has none."""

    def __init__(self, question: Question, ignored: Sequence[str] = ()) -> None:
        defaults = defaults_in(question.answer_format)

        def layout(text: str | None) -> AnswerLayout | None:
            return AnswerLayout(found, defaults, ignored) if text and (found := structure(text)) else None

        self.of = lru_cache(maxsize=None)(layout)

    def open_prose(self, first: str, second: str) -> list[Prose] | None:
        """Return the pairs of prose on which two answers' agreement turns; None if they differ anyway."""
        ours, theirs = self.of(first), self.of(second)
        return ours.open_prose(theirs) if ours and theirs else None

    def table(self, answer: str | None, others: Iterable[str | None]) -> FieldTable:
        return side_by_side(self.of(answer), list(map(self.of, others)))

    def references(self, answer: str | None, references: Sequence[str]) -> list[AnswerLayout]:
        """Return the references that are JSON. A bare number is one only for an answer that is as bare."""
        ours = self.of(answer)
        takes_any = ours is not None and _is_bare(ours.structure)
        return [
            each for each in map(self.of, references) if each and (takes_any or not _is_bare(each.structure))
        ]


def _is_bare(found: Structure) -> bool:
    return not isinstance(found.value, dict | list)
