"""One exchange of the service, and a label of it, as the record keeps them."""

import json
import re
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple

from llm_uq.errors import UsageError

Json = dict[str, Any]
# The application of requests that name none.
DEFAULT_APP = "default"
# In an exchange's row of answers: when it joined the random sample, and why no promise may rest on it.
DRAWN_AT, SET_ASIDE = "drawn_at", "set_aside"
# The reason of each reply that the owner or the caller chose not to score begins so.
SPARED = "it was not"
_APP_NAME = re.compile(r"\w(?:[\w .:/@-]{0,98}\w)?")


class UnknownIdError(LookupError):
    """Raised when no recorded exchange has the id."""


class PartCountError(ValueError):
    """Raised when a label marks another number of sentences than the answer has."""


class RecordError(UsageError):
    """Raised when the record cannot be read or written now. Its message has no caller's text."""


def is_our_id(name: str) -> bool:
    return re.fullmatch("uq-[0-9a-f]{24}", name) is not None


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


class ExchangeGroup(NamedTuple):
    """The application, model and kind of answer that some exchanges share."""

    app: str
    model: str
    kind: str

    @classmethod
    def of(cls, served: Any) -> "ExchangeGroup":
        """Read it from a row's `served`. The model is the one that the server reported, if it did."""
        served = served if isinstance(served, Mapping) else {}
        request = served.get("request")
        asked = request.get("model") if isinstance(request, Mapping) else None
        reported = served.get("reported_model")
        model = asked if reported in (None, asked) else f"{asked} ({reported})"
        return cls(str(served.get("app") or DEFAULT_APP), str(model), str(served.get("kind") or "short"))


@dataclass(frozen=True)
class Label:
    """A label says whether the answer that was given is right. With `correct` None, it is taken back."""

    correct: bool | None
    random: bool = False
    comment: str | None = None
    sentence_correct: Sequence[bool | None] | None = None


@dataclass(frozen=True)
class GivenLabel:
    """A label, with who gave it and when. The time of one from an earlier release may be unknown."""

    label: Label
    by: Literal["caller", "reviewer"] = "caller"
    time: float | None = None


def standing_labels(history: Sequence[GivenLabel]) -> tuple[Label | None, Label | None]:
    """Give the label that stands for an exchange, and the one that counts as its random label.

    A reviewer's latest is both. Of a caller's labels, a later "wrong" corrects a random "right". A later
    "right" that is not random corrects nothing, since those who send one are no fair sample.
    """
    reviewed = [each.label for each in history if each.by == "reviewer"]
    if reviewed and reviewed[-1].correct is not None:
        return reviewed[-1], reviewed[-1]
    last = feedback = drawn = None
    for label in (each.label for each in history if each.by == "caller"):
        if label.random:
            drawn = None if label.correct is None else label
        else:
            feedback = label
            drawn = replace(label, random=True) if drawn and drawn.correct and not label.correct else drawn
        last = feedback if label.correct is None else label
    return last, drawn


def as_answers_row(answers: Json, label: Label | None, drawn_at: float | None) -> Json:
    """Put an exchange's label into its row of an answers file, with the time of its draw if it was drawn."""
    row = {name: value for name, value in answers.items() if name != "label_history"}
    sentences = row.pop("scored_sentences", None)
    if drawn_at is not None:
        row |= {"random": True, DRAWN_AT: drawn_at}
    if label is None:
        return row
    row |= {"fallback_correct" if row.get("fallback_answer") else "correct": label.correct}
    row |= {"random": drawn_at is not None, "comment": label.comment}
    if sentences and len(label.sentence_correct or ()) == len(sentences):
        row |= {"sentences": sentences, "sentence_correct": label.sentence_correct}
    return row


def as_date(seconds: float | None) -> str | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC).isoformat(timespec="seconds")


def to_text(value: Any) -> str:
    """Write JSON in ASCII, which any database can hold, whatever the caller sent."""
    return json.dumps(value, separators=(",", ":"))
