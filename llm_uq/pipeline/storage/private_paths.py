"""Keep the names of a user's folders out of a run, which may go to a blind review.

A manifest has a stand-in for each path, with only the file's name. What it stands for is noted in the user's
own state folder, so that the run can still find its sources on this machine.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from llm_uq.hashing import digest

_STAND_IN = re.compile(r"/elsewhere/([0-9a-f]{16})/[^/]*")


def _notes() -> Path:
    return Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state") / "llm-uq/paths"


def is_stand_in(path: str) -> bool:
    return _STAND_IN.fullmatch(path) is not None


def hide(path: str, keeps_name: bool = True) -> str:
    """Give the stand-in for an absolute path. Anything else, such as a hub id, stays as it is."""
    if not Path(path).is_absolute() or is_stand_in(path):
        return path
    key = digest(path)[:16]
    with suppress(OSError, RuntimeError):  # without a home, the run goes on from its own copies
        _notes().mkdir(parents=True, exist_ok=True)
        if not (_notes() / key).exists():
            (_notes() / key).write_bytes(os.fsencode(path))
    return f"/elsewhere/{key}/{Path(path).name if keeps_name else 'folder'}"


def reveal(path: str) -> str:
    """Give the path that a stand-in is for, if this user made it."""
    if found := _STAND_IN.fullmatch(path):
        with suppress(OSError, RuntimeError):
            return os.fsdecode((_notes() / found[1]).read_bytes()) or path
    return path
