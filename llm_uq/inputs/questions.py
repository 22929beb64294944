"""Questions, and answers generated elsewhere, from rows."""

from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, TypeVar

from llm_uq.errors import UsageError, excerpt
from llm_uq.inputs import benchmarks, cells, logged_requests, question_parts
from llm_uq.inputs.ambiguities import ObjectCheck, check_row
from llm_uq.inputs.answers import SOURCE_REPLIES, read_answers, read_references, read_sentences
from llm_uq.inputs.benchmarks import Dropped
from llm_uq.inputs.columns import COLUMNS, GOLD, Recogniser, Sourced, list_unused
from llm_uq.inputs.gathering import RowGroups, gather_samples
from llm_uq.inputs.log_check import LogCheck
from llm_uq.inputs.mapping import apply_mapping, list_displaced
from llm_uq.inputs.option_keys import OptionKeys
from llm_uq.inputs.ordering import SUBJECTS
from llm_uq.inputs.other_columns import check_score, keep_others
from llm_uq.inputs.rows import Row, column_name
from llm_uq.inputs.tools import FILTER, NOTE, Tool, tool_for
from llm_uq.kinds.choice import lists_options
from llm_uq.kinds.table import KINDS
from llm_uq.records import BARE_QUESTION, OWN_REQUEST, Question
from llm_uq.terminal import log

T = TypeVar("T")
Read = Iterator[tuple[Row, Question]]
_READ_BY_OTHER_NAMES = ("contexts", "retrieved_contexts", "options", "served", SOURCE_REPLIES)


@dataclass
class Findings:
    """What reading a file showed."""

    # The columns that must hold numbers, each with whether it may have gaps.
    score_columns: Mapping[str, bool] = field(default_factory=dict)
    # The kind of answer that the user named for the whole run.
    named_kind: str | None = None
    # Whether each row is one logged answer, whose samples are to be drawn.
    is_log: bool = False
    dropped: Counter[str] = field(default_factory=Counter)
    # The kind of answer that it asks for.
    kind: str | None = None
    tool: Tool | None = None
    # Where each standard column came from.
    sources: dict[str, str] = field(default_factory=dict)
    # The columns that look like an input, and are not read.
    unused: list[str] = field(default_factory=list)
    is_gathered: bool = False
    # The columns by which it may be sorted.
    subjects: list[str] = field(default_factory=list)
    # How often each rule that the user should know of was applied.
    notes: Counter[str] = field(default_factory=Counter)
    objects: ObjectCheck = field(default_factory=ObjectCheck)

    def __str__(self) -> str:
        """Return how the file was read, in one line."""
        names = {"answer": "references", "problem": "question"}
        columns = [
            name if (name := names.get(standard, standard)) == source else f"{name} from {source}"
            for standard, source in self.sources.items()
            if standard in COLUMNS or standard in names
        ]
        layout = [
            *([self.tool.name] if self.tool else []),
            *(["a row per sample"] if self.is_gathered else []),
        ]
        notes = "".join(f" {note} ({count:,})." for note, count in self.notes.items())
        if self.unused:
            notes += f" Not used: {', '.join(self.unused)}. To use a column, add --column ROLE=NAME."
        return (
            f"Read{' as ' if layout else ''}{', '.join(layout)}: {', '.join(dict.fromkeys(columns))}.{notes}"
        )


def read_questions(
    rows: Callable[[], Iterable[Row]], columns: Mapping[str, str], findings: Findings, with_answers: bool
) -> Iterator[Question]:
    """Return questions in file order. One without an id gets its position, counting from 0."""

    def standard(notes: Findings) -> Iterator[tuple[int, Row]]:
        return _standard(rows, columns, notes, with_answers)

    keys = OptionKeys(lambda: ((row, _references(row)) for _, row in standard(Findings())))
    read = _read_each(standard(findings), with_answers, findings, columns)
    places: dict[str, str] = {}
    all_list_options = with_answers  # for new answers, a kind would change the requests
    for row, question in _by_question(read, findings) if with_answers else read:
        if question.id in places and row.may_be_dropped:
            findings.dropped["its id is that of an earlier one"] += 1
            continue
        if question.id in places:
            raise row.error(
                f"the id '{excerpt(question.id)}' is already used at {places[question.id]}. "
                "Give every question its own id, or remove the id column."
            )
        places[question.id] = row.place_in_source
        question = replace(question, columns=row.others)
        for name, may_be_empty in findings.score_columns.items():
            check_score(row.place, question.columns, name, may_be_empty)
        if question.choices and question.references:
            question = replace(question, references=[keys.key(row, question.references)])
        all_list_options = all_list_options and lists_options(question)
        if question.served:  # read as it was served, and above all as the labelled exchanges were
            if question.correct is not None or len(places) == 1:
                kind = question.served.get("kind")
                findings.kind = kind if kind in list(KINDS) else None
        elif findings.kind in (None, "choice"):
            findings.kind = "choice" if all_list_options else None
        yield question


def _read_each(
    rows: Iterable[tuple[int, Row]], with_answers: bool, findings: Findings, mapped: Mapping[str, str]
) -> Read:
    log_check = LogCheck()
    for position, row in rows:
        try:
            question = read_question(row, str(position), with_answers)
        except UsageError as error:
            if not row.may_be_dropped:
                raise
            log.warning(f"{error} Meanwhile it is left out.")
            findings.dropped["it cannot be read"] += 1
        else:
            findings.objects.add(row, findings.sources, question, mapped)
            if findings.is_log and not (findings.tool or question.served or "sample" in row.values):
                log_check.add(row, question, mapped)
            yield row, question


def _standard(
    rows: Callable[[], Iterable[Row]], columns: Mapping[str, str], findings: Findings, with_answers: bool
) -> Iterator[tuple[int, Row]]:
    """Return each usable row with its position, under the standard column names."""
    hidden = list_displaced(columns)
    read = COLUMNS if with_answers else COLUMNS[: COLUMNS.index("samples")]
    recogniser = Recogniser(rows, with_answers)
    for position, raw in enumerate(rows()):
        findings.tool = tool = tool_for(raw) if with_answers else None
        found = _by_tool(tool, tool.read, raw) if tool else {}
        if isinstance(found, Dropped):
            findings.dropped[found.reason] += 1
            continue
        kept = {} if tool and not tool.keeps_columns else {name: (v, name) for name, v in raw.values.items()}
        sourced = {name: each for name, each in (kept | found).items() if name not in hidden} | apply_mapping(
            raw, columns
        )
        if isinstance(doubt := sourced.get("correct", [None])[0], UsageError):
            raise doubt
        given, sourced = sourced, recogniser.standard(raw, sourced)
        check_row(raw, given, sourced, columns)
        row = _row(raw, sourced)
        note = found.get(NOTE)
        findings.notes.update([note[0]] if note else [])
        is_unanswered = findings.is_log and _is_unanswered(row)
        standard = Dropped("it has no answer") if is_unanswered else benchmarks.rule_for(row)(row)
        if isinstance(standard, benchmarks.Reasoned):
            standard = standard.values
            findings.kind = "reasoned"
        if isinstance(standard, Dropped):
            findings.dropped[standard.reason] += 1
            continue
        if not findings.sources:
            findings.sources = _sources(sourced, standard, read)
            findings.unused = [] if tool or standard else list_unused(raw, sourced, read)
            findings.subjects = [name for name in SUBJECTS if name in raw.values]
        used = {
            column_name(source.partition(".")[0]) for name, (_, source) in sourced.items() if name in read
        }
        used |= {*(COLUMNS if with_answers else read), *_READ_BY_OTHER_NAMES}
        others = keep_others(raw.values, used, only_plain=bool(tool or standard))
        if findings.is_log and (request := _own_request(raw, tool, columns, findings)):
            others[OWN_REQUEST] = request
        if findings.is_log and (bare := _bare_question(raw, row)):
            others[BARE_QUESTION] = bare
        if not (with_answers or standard):
            _refuse_answers(row)
        yield position, replace(row, values=row.values | standard, others=others)


def _is_unanswered(row: Row) -> bool:
    """Say whether a log has nothing where its answer belongs, as after a failed request, and no label."""
    roles = ("best_guess", "greedy", "samples", "sample", "sentences", "correct")
    return "best_guess" in row.values and all(cells.is_absent(row.values.get(name)) for name in roles)


def _refuse_answers(row: Row) -> None:
    """Stop at a question whose answer or label would be dropped, unless it is plainly there to be asked."""
    filled = {name for name, value in row.values.items() if not cells.is_empty(value)}
    dropped = [name for name in ("best_guess", "correct", "samples", "greedy") if name in filled]
    has_references = not filled.isdisjoint({"references", "answer", "answers", *GOLD})
    if dropped and (not has_references or dropped[:2] == ["best_guess", "correct"]):
        raise row.error(
            f"{' and '.join(map(repr, dropped))} would be dropped, since --questions asks for new answers. "
            "To score the file's own, give it as --answers. To ask anew, add "
            f"{' '.join(f'--column {name}=' for name in dropped)} ('columns' in a config)."
        )


def _row(raw: Row, sourced: Sourced) -> Row:
    return replace(raw, values={name: value for name, (value, _) in sourced.items()})


def _bare_question(raw: Row, row: Row) -> str | None:
    """Give the question that a log has beside the chat, or the whole prompt, that is sent."""
    question, bare = row.values.get("question"), raw.values.get("question")
    if not isinstance(question, str):
        return None
    if question_parts.is_chat(row.values.get("messages")):
        return question
    return bare if isinstance(bare, str) and bare != question and bare in question else None


def _own_request(row: Row, tool: Tool | None, mapped: Collection[str], findings: Findings) -> dict[str, Any]:
    """Give what the row tells of its request. A question that the user has mapped is sent as it is."""
    body = _by_tool(tool, tool.request, row) if tool else logged_requests.of_columns(row)
    if not {"question", "messages"}.isdisjoint(mapped):
        body |= {"prompt": None, "messages": None}
    if not tool and (sent := [name for name, value in body.items() if value is not None]):
        findings.notes[f"Sent with the row's request: {', '.join(sent)}"] += 1
    return logged_requests.checked_request(row, body) if body else {}


def _by_tool(tool: Tool, read: Callable[[Row], T], row: Row) -> T:
    try:
        return read(row)
    except (AttributeError, LookupError, TypeError, ValueError, RecursionError) as error:
        raise row.error(
            f"this looks like {tool.name}, but a part is missing ({error!r}). Write it again."
        ) from None


def _sources(sourced: Sourced, by_rule: Mapping[str, Any], read: Collection[str]) -> dict[str, str]:
    sources = {
        name: source for name, (value, source) in sourced.items() if name in read and value is not None
    }
    sources |= {name: "the set's own columns" for name in by_rule if name in read}
    return {
        name: source for name, source in sources.items() if name != "answer" or "references" not in sources
    }


def _by_question(read: Read, findings: Findings) -> Read:
    """Gather the rows that are samples of one question. A file with lists of samples passes as it comes."""
    if (first := next(read, None)) is None:
        return
    row, question = first
    assert question.answers is not None
    tool = findings.tool
    if tool:
        is_whole = findings.is_log and tool.repeats == "requests"
    else:
        is_whole = len(question.answers.samples) > 1 or (findings.is_log and "sample" not in row.values)
    if question.served or is_whole:
        yield from chain([first], read)
        return
    names = row.values.keys()
    is_certain = "sample" in names or (tool is not None and tool.keeps_columns)
    # Without ids, labelled or grounded answers to one question are more likely several systems' than samples.
    is_bare = not (names & {"id", "correct", "greedy", "best_guess_token_logprobs"} or question.context)
    with RowGroups() as groups:
        for row, question in chain([first], read):
            key = (question.key, tuple(question.references), None if is_certain or is_bare else question.id)
            groups.add(key, row, question)
        if tool and tool.repeats == "copies":
            yield from (_of_filters(group, findings) for group in groups)
            return
        findings.is_gathered = groups.has_several_rows
        if groups.repeats_a_question and not (findings.is_gathered or "id" in names or question.context):
            log.info(
                f"{row.source} repeats questions. If its rows are samples, add --column sample=best_guess."
            )
        yield from gather_samples(groups)


def _of_filters(copies: list[tuple[Row, Question]], findings: Findings) -> tuple[Row, Question]:
    """Keep one row of each question in a log of lm-eval.

    lm-eval logs a question once for each filter. A strict one marks a right answer wrong for its format.
    """
    first_row, first = copies[0]
    for row, question in copies:
        if question.answers != first.answers:
            raise row.error(
                f"this question is also at {first_row.place_in_source}, with other answers. If the "
                "logs of two runs were joined, give each as a file of its own."
            )
    labelled = [(row, question) for row, question in copies if question.correct is not None] or copies
    row, question = max(labelled, key=lambda copy: bool(copy[1].correct))
    if len({each.correct for _, each in labelled}) > 1:
        used = excerpt(row.values.get(FILTER))
        findings.notes[
            f"Filters disagree, and '{used}' found the answer correct; --judge match judges afresh"
        ] += 1
    return row, question


def read_question(row: Row, default_id: str, with_answers: bool) -> Question:
    if not row.values.keys() & {"question", "messages"}:
        raise row.error(
            f"there is no 'question', only {excerpt(', '.join(row.values), 120)}. Rename one, or map it "
            "with --column question=NAME ('columns' in a config)."
        )
    listed = row.values.get("question")
    if isinstance(listed, list) and not question_parts.is_chat(listed):
        raise row.error(
            """'question' must be text, or a whole chat like [{"role": "user", "content": "..."}], but """
            "holds a list. Give one plain value, or map the chat itself: --column messages=NAME."
        )
    messages = question_parts.read_messages(row)
    text = question_parts.last_user_text(row, messages) if messages else cells.optional_text(row, "question")
    if not text:
        raise row.error("the question is empty. Fill it in, or leave it out.")
    sentences, labels = read_sentences(row) if with_answers else ([], [])
    if sentences and all(cells.is_absent(row.values.get(name)) for name in ("best_guess", "greedy")):
        row = replace(row, values=row.values | {"best_guess": " ".join(sentences)})
    correct = cells.label(row, "correct") if with_answers else None
    if correct is None and (False in labels or (labels and None not in labels)):
        correct = False not in labels
    return Question(
        id=cells.optional_text(row, "id") or default_id,
        text=text,
        references=_references(row),
        answers=read_answers(row) if with_answers else None,
        correct=correct,
        fallback_correct=cells.label(row, "fallback_correct") if with_answers else None,
        sentences=sentences,
        sentence_correct=labels,
        messages=messages,
        system=question_parts.read_system(row),
        context=question_parts.read_context(row),
        choices=question_parts.read_choices(row)[0],
        answer_format=question_parts.read_answer_format(row),
        served=served if with_answers and isinstance(served := row.values.get("served"), dict) else {},
    )


def _references(row: Row) -> list[str]:
    column = next((name for name in ("references", "answer", *GOLD) if name in row.values), "references")
    references = read_references(row, column)
    return list(dict.fromkeys(filter(None, references)))
