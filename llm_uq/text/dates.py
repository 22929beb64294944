"""Read a date or a time of day. In a date of digits the month comes first, unless it has dots or cannot."""

import datetime
import re
from dataclasses import dataclass

from dateutil import parser

_MONTH = (
    r"(?:Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?|Sep(?:t(?:ember)?)?|"
    r"Oct(?:ober)?|Nov(?:ember)?|Dec(?:ember)?)\b\.?"
)
_DAY = r"(?:[0-2]?\d|3[01])(?:st|nd|rd|th)?(?!\d)"
_IN_DIGITS = r"\d{4}(?P<a>[-/.])\d\d?(?P=a)\d\d?|\d\d?(?P<b>[-/.])\d\d?(?P=b)\d{4}|\d\d?/\d\d?/\d\d"
DATE = re.compile(
    rf"(?<![\w/.-])(?:(?P<weekday>[A-Z][a-z]{{2,5}}day),? )?(?:the )?(?:{_IN_DIGITS}|\d{{4}}年\d\d?月\d\d?日|"
    rf"{_DAY}\.?[ -](?:of )?{_MONTH}(?:,?[ -]\d{{4}})?|{_MONTH} (?:the )?{_DAY}(?:,? \d{{4}})?|"
    rf"{_MONTH},? \d{{4}})(?![\d/])",
    re.IGNORECASE,
)
_HALF = r" ?[ap]\.?m\b\.?| in the (?:morning|afternoon|evening)\b"
TIME = re.compile(
    rf"(?<![\d:.])(?P<hour>[01]?\d|2[0-3])(?:(?::|\.(?=\d\d(?:{_HALF})))(?P<minute>[0-5]\d)(?::00)?(?![\d:])|"
    rf" o['’]clock|(?={_HALF}))(?P<half>{_HALF})?|\b(?:12 )?(?P<named>noon|midday|midnight)\b",
    re.IGNORECASE,
)
_DEFAULTS = (datetime.datetime(2000, 1, 1), datetime.datetime(2004, 3, 3))


@dataclass(frozen=True)
class Moment:
    """(year, month, day) or (hour of 12, minute, afternoon), with None for what is not said.

    A year of two digits is kept so. `may_swap` if the month and the day could be each other's.
    """

    is_date: bool
    parts: tuple[int | None, ...]
    weekday: str | None = None
    may_swap: bool = False


def read_moment(text: str) -> Moment | None:
    """Return the date or the time that the whole text is."""
    if found := TIME.fullmatch(text):
        return _read_time(found)
    if not (found := DATE.fullmatch(text)):
        return None
    text = re.sub(r"(?i)\bthe |^[a-z]+day,? |日", "", re.sub("[年月]", "-", text))
    try:
        day_first = re.match(r"\d\d?\.", text) is not None
        first, second = (
            parser.parse(text, default=each, dayfirst=day_first).timetuple()[:3] for each in _DEFAULTS
        )
    except (ValueError, OverflowError):
        return None
    year, month, day = (a if a == b else None for a, b in zip(first, second, strict=True))
    if year and not re.search(r"\d{4}", text):
        year %= 100
    may_swap = re.match(r"\d\d?[-/]\d", text) is not None and month != day and (day or 0) <= 12
    return Moment(True, (year, month, day), found["weekday"] and found["weekday"].lower(), may_swap)


def _read_time(found: re.Match[str]) -> Moment:
    if found["named"]:
        return Moment(False, (0, 0, found["named"].lower() != "midnight"))
    hour = int(found["hour"])
    is_afternoon = None
    if found["half"]:
        is_afternoon = not found["half"].strip().lower().startswith(("a", "in the m"))
    elif hour > 12 or found["hour"].startswith("0"):
        is_afternoon = hour > 12
    return Moment(False, (hour % 12, int(found["minute"] or 0), is_afternoon))


def same_moment(first: Moment, second: Moment) -> bool | None:
    """Say whether two dates or times are the same. Return None where one only says less than the other."""
    if first.is_date != second.is_date or len({first.weekday, second.weekday} - {None}) > 1:
        return False
    ours, theirs = first.parts, second.parts
    if first.is_date and ours[0] is not None and theirs[0] is not None and min(ours[0], theirs[0]) < 100:
        ours, theirs = (ours[0] % 100, *ours[1:]), (theirs[0] % 100, *theirs[1:])
    if ours == theirs:
        return True
    readings = [ours, (ours[0], ours[2], ours[1])] if first.may_swap != second.may_swap else [ours]
    may_agree = (
        all(a == b or None in (a, b) for a, b in zip(each, theirs, strict=True)) for each in readings
    )
    return None if any(may_agree) else False
