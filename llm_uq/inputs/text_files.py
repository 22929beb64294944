"""The one place where a user's file becomes text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from llm_uq import limits
from llm_uq.errors import UsageError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_FENCE = re.compile(r"\s*(?:```|~~~)\w*[\s,;]*")
_SAVE_AS_UTF_8 = (
    "Save the file as UTF-8: choose 'CSV UTF-8' in a spreadsheet's Save As, or 'UTF-8' in an editor's"
)
_OR_NAME_IT = f"{_SAVE_AS_UTF_8}. Or name its encoding, as in --encoding cp1252 ('encoding' in a config)"


def check_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise UsageError(f"{path} {problem}. Check the path.")


@contextmanager
def open_text(
    path: Path, encoding: str | None = None, cure: str = _OR_NAME_IT, is_lossy: bool = False
) -> Iterator[TextIO]:
    """Open a file as its byte-order mark says, else in the encoding given, else as UTF-8. Never guess.

    If it `is_lossy`, bytes that are no text become a mark for that.
    """
    check_file(path)
    try:
        with path.open("rb") as raw:
            head = raw.read(4096)
        named = next((name for mark, name in _MARKS.items() if head.startswith(mark)), encoding)
        if named is None and 0 in head and not is_lossy:
            raise UsageError(f"{path} is not text in UTF-8. {cure}.")
        file = path.open(encoding=named or "utf-8", errors="replace" if is_lossy else None, newline="")
    except LookupError:
        raise UsageError(f"There is no encoding '{encoding}'. Try utf-8, cp1252 or shift_jis.") from None
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None
    with file:
        try:
            yield file
        except UnicodeError as error:
            place = f"{path}, line {_line_of(error, file)}" if isinstance(error, UnicodeDecodeError) else path
            raise UsageError(f"{place}: this is not valid {named or 'UTF-8'}. {cure}.") from None


def _line_of(error: UnicodeDecodeError, file: TextIO) -> int:
    """Count the lines up to the bytes that could not be read, whose block ends where the file stands."""
    offset = file.buffer.tell() - len(error.object) + error.start
    file.buffer.seek(0)
    return file.buffer.read(offset).count(b"\n") + 1


def read_text(path: Path) -> str:
    """Read a config, a prompt or a passage. These have no flag for their encoding."""
    with open_text(path, cure=_SAVE_AS_UTF_8) as file:
        text = file.read(limits.MAX_CONTEXT + 1)
    if len(text) > limits.MAX_CONTEXT:
        raise UsageError(f"{path} is longer than the limit of {limits.MAX_CONTEXT:,} characters. Give less.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def lines_of(file: TextIO, path: Path) -> Iterator[str]:
    """Return its lines, none of which is read past the limit.

    A code fence around them all becomes empty lines.
    """
    is_blank, is_fenced = True, False
    for number, line in enumerate(iter(lambda: file.readline(limits.MAX_LINE + 2), ""), start=1):
        if len(line) > limits.MAX_LINE and len(line.rstrip("\r\n")) > limits.MAX_LINE:
            raise UsageError(
                f"{path}, line {number}: longer than the limit of {limits.MAX_LINE:,} characters. Shorten it."
            )
        if is_blank and _FENCE.fullmatch(line):
            is_fenced, line = True, "\n"
        elif is_fenced and _FENCE.fullmatch(line) and _is_at_end(file):
            line = "\n"
        is_blank = is_blank and not line.strip()
        yield line


def _is_at_end(file: TextIO) -> bool:
    position = file.tell()
    rest = file.read(1000)
    file.seek(position)
    return not rest.strip()
