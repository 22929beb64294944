"""One exchange of the service, and a label of it, as the record keeps them."""

import json
import re
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from llm_uq.errors import UsageError

Json = dict[str, Any]
# The application of requests that name none.
DEFAULT_APP = "default"
# In an exchange's row of answers: every label that it got, where those are known.
LABEL_HISTORY = "label_history"
_APP_NAME = re.compile(r"\w(?:[\w .:/@-]{0,98}\w)?")


class UnknownIdError(LookupError):
    """Raised when no recorded exchange has the id."""


class PartCountError(ValueError):
    """Raised when a label marks another number of sentences than the answer has."""


class RecordError(UsageError):
    """Raised when the record cannot be read or written now. Its message has no caller's text."""


def check_app_name(name: Any) -> str:
    if not (isinstance(name, str) and _APP_NAME.fullmatch(name)):
        raise UsageError(
            "An application's name has up to 100 letters and digits, with spaces or . : / @ - between."
        )
    return name


@dataclass(frozen=True)
class Exchange:
    """An exchange is one request with its reply.

    Attributes:
        uncertainty: What its caller was given.
        answers: Its row in the format of an answers file. None if it was not scored.
        score: The value of its main score. None if the answer is declined whatever its score.
        calibration: A digest of the calibration that decided on it.
        is_promised: Whether that calibration's promise is about this reply.
        watched_part: For a promise about sentences or fields, the one that was picked at random.
        pending_until: While it is being scored in the background, the time at which to give that up.
    """

    id: str
    uncertainty: Json
    app: str = DEFAULT_APP
    reply_id: str | None = None
    model: str | None = None
    question: str = ""
    answer: str = ""
    answers: Json | None = None
    score: float | None = None
    calibration: str | None = None
    is_promised: bool = False
    watched_part: int | None = None
    pending_until: float | None = None
    time: float = field(default_factory=time.time)


@dataclass(frozen=True)
class Label:
    """A label says whether the answer that was given is right. With `correct` None, it is taken back."""

    correct: bool | None
    random: bool = False
    comment: str | None = None
    sentence_correct: Sequence[bool | None] | None = None


# An exchange's last label, and its last one that was drawn at random.
Labels = tuple[Label | None, Label | None]


def as_answers_row(answers: Json, label: Label | None, random_label: Label | None) -> Json:
    """Put an exchange's labels into its row of an answers file. One that was drawn at random comes first."""
    row = dict(answers)
    sentences = row.pop("scored_sentences", None)
    row.pop(LABEL_HISTORY, None)
    if (chosen := random_label or label) is None:
        return row
    row |= {"fallback_correct" if row.get("fallback_answer") else "correct": chosen.correct}
    row |= {"random": chosen.random, "comment": chosen.comment}
    if sentences and len(chosen.sentence_correct or ()) == len(sentences):
        row |= {"sentences": sentences, "sentence_correct": chosen.sentence_correct}
    return row


def to_text(value: Any) -> str:
    """Write JSON in ASCII, which any database can hold, whatever the caller sent."""
    return json.dumps(value, separators=(",", ":"))
