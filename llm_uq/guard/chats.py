"""What a calibration records of its chats, and how a new chat differs from them. It keeps no text."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.hashing import digest
from llm_uq.records import SYSTEM_ROLES, Message, message_text

_FEWEST_TO_VARY = 10


@dataclass(frozen=True)
class Opening:
    """The text with which some system messages all begin, known by its length and its digest."""

    length: int
    digest: str


@dataclass(frozen=True)
class Chats:
    """What a calibration's chats were like.

    `systems` are digests of system messages, and `formats` of tools and schemas. With `opening`, most chats
    had one of their own, and any other that begins alike counts as the same.
    """

    systems: list[str]
    opening: Opening | None
    fewest_turns: int
    most_turns: int
    traits: list[str]
    formats: list[str]

    def differences(self, messages: Sequence[Message], answer_format: Mapping[str, Any]) -> Iterator[str]:
        if digest(answer_format) not in self.formats:
            yield f"No calibration chat had {'these' if answer_format else 'no'} tools or response_format"
        system = _system(messages)
        turns = _turns(messages)
        if not self._has(system):
            yield f"No calibration chat had {'this system message' if system else 'no system message'}"
        if not self.fewest_turns <= turns <= self.most_turns:
            span = " to ".join(map(str, dict.fromkeys((self.fewest_turns, self.most_turns))))
            yield f"The calibration's chats had {span} messages besides the system's, but this has {turns}"
        for trait in sorted(_traits(messages).difference(self.traits)):
            yield f"No calibration chat had {trait}"

    def _has(self, system: str) -> bool:
        if digest(system) in self.systems:
            return True
        opening = self.opening
        return bool(system) and opening is not None and digest(system[: opening.length]) == opening.digest


class ChatTally:
    def __init__(self) -> None:
        self._systems = Counter[str]()
        self._turns = set[int]()
        self._traits = set[str]()
        self._opening: str | None = None
        self._formats: set[str] = set()

    def add(self, messages: Sequence[Message], answer_format: Mapping[str, Any]) -> None:
        self._formats.add(digest(answer_format))
        self._systems[digest(system := _system(messages))] += 1
        if system:
            both = zip(system if self._opening is None else self._opening, system, strict=False)
            self._opening = "".join(letter for letter, _ in takewhile(lambda pair: pair[0] == pair[1], both))
        self._turns.add(_turns(messages))
        self._traits |= _traits(messages)

    def chats(self) -> Chats | None:
        """Return what the chats were like, or None if none was added."""
        if not self._turns:
            return None
        # The share seen once is the chance that the next chat's is new too (Good 1953).
        once = {key for key, count in self._systems.items() if count == 1} - {digest("")}
        varies = len(once) >= max(_FEWEST_TO_VARY, self._systems.total() / 2)
        opening = Opening(len(self._opening or ""), digest(self._opening)) if varies else None
        systems = sorted(self._systems.keys() - once if varies else self._systems)
        return Chats(
            systems, opening, min(self._turns), max(self._turns), sorted(self._traits), sorted(self._formats)
        )


def _system(messages: Sequence[Message]) -> str:
    """Return all system messages, each with its role and its place."""
    found = ((place, each) for place, each in enumerate(messages) if each["role"] in SYSTEM_ROLES)
    return "".join(f"{place} {each['role']}: {message_text(each).strip()}\n" for place, each in found)


def _turns(messages: Sequence[Message]) -> int:
    return sum(message["role"] not in SYSTEM_ROLES for message in messages)


def _traits(messages: Sequence[Message]) -> set[str]:
    """Return whatever it holds besides text from a user, an assistant or the system, in words."""
    found = {f"a last message from the {excerpt(messages[-1]['role'])}"}
    for message in messages:
        if message["role"] not in ("user", "assistant", *SYSTEM_ROLES):
            found.add(f"a message with the role {excerpt(message['role'])}")
        others = (name for name, value in message.items() if value and name not in ("role", "content"))
        found.update(f"a message with the field {excerpt(name)}" for name in others)
        parts = message["content"] if isinstance(message.get("content"), list) else []
        types = (part.get("type", "text") for part in parts)
        found.update(f"content of the type {excerpt(kind)}" for kind in types if kind != "text")
    return found
