"""The one place where a user's file becomes text."""

import codecs
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TextIO

from llm_uq import limits
from llm_uq.errors import UsageError
from llm_uq.terminal import log

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_FENCE = re.compile(r"\s*(?:```|~~~)\w*[\s,;]*")
_COMMON = "cp1250 cp1251 cp1253 cp1254 cp1255 cp1256 cp932 cp949 gb18030 big5 cp850 mac_roman cp1252".split()
_EAST_ASIAN = ("gb18030", "big5", "cp932", "cp949")
# In fewer bytes than this outside ASCII, a detector takes Chinese for Big5 or for Korean.
_FEW_BYTES = 40
_BLOCK = 1 << 20
# What Western European text does not contain: three accented letters or signs in a row, a symbol or a capital
# accented letter inside a word, and signs that other code pages use for letters.
_NOT_WESTERN = re.compile(
    r"[\u00a1-\u00ff]{3}|[a-z][\u00c0-\u00d6\u00d8-\u00deŠŽŒŸ]|[ƒˆ˜‡¤¦¨¯¸]|"
    r"[A-Za-z][¡-¬®-³µ¶¹-¿†‰‚„‹›™][A-Za-z]"
)


def check_file(path: Path) -> None:
    if not path.is_file():
        problem = "is a folder, not a file" if path.is_dir() else "does not exist"
        raise UsageError(f"{path} {problem}. Check the path.")


def open_text(path: Path, encoding: str | None = None) -> TextIO:
    """Open by byte-order mark, else as the encoding given, else as strict UTF-8, else by detection."""
    check_file(path)
    try:
        return path.open(encoding=_encoding(path, encoding), newline="")
    except OSError as error:
        raise UsageError(f"Cannot read {path}: {error.strerror}.") from None


def read_text(path: Path, encoding: str | None = None, limit: int = limits.MAX_CONTEXT) -> str:
    with open_text(path, encoding) as file:
        text = file.read(limit + 1)
        if len(text) > limit:
            raise UsageError(f"{path} is longer than the limit of {limit:,} characters. Give less.")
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


def _encoding(path: Path, given: str | None) -> str:
    with path.open("rb") as file:
        head = file.read(4096)
    declared = next((name for mark, name in _MARKS if head.startswith(mark)), given)
    if declared is None and head.count(0) > len(head) / 4:
        declared = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    elif declared is None and 0 in head:
        raise UsageError(f"{path} is not a text file. Save it as CSV, JSON Lines, xlsx or Parquet.")
    bad = _first_bad_line(path, declared or "utf-8")
    if bad is None:
        return declared or "utf-8"
    if declared:
        raise UsageError(f"{path}, line {bad[0]}: this is not valid {declared}. Save the file as UTF-8.")
    return _legacy_encoding(path, *bad)


def _first_bad_line(path: Path, encoding: str) -> tuple[int, int] | None:
    """Return the line of the first undecodable byte, and that byte's offset."""
    try:
        "".encode(encoding)
    except LookupError:
        raise UsageError(f"There is no encoding '{encoding}'. Try utf-8, cp1252 or shift_jis.") from None
    decoder = codecs.getincrementaldecoder(encoding)()
    lines = 1
    offset = 0
    with path.open("rb") as file:
        while True:
            block = file.read(_BLOCK)
            try:
                lines += decoder.decode(block, final=not block).count("\n")
            except UnicodeError as error:
                start = getattr(error, "start", 0)
                return lines + block[:start].count(b"\n"), offset + start
            if not block:
                return None
            offset += len(block)


def _legacy_encoding(path: Path, line: int, offset: int) -> str:
    from charset_normalizer import from_bytes

    with path.open("rb") as file:
        file.seek(max(0, offset - _BLOCK))
        sample = file.read(2 * _BLOCK)
    cure = "Save it as UTF-8, or name its encoding (--encoding, or 'encoding' in a config)."
    valid = sample.decode("utf-8", "replace")
    if 2 * valid.count("\ufffd") <= sum(not letter.isascii() for letter in valid):
        raise UsageError(f"{path}, line {line}: the file mixes UTF-8 with other bytes. {cure}")
    # Detectors cannot tell the Latin code pages apart in short texts, so the commonest is tried first.
    western = sample.decode("cp1252", "replace")
    if "\ufffd" not in western and not _NOT_WESTERN.search(western):
        guess = "cp1252"
    else:
        best, rival, *_ = [*from_bytes(sample, cp_isolation=_COMMON), None, None]
        is_close = (
            best
            and rival
            and rival.chaos - best.chaos < 0.01
            and abs(best.coherence - rival.coherence) < 0.02
        )
        is_little = (
            best and best.encoding in ("big5", "cp949") and sum(byte > 127 for byte in sample) < _FEW_BYTES
        )
        readings = _readings(sample, [each.encoding for each in (best, rival) if each])
        if len(readings) > 1 and (is_close or is_little):
            raise UsageError(f"{path}, line {line}: this could be {', or '.join(readings)}. {cure}")
        guess = best.encoding if best else ""
    if not guess or _first_bad_line(path, guess):
        raise UsageError(f"{path}, line {line}: this is not UTF-8, and its encoding is unclear. {cure}")
    log.warning(
        f"{path} is not UTF-8. It is read as {guess}, which gives "
        f"'{_example(sample.decode(guess, 'replace'))}' "
        f"on line {line}. If that is wrong: {cure}"
    )
    return guess


def _readings(sample: bytes, likeliest: list[str]) -> list[str]:
    """Return each encoding that may be meant, with what it gives."""
    found = []
    for name in dict.fromkeys([*_EAST_ASIAN, *likeliest] if set(likeliest) & set(_EAST_ASIAN) else likeliest):
        with suppress(UnicodeError):
            found.append(f"{name} ('{_example(codecs.getincrementaldecoder(name)().decode(sample))}')")
    return found


def _example(text: str) -> str:
    found = re.search(r"[^\s,;]{0,20}[^\x00-\x7f][^\s,;]{0,20}", text)
    return found[0] if found else ""
