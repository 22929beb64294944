"""Messages and progress, on standard error. Users' text is shown as text, never as markup or escapes."""

import logging
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.text import Text

_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_SECONDS_BETWEEN_LINES = 15

log = logging.getLogger("llm_uq")
summaries = log.getChild("stages")
_console = Console(stderr=True, highlight=False)
_bars = Progress(
    TextColumn("{task.description}", markup=False),
    BarColumn(),
    MofNCompleteColumn(),
    TimeRemainingColumn(),
    TextColumn("left"),
    console=_console,
    transient=True,
    speed_estimate_period=600,
)
_bars_lock = threading.Lock()


def printable(text: str) -> str:
    return _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


class _Handler(logging.Handler):
    """Handler prints each message, and each distinct warning once."""

    def __init__(self) -> None:
        super().__init__()
        self.warned: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.WARNING:
            if record.getMessage() in self.warned:
                return
            self.warned.add(record.getMessage())
        labels = {logging.WARNING: ("Warning: ", "yellow"), logging.ERROR: ("Error: ", "bold red")}
        message = Text.assemble(labels.get(record.levelno, ""), printable(record.getMessage()))
        _console.print(message, soft_wrap=True)


_handler = _Handler()
_said_once: set[str] = set()


def show_messages() -> None:
    """Turn messages and progress on. A program that imports the library sees warnings only."""
    _handler.warned.clear()
    _said_once.clear()
    log.addHandler(_handler)
    log.setLevel(logging.INFO)


def notify(message: str) -> None:
    """Explain a long wait. A program that shows only warnings gets it as one."""
    log.log(logging.INFO if log.isEnabledFor(logging.INFO) else logging.WARNING, message)


def warn_once(message: str) -> None:
    """Warn of something that may be met on every row, also where no command filters the messages."""
    if message not in _said_once:
        _said_once.add(message)
        log.warning(message)


@contextmanager
def quietly() -> Iterator[None]:
    """Leave out the stages' own summaries. Progress, warnings and notices still show."""
    summaries.disabled = True
    try:
        yield
    finally:
        summaries.disabled = False


@contextmanager
def progress(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yield a function that counts finished work: a bar on a terminal, and now and then a line in a log."""
    if not (_console.is_terminal and _handler in log.handlers):
        yield _line_counter(label, total)
        return
    with _bars_lock:
        task = _bars.add_task(printable(label), total=total)
        _bars.start()
    try:
        yield lambda count: _bars.advance(task, count)
    finally:
        with _bars_lock:
            _bars.remove_task(task)
            if not _bars.tasks:
                _bars.stop()


@contextmanager
def bars_paused() -> Iterator[None]:
    """Leave the terminal to another library's progress bar for a while."""
    with _bars_lock:
        if _bars.tasks:
            _bars.stop()
    try:
        yield
    finally:
        with _bars_lock:
            if _bars.tasks:
                _bars.start()


def _line_counter(label: str, total: int) -> Callable[[int], None]:
    """Make a counter that logs a line now and then.

    The pace leaves out the newest step, which may be only the first of a batch that ended together.
    """
    start = shown = stepped = time.monotonic()
    done = 0

    def advance(count: int) -> None:
        nonlocal done, shown, stepped
        now = time.monotonic()
        seconds_each = (stepped - start) / done if done else None
        done, stepped = done + count, now
        if now - shown >= _SECONDS_BETWEEN_LINES and 0 < done < total:
            shown = now
            line = f"{label}: {done:,}/{total:,}"
            if seconds_each is not None:
                line += f", about {timedelta(seconds=round(seconds_each * (total - done)))} left"
            log.info(line)

    return advance
