"""Every source of evidence. Runs, Scorers, the service, keys and calibrations all loop over this table."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

from llm_uq.generation.protocol import Request
from llm_uq.kinds import long
from llm_uq.methods import table
from llm_uq.prompts import fill
from llm_uq.recipe.sources import follow_ups
from llm_uq.recipe.sources.source import Inquiry, Source
from llm_uq.records import CLAIMS, FALLBACK, SECOND, Answers
from llm_uq.terminal import log


def _ask_for_claims(inquiry: Inquiry) -> Request | None:
    """Ask for the claims of each sentence, unless the user split the answer or it has a final answer."""
    question, answers, reading = inquiry.question, inquiry.answers, inquiry.reading
    if answers is None or reading is None or question.sentences or reading.kind.extract:
        return None
    listed = long.number_sentences(reading.claims(replace(answers, by_source={})))
    prompt = fill(inquiry.prompts["claims"], question=question.text, sentences=listed)
    return Request(prompt, 0.0, 1.0, 100 + len(listed), 0, logprobs=0) if listed else None


FALLBACK_ANSWER = Source(
    name=FALLBACK,
    title="a fallback answer",
    request=lambda inquiry: replace(inquiry.word_answer(), rivals=0, is_judged=False),
    asks="helpers",
    follows_answer=False,
    stands_in=True,
)
SOURCES = [
    follow_ups.SELF_CHECK,
    follow_ups.CONFIDENCE,
    Source(
        name=SECOND,
        title="a second opinion",
        # The request for a model's own samples, so a model that has drawn those is asked nothing more.
        request=lambda inquiry: inquiry.word_sampling(),
        inputs=(table.SECOND_GRAPH, table.SECOND_SUPPORT),
        asks="helpers",
        follows_answer=False,
        samples=5,
        joins_default=("second_opinion", "consensus"),
        column="second_samples",
    ),
    Source(
        name=CLAIMS, title="claims", request=_ask_for_claims, switch="claims", asks="judge", prompt="claims"
    ),
    FALLBACK_ANSWER,
]


def helper_sources() -> list[Source]:
    """List the sources that ask models of their own."""
    return [source for source in SOURCES if source.asks == "helpers"]


def sources_read_by(scores: Iterable[str]) -> list[Source]:
    reads = table.inputs_read(list(scores))
    return [source for source in SOURCES if reads.intersection(source.inputs)]


def extra_default_scores(
    source_names: Collection[str] = (),
    has_fields: bool = False,
    has_context: bool = False,
    has_lengths: bool = False,
) -> tuple[str, ...]:
    """List the scores that join the default ones, given which sources have a model or replies."""
    keys = ["field_dissent"] if has_fields else []
    if has_context:
        keys.append("ungrounded")
    if has_lengths:
        keys += table.LENGTH_SCORES
    return (
        *keys,
        *(key for source in SOURCES if source.name in source_names for key in source.joins_default),
    )


def warn_of_unread(source_names: Collection[str], scores: Iterable[str]) -> None:
    """Warn of each of these sources that has a model, although no score reads it."""
    read = sources_read_by(scores)
    for source in SOURCES:
        if source.name in source_names and source not in read and not source.stands_in:
            cure = f" Add '{source.joins_default[-1]}' to the scores." if source.joins_default else ""
            log.warning(f"No chosen score reads {source.title}, so none is asked for.{cure}")


def read_values(sources: Iterable[Source], answers: Answers) -> Mapping[str, float | None]:
    """Give the number of each source that has one, by the name of its input."""
    values = {}
    for source in sources:
        if source.read:
            reply = answers.replies(source.name).first
            values[source.inputs[0]] = source.read(reply) if reply else None
    return values
