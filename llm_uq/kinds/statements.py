"""Find the places where a reply says what its answer is."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from llm_uq.text.endings import next_turn_at
from llm_uq.text.values import same_value

# An answer is short, and the bound keeps the search linear in the length of the reply.
LONGEST = 400
_BOX = re.compile(r"\\(?:boxed|fbox|framebox)\s*(\{)?")
_BRACE = re.compile(r"\\.|[{}]", re.DOTALL)
_TAG = re.compile(rf"<((?:final_)?answer)>(.{{1,{LONGEST}}}?)</\1>", re.IGNORECASE | re.DOTALL)
_FIELD = re.compile(
    rf"""["'](?:final[_ ]?answer|answer|result|choice|option)["']\s*:\s*"""
    rf"""(?:"((?:[^"\\]|\\.){{0,{LONGEST}}})"|'([^']{{0,{LONGEST}}})'|([-+\d.eE/]+|true|false|\[[^][]*]))""",
    re.IGNORECASE,
)
# GSM8K's mark. With text after its line, it is a Markdown heading unless it is a number or a letter.
_HASHES = re.compile(r"(?<!#)####(?!#)[ \t]*(?:([^\n#]+?)\s*\Z|([-$(]*(?:[\d.,/]+%?|[A-Z])\)?)[ \t]*\n)")
_PHRASE = re.compile(
    r"(?:\b(?:answer|(?:correct|best|right|final|appropriate|accurate|likely|closest|my) (?:option|choice)"
    r"|final result|antwort|respuesta|réponse|resposta|risposta|ответ)\b"
    r"(?: (?:here|choice|option|finale?|correcta)| (?:to|for|among|from) [^.:\n]{1,60}?)?"
    r"""[*_"' \t]*(?:(?:is|are|(?:would|should|must|will) be|ist|lautet|est|es|é|è)\b"""
    r"|[:=：]|(?=[(\[]\w[)\]]))|^[#* \t]*(?:final )?answer[* \t]*$|"
    r"(?:答案|正[确確]的?[选選][项項])(?:[应應][该該当當]?|就)?[是为為选選:：】]|(?:故|[应應]|所以|因此|我|本[题題])[选選][择擇]?|"
    r"(?:答え|正解|解答)(?:は|[:：])|(?:정답|답)(?:은|:)"
    r"|\bI(?: would| will|'d|'ll)? (?:choose|pick|select|go with)\b)",
    re.IGNORECASE | re.MULTILINE,
)
_DISOWNED = re.compile(
    r"\b(?:incorrect|wrong|tempting|mistaken|naive|another|previous|earlier|initial|if (?:the|my|this))"
    r"(?: \w+)? $",
    re.IGNORECASE,
)
_LEAD = re.compile(
    r"(?:[\s:：,]|[*_]+(?=[\s:])|(?:therefore|thus|then|actually|indeed|clearly|simply|just|most likely|"
    r"likely|"
    r"probably)\b)*",
    re.IGNORECASE,
)
# What stands between the boxes of one answer: a comma, "and" or "or"; or the label of the question's next
# part.
_AND = re.compile(
    r"(?:[\s$]|\\[()\[\],; ]|\\q?quad|\\text ?\{|\})*(?:[a-z]+(?:[\s$}]|\\[)\]])*)??"
    r"(?:[,;，、](?:\s*(?:and|or)\b)?|\b(?:and|or|und|oder|et|ou)\b|[和或])"
    r"(?:[\s$}]|\\[()\[\],; ]|\\q?quad)*(?:[A-Za-z](?:_\{?\w\}?)? ?= ?[\s$]*)?"
)
_PART = r"(?:^|\n)[ \t*#]*(?:\(?[{}]\)|[Pp]art \(?[{}]\b)"
_FIRST_PART, _NEXT_PART = re.compile(_PART.format("a", "aA1")), re.compile(_PART.format("b-h", "b-hB-H2-9"))
_NAME = re.compile(r"\b[A-Za-z] ?= ?(?=[\s$]*$)")
_MOST_PARTS = 20
_MOST_STATEMENTS = 40  # of each form; the latest are the ones that count
_SENTENCE_END = re.compile(r"\n|。|(?<=[.!?])(?<!\b[A-Z]\.)(?<!\b[A-Z][a-z]\.)[*_]*\s+(?=[A-Z])")


@dataclass(frozen=True)
class Statement:
    """A statement is a place where a reply announces its answer.

    `enclosed` is True if marks such as a box show where it ends, and False for the rest of a sentence.
    """

    start: int
    text: str
    enclosed: bool


def own_part(reply: str) -> str:
    """Return the reply, without any further question that the model made up after giving its answer."""
    end = next_turn_at(reply)
    if end is None:
        return reply
    own = reply[:end].rstrip()
    # One line may be a bare answer, unless it announces what follows or is itself a turn.
    is_one_line = bool(own) and "\n" not in own and ":" not in own and not own.endswith("?")
    return own if is_one_line or statements(own) else reply


def statements(reply: str) -> list[Statement]:
    """Return every statement of an answer, the latest first: a later one corrects an earlier one."""
    found = [*_join_boxes(reply, _boxes(reply)), *_phrases(reply)]
    for pattern in (_TAG, _FIELD, _HASHES):
        found += [Statement(m.end(), m[m.lastindex or 0].strip(), True) for m in pattern.finditer(reply)]
    return sorted((each for each in found if each.text), key=lambda each: -each.start)


def closing_sentence(reply: str) -> str:
    """Return the last sentence that has a letter or a digit."""
    sentences = _SENTENCE_END.split(reply[-2 * LONGEST :])
    return next((s.strip() for s in reversed(sentences) if any(map(str.isalnum, s))), reply.strip())


def opening_sentence(text: str) -> str:
    return _SENTENCE_END.split(text[:LONGEST], maxsplit=1)[0].strip()


@dataclass(frozen=True)
class _Box:
    start: int
    end: int
    text: str


def _boxes(reply: str) -> list[_Box]:
    found = []
    for box in list(_BOX.finditer(reply))[-_MOST_STATEMENTS:]:
        rest = reply[box.end() : box.end() + LONGEST]
        depth = 1
        if not box[1]:
            text = re.split(r"[\s$]", rest)[0]
            found.append(_Box(box.start(), box.end() + len(text), text))
            continue
        for brace in _BRACE.finditer(rest):
            depth += {"{": 1, "}": -1}.get(brace[0], 0)
            if depth == 0:
                found.append(_Box(box.start(), box.end() + brace.end(), rest[: brace.start()].strip()))
                break
    return found


def _join_boxes(reply: str, boxes: list[_Box]) -> Iterator[Statement]:
    """Return a statement for each box. The last has with it the boxes of the same answer's other parts."""
    yield from (Statement(box.end, box.text, True) for box in boxes[:-1])
    parts = boxes[-1:]
    has_labels = _FIRST_PART.search(reply) is not None
    is_ordered = False
    for box in reversed(boxes[-_MOST_PARTS:-1]):
        between = reply[box.end : parts[0].start]
        is_next_part = has_labels and _NEXT_PART.search(between) is not None
        if not (is_next_part or (len(between) < 40 and _AND.fullmatch(between))):
            break
        parts = [box, *parts]
        is_ordered = is_ordered or is_next_part
    if len(parts) > 1:
        names = (_NAME.search(reply[max(0, part.start - 10) : part.start]) for part in parts)
        texts = [(name[0] if name else "") + part.text for name, part in zip(names, parts, strict=True)]
        if is_ordered or "=" in texts[0] or not all(same_value(text, texts[0]) for text in texts[1:]):
            # "And" or "or" before the last shows that their order means nothing.
            has_and = re.search(
                r"\b(?:and|or|und|oder|et|ou)\b|[和或]", reply[parts[-2].end : parts[-1].start]
            )
            listed = ", ".join(texts)
            if has_and and not is_ordered:
                listed = f"{', '.join(texts[:-1])} and {texts[-1]}"
            yield Statement(parts[-1].end, f"({listed})" if is_ordered else listed, True)
            return
    yield from (Statement(box.end, box.text, True) for box in parts[-1:])


def _phrases(reply: str) -> Iterator[Statement]:
    for phrase in list(_PHRASE.finditer(reply))[-_MOST_STATEMENTS:]:
        if _DISOWNED.search(reply[max(0, phrase.start() - 30) : phrase.start()]):
            continue
        rest = reply[phrase.end() : phrase.end() + LONGEST]
        rest = _LEAD.sub("", rest, count=1)
        display = re.match(r"(?:\$\$|\\\[)(.*?)(?:\$\$|\\\])", rest, re.DOTALL)
        yield Statement(phrase.end(), display[1].strip() if display else opening_sentence(rest), False)
