"""Find the final answer of a reply that works first and answers last."""

import re

from llm_uq.kinds.statements import LONGEST, closing_sentence, own_part, statements
from llm_uq.text.dates import DATE, TIME
from llm_uq.text.openings import after_chatter, is_chatter
from llm_uq.text.quantities import NUMBER
from llm_uq.text.refusals import declines
from llm_uq.text.values import read_value, tidy
from llm_uq.text.words import FUNCTION_WORDS, stems

_WANTS_NUMBER = re.compile(
    r"\bhow (?:many|much|long|old|far|fast|tall|high|big|often)\b|\b(?:calculate|compute|evaluate|simplify|"
    r"solve)\b|"
    r"\b(?:what|find|determine)\b[^.?]{0,40}\b(?:number|total|sum|value|result|cost|price|percent\w*|"
    r"probability|"
    r"average|mean|area|length|difference|product|ratio|speed|amount|date|time|age|year)\b|"
    r"\d\s*[-+*/×^=]\s*\d|"
    r"wie ?viel|combien|cu[aá]nt[oa]|quant[oaie]|сколько|多少|几|いくつ|いくら|얼마|몇",
    re.IGNORECASE,
)
_WANTS_WORDS = re.compile(
    r"(?:^|[.?!,]\s+)(?:who|whom|which|where|why|is|are|does|do|did|can|will)\b[^.?]*\?\s*$", re.IGNORECASE
)
_REMARK = re.compile(
    r"(?:in)?(?:correct|right|wrong|not\b|helpful|clear|consistent|reasonable|valid|verified|confirmed|"
    r"as follows|"
    r"the same|given|rounded|expected|in the form|what\b|let['’]?s\b|let me\b|we (?:need|refer)\b|first\b,)",
    re.IGNORECASE,
)
_LAST_LINE_LABEL = re.compile(r"(?:^|\n)[ \t]*A:[ \t]*([^\n]+)\Z")
_BOLD = re.compile(r"\*\*(?=\S)([^*\n]{1,200})\*\*(?!\s*:)")
_FORMULA = re.compile(r"\$\$?([^$]+)\$\$?(?!\d)|\\[(\[](.+?)\\[)\]]", re.DOTALL)
_ASIDE = re.compile(r"<<[^<>]*>>| \((?=[^()]*[a-z]{3}|[^()]*\d ?[-+*/×x] ?\d)[^()]*\)(?=\W*$| [a-z])")
_WHY = re.compile(r",? (?:because|since|which|as that|given that)\b|; | [-–—] (?=[a-z]{2})")
_COPULA = re.compile(r"\b(?:is|are|be|was|equals?(?: to)?|get|gives|simplifies to|becomes)\b:?\s+")
_CONCLUDES = re.compile(r"(?:so|therefore|thus|hence|in conclusion|finally|overall)\b[,:]?\s*", re.IGNORECASE)
_GOES_ON = re.compile(
    r"^(?:first(?:ly)?|next|let|(?:now,? |then,? )?(?:we|I) (?:need|must|will|should|have to))\b|"
    r"(?:[-+*/×=,:(?…]|\.\.\.|\b(?:and|the|of|to|is|by|a|with|then|we))$",
    re.IGNORECASE,
)


def final_answer(question: str, reply: str, cut_off: bool = False) -> str | None:
    """Return the reply's conclusion, as a value where it is one. None if it has none."""
    reply = own_part(reply).strip()
    asked = _Question(question)
    in_words = None
    for statement in statements(reply):
        text = statement.text
        if cut_off and not statement.enclosed and reply.endswith(text) and not text.endswith("."):
            continue  # "the answer is 1" may have been on its way to 125
        if statement.enclosed:
            return _read_stated(text, asked, True) or None
        if not (_REMARK.match(text) or declines(text)):
            found = _read_stated(text, asked, False)
            if found and read_value(found) is not None:
                return in_words if in_words and not asked.wants_number else found
            is_working = asked.wants_number and len(reply) - statement.start > len(text) + 20
            in_words = in_words or (None if is_working else found)
    if in_words or cut_off:
        return in_words
    if label := _LAST_LINE_LABEL.search(reply[-LONGEST:]):
        return _read_stated(closing_sentence(label[1]), asked, False) or None
    return _read_unannounced(reply, asked)


class _Question:
    def __init__(self, text: str) -> None:
        text = text[-2000:]
        self.numbers = {word for word in stems(text) if word[-1].isdigit()}
        has_figures = len(self.numbers) > 1 and not _WANTS_WORDS.search(text)
        self.wants_number = has_figures or _WANTS_NUMBER.search(text) is not None


def _read_stated(text: str, asked: _Question, enclosed: bool) -> str:
    """Return the value in a statement of the answer, or else its words."""
    if read_value(text) is None and (found := _value_within(text, asked)) and not (enclosed and "\\" in text):
        return found
    return tidy(text if enclosed else _WHY.split(text)[0]).strip("*_ ")


def _read_unannounced(reply: str, asked: _Question) -> str | None:
    """Read a conclusion that has no label: a bare value, what is bold, or the last sentence."""
    reply = after_chatter(reply)
    if read_value(reply) is not None:
        return tidy(reply)
    for _ in range(3):
        closing = closing_sentence(reply)
        if not (is_chatter(closing) and reply.rpartition(closing)[0].strip()):
            break
        reply = reply.rpartition(closing)[0].strip()
    bold = [
        text
        for text in _BOLD.findall(reply[-LONGEST:].rpartition("\n\n")[2])
        if not re.search(r":$|^Step", text)
    ]
    if bold and (not asked.wants_number or _value_within(bold[-1], asked)):
        return _read_stated(bold[-1], asked, False) or None
    is_whole = closing == reply
    if not closing or declines(closing) or (_GOES_ON.search(closing) and len(closing.split()) > 3):
        return None
    if found := _value_within(closing, asked):
        return found
    concludes = _CONCLUDES.match(closing)
    is_own_line = f"\n{closing}" in reply and len(closing.split()) <= 12
    if concludes or (is_whole and (len(closing.split()) <= 4 or not asked.wants_number)):
        return tidy(closing[concludes.end() if concludes else 0 :]) or None
    return tidy(closing) if is_own_line and not asked.wants_number else None


def _value_within(sentence: str, asked: _Question) -> str | None:
    """Return the value that a sentence gives as its result."""
    sentence = _ASIDE.sub("", sentence)
    plain = _WHY.split(tidy(sentence))[0]
    marked = [*_BOLD.findall(sentence), *("".join(found) for found in _FORMULA.findall(sentence))]
    result = re.split("[=≈]", plain)[-1].strip()
    ends = [result[found.end() :] for found in _COPULA.finditer(result)]
    opening = re.split(r", (?=\D)| \(", plain)[0]
    for text in (plain, opening, *marked[-1:], result, *ends[-1:]):
        if read_value(text) is not None and (text in (plain, opening) or re.search(r"[\d\\^+]", text)):
            return tidy(text)
    moments = [found[0] for pattern in (TIME, DATE) for found in pattern.finditer(result)]
    if moments and asked.wants_number:
        return moments[-1]
    if not asked.wants_number:
        return None
    numbers = [
        found
        for found in NUMBER.finditer(result)
        if not re.search(r"[A-Za-z\d^_]$|\b(?:[Ss]tep|not) $", result[: found.start()])
    ]
    if numbers and (numbers[0].start() == 0 or "=" in plain):
        return numbers[0][0].strip()
    new = [found for found in numbers if not asked.numbers.issuperset(stems(found["digits"]))] or numbers
    spelled = [
        word for word in stems(result) if word[-1].isdigit() and word not in asked.numbers | FUNCTION_WORDS
    ]
    return new[-1][0].strip() if new else spelled[0] if len(spelled) == 1 and spelled != ["1"] else None


def announced_value(question: str, reply: str) -> str | None:
    """Return the value that a reply boxes or calls its answer, if it does.

    The word rules let nothing else count.
    """
    if not statements(reply):
        return None
    found = final_answer(question, reply)
    return found if found and re.search(r"\d", found) and read_value(found) is not None else None
