"""Results on standard output."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from llm_uq.terminal import log, printable


class Transcript:
    """What a command has to say, as plain values, so that it can be kept and be said later."""

    def __init__(self, entries: Iterable[Any] = ()) -> None:
        self.entries = list(entries)

    def say(self, line: str = "", style: str = "") -> None:
        self.entries.append(["line", line, style])

    def show_table(self, header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> None:
        self.entries.append(["table", header, rows, labels])

    def warn(self, message: str) -> None:
        self.entries.append(["warning", message])

    def note(self, message: str) -> None:
        self.entries.append(["note", message])

    def play(self) -> None:
        players: dict[str, Any] = {"line": say, "table": show_table, "warning": log.warning, "note": log.info}
        for kind, *arguments in self.entries:
            players[kind](*arguments)


def say(line: str = "", style: str = "") -> None:
    console = Console(highlight=False)
    console.print(Text(printable(line), style=style), soft_wrap=not console.is_terminal)


def show_table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> None:
    """Print a table. The first `labels` columns are text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for index, name in enumerate(header):
        table.add_column(
            Text(printable(name)), justify="left" if index < labels else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(printable(f"{cell:,}" if type(cell) is int else str(cell))) for cell in row))
    console = Console(highlight=False)
    if not console.is_terminal:  # a pipe has no width to fit
        console = Console(highlight=False, width=10_000)
    console.print(table)
