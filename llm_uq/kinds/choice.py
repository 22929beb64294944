"""Find the option, or the set of options, that a reply chooses. Each is known by its letter or its text."""

import re
from collections.abc import Iterable, Sequence
from string import ascii_uppercase as LETTERS

from llm_uq.kinds.statements import LONGEST, closing_sentence, opening_sentence, statements
from llm_uq.records import Question
from llm_uq.text.languages import is_foreign
from llm_uq.text.words import FUNCTION_WORDS, stems

_LISTED = re.compile(r"(?:^[ \t]*(?:[-*] )?|(?<=\s))\(?([A-Za-z])[.):][ \t]+", re.MULTILINE)
_SECOND_LINE = re.compile(r"\n[ \t]*\(?[Bb][.):] ")
_MARKUP = re.compile(r"\\(?:boxed|text\w*|math\w+)\b|\\[()\[\]]|[*_`${}\"“”]")
_LETTER = r"(?:[(\[（]\s*([A-Za-z])\s*(?:[)\]）]|$)|([A-Za-z])(?![A-Za-z\d]|['’.-]\w))"
_LEADING = re.compile(rf"[\s'‘-]*((?i:(?:the )?(?:option|choice|letter|answer)):? ?)?{_LETTER}")
_SEVERAL = re.compile(
    r"\s*(?:[,/&、，和或と]|,? ?\b(?:or|and))\s*\(?[A-Z]\)?\s*(?:[,.;。、]|$|\b(?:or|and|are)\b)"
)
_SET = re.compile(
    r"(?:^[\s\['(]*(?:Both )?|(?<!incorrect )(?<!wrong )\b(?:answers|options|choices) are:? )"
    r"(?:[Oo]ptions? )?(?P<set>[A-Z]{2,}|\(?[A-Z]\)?(?:'?(?: ?[,;&+、，和] ?'?|,? and | )\(?[A-Z]\)?)+)"
    r"(?:[\s\]')]*(?:[.。]|$)| are (?:both |all |the )?(?:correct|right|true))"
)
# After "A" or "I", any other word shows that it is the article or the pronoun.
_AFTER_LETTER = re.compile(r"\s*(?:$|[^\w\s]|(?:is|because|since|as|or|and|which|seems|here)\b)")
_MENTION = re.compile(r"\(([A-Z])\)|\b(?i:option|choice|is|it's|be|so|thus|hence|therefore),? ([A-Z])\b")
_ENDORSED = re.compile(
    r"\b([A-Z])\)?[*_]* (?:is|seems(?: to be)?|would be) (?:the )?(?:only |most )?"
    r"(?:correct|right|best|true|answer|accurate|appropriate|closest)\b"
)
_DISMISSED_BEFORE = re.compile(
    r"(?:\b(?:not|never|than|unlike|nor|neither|except|instead of|eliminate|rule out)|n't)"
    r"(?: (?:be|the|an?|option|choice))* \(?$",
    re.IGNORECASE,
)
_DISMISSED_AFTER = re.compile(
    r"\)? (?:is|are|was) ?(?:not|n't|wrong|incorrect|false|a (?:\w+ )?(?:trap|distractor))|"
    r"\)?[^\W\da-zA-Z]{0,4}(?:[不错錯]|ではな|間違|아니|아닙)"
)
_DISMISSING = frozenset({"not", "never", "than", "unlike", "nor", "neither", "except", "instead"})
_NARROW = {ord(letter) + 0xFEE0: letter for letter in LETTERS}  # full-width letters
# The letters that number options in other scripts. The third in Cyrillic is left out: it looks like B.
_ALPHABETS = "أبجده اب АБСГД ΑΒΓΔΕ אבגדה कखगघङ কখগঘঙ กขคงจ 甲乙丙丁戊 アイウエオ 가나다라마".split()
_AS_LATIN = {letter: LETTERS[place] for each in _ALPHABETS for place, letter in enumerate(each)}
_NATIVE_LETTER = re.compile(
    rf"(?:^|(?<=[:：(（])|(?<=[:：] ))[{''.join(_AS_LATIN)}](?=[.)）]|\s*$)", re.MULTILINE
)
_OTHER_LANGUAGE = re.compile(
    r"[^\W\d_a-zA-Z\u0370-\u03ff]{2}|\b(?:antwo+rd?t?|richtige?|korrekte?|réponse|bonne|respuesta|opción|resposta|"
    r"alternativa|opção|risposta|corr?ect[ao]|corret+a|odpowiedź|cevap|doğru|jawaban\w*|đáp án|svar\w*)\b",
    re.IGNORECASE,
)
_CLAUSE_END = re.compile(r"[。，；\n]|[.;!] |, (?![A-Z]\b)")
# At the start of a clause, a capital and a word may be an article: "A resposta".
_LONE_LETTER = re.compile(r"(?<![A-Za-z\d°-])(?!^[AEIO] [a-z]{2})([A-Z])(?![A-Za-z\d'’À-ž-])")
_RULES_OUT = re.compile(
    r"[不非错錯误誤]|排除|ない|ません|間違|아니|아닙|틀|\b(?:not|no|non|não|nicht|falsch|pas|fau(?:x|sse)|fals[ao]|"
    r"incorre\w+|errad[ao]|sbagliat\w|niet|nie|değil|bukan|salah|không|sai|не|неверн\w+)\b",
    re.IGNORECASE,
)


def letter_options(choices: Sequence[str]) -> list[str]:
    """Return the options as the model sees them."""
    return [f"{letter}. {choice}" for letter, choice in zip(LETTERS, choices, strict=False)]


def options_of(question: Question) -> Sequence[str]:
    """Return the question's `choices`, or else those that its text lists as A, B, C and so on."""
    if question.choices:
        return question.choices
    marks: list[re.Match[str]] = []
    for mark in _LISTED.finditer(question.text):
        if mark[1].upper() == "A":
            marks = [mark]
        elif marks and ord(mark[1]) == ord(marks[-1][1]) + 1:
            marks.append(mark)
    ends = [*(mark.start() for mark in marks[1:]), None]
    listed = [question.text[m.end() : end].partition("\n")[0] for m, end in zip(marks, ends, strict=False)]
    return [option.strip(" ,;") for option in listed] if len(listed) > 1 else []


def lists_options(question: Question) -> bool:
    """Say whether its own text has options, each on a line."""
    return (
        not question.choices and _SECOND_LINE.search(question.text) is not None and bool(options_of(question))
    )


def read_chosen_option(reply: str, options: Sequence[str], cut_off: bool = False) -> str | None:
    """Return the letter of the option that the reply chooses, several as in "A, C", or None.

    With no options known, any of A to J.
    """
    letters = LETTERS[: len(options) or 10]
    reply = _in_latin_letters(reply.translate(_NARROW)).strip()
    if not re.fullmatch(r"\W*[A-Z]\W*", reply) and (whole := _spelled_out(reply, options)):
        return whole
    for statement in statements(reply):
        text = _plain(statement.text)
        if chosen := _read_set(text, options, letters):
            return chosen
        if _lists_several(text, letters):  # "A or B" is no choice
            return None
        if found := (
            _leading(text, letters)
            or _spelled_out(statement.text, options)
            or _find_mentioned(text, letters)
            or _find_named(text, options)
        ):
            return found
    found = None if cut_off else _read_set(closing_sentence(_plain(reply)), options, letters)
    found = found or _read_unannounced(_plain(reply), options, letters, cut_off)
    return found or (None if cut_off or _is_english(reply) else _alone(_plain(reply), letters))


def _in_latin_letters(reply: str) -> str:
    return reply if reply.isascii() else _NATIVE_LETTER.sub(lambda found: _AS_LATIN[found[0]], reply)


def as_set(letters: Iterable[str]) -> str:
    """Write several options as one answer, which equals only the same set."""
    return ", ".join(sorted(set(letters)))


def _read_set(text: str, options: Sequence[str], letters: str) -> str | None:
    """Read a sentence that chooses several options at once: "A, C", "AC", or "A (2) and C (5) are right"."""
    if _spelled_out(text, options):
        return None
    for letter, option in zip(letters, options, strict=False):
        for form in (
            f"({letter}) {option}",
            f"{letter}. {option}",
            f"{letter}) {option}",
            f"{letter} ({option})",
        ):
            text = text.replace(form, letter)
    found = _SET.search(text)
    chosen = re.findall("[A-Z]", found["set"]) if found else []
    is_word = found is not None and found["set"].isalpha() and chosen != sorted(chosen)
    if is_word or not set(chosen) <= set(letters) or len(set(chosen)) < max(2, len(chosen)):
        return None
    return as_set(chosen)


def _is_english(reply: str) -> bool:
    return not is_foreign(reply) and not _OTHER_LANGUAGE.search(reply)


def _alone(reply: str, letters: str) -> str | None:
    """Read a choice in another language, from the last clause that has one letter and does not deny it."""
    for clause in reversed(_CLAUSE_END.split(reply[-LONGEST:])):
        named = set(_LONE_LETTER.findall(clause.strip())) & set(letters)
        if named and not _RULES_OUT.search(clause):
            return _only(named)
    return None


def _read_unannounced(reply: str, options: Sequence[str], letters: str, cut_off: bool) -> str | None:
    """Read the choice of a reply that never says "the answer is", but opens, closes or sides with it."""
    endorsed = set(_ENDORSED.findall(reply)) & set(letters)
    if len(endorsed) == 1:
        return str(endorsed.pop())
    lines = [line for line in reply.splitlines() if line.strip()] or [""]
    heads = [_leading(line, letters) for line in lines]
    if len(set(filter(None, heads))) == 1:  # with more, the reply goes through the options
        for line, head in ((lines[0], heads[0]), (lines[-1], None if cut_off else heads[-1])):
            if head and not _lists_several(line, letters):
                return head
    if cut_off:
        return None
    closing = closing_sentence(reply)
    if heads[-1] and any(heads[:-1]):  # the last of a list is no conclusion, unless it repeats an entry
        return heads[-1] if heads[-1] in heads[:-1] else None
    if len(lines) == 1 and (answered_first := _spelled_out(opening_sentence(reply), options)):
        return answered_first
    return _find_mentioned(closing, letters) or _find_named(closing, options)


def _plain(text: str) -> str:
    return _MARKUP.sub("", text)


def _leading(text: str, letters: str) -> str | None:
    """Return the letter that the text opens with, if it is a choice and not a word."""
    found = _LEADING.match(text)
    if not found:
        return None
    letter = found[2] or found[3]
    rest = text[found.end() :]
    if found[3] and letter.islower() and not re.match(r"\)|\.?\s*$", rest):
        return None
    if found[3] and letter in "AI" and not found[1] and not _AFTER_LETTER.match(rest):
        return None
    is_variable = re.match(r"\s*[=<>+^]", rest)
    return (
        letter.upper()
        if letter.upper() in letters and not (is_variable or _DISMISSED_AFTER.match(rest))
        else None
    )


def _lists_several(text: str, letters: str) -> bool:
    found = _LEADING.match(text)
    return bool(found and _leading(text, letters) and _SEVERAL.match(text, found.end()))


def _find_mentioned(text: str, letters: str) -> str | None:
    """Return the one letter that a sentence names without dismissing it."""
    named = set()
    for found in _MENTION.finditer(text):
        start, end = found.span(found.lastindex or 0)
        if _SEVERAL.match(text, found.end()):
            return None
        is_word = found[2] in ("A", "I") and not _AFTER_LETTER.match(text, end)
        if not (is_word or _DISMISSED_BEFORE.search(text[:start]) or _DISMISSED_AFTER.match(text, end)):
            named.add(text[start])
    return _only(named & set(letters))


def _squash(text: str) -> str:
    return re.sub(r"\s", "", _plain(text)).casefold().rstrip(".")


def _spelled_out(text: str, options: Sequence[str]) -> str | None:
    """Return the option that the text is, symbol for symbol."""
    said = _squash(text)
    return _only({LETTERS[i] for i, option in enumerate(options) if said and _squash(option) == said})


def _find_named(text: str, options: Sequence[str]) -> str | None:
    """Return the one option whose words a sentence holds in order, without dismissing it."""
    said = stems(text)
    spans = {}
    for letter, option in zip(LETTERS, options, strict=False):
        wanted = stems(option)
        wanted = wanted[1:] if wanted[:1] in (["a"], ["an"], ["the"]) else wanted
        for start in range(len(said)) if set(wanted) - FUNCTION_WORDS else ():
            end = start + len(wanted)
            if said[start:end] == wanted:
                spans[start, end, letter] = _is_dismissed(said, start, end)
    return _only(
        {
            letter
            for (start, end, letter), dismissed in spans.items()
            if not dismissed and not any(a <= start and end <= b and b - a > end - start for a, b, _ in spans)
        }
    )


def _is_dismissed(said: list[str], start: int, end: int) -> bool:
    before = next((word for word in reversed(said[:start]) if word not in FUNCTION_WORDS), "")
    after = said[end : end + 2]
    return before in _DISMISSING or (
        after[:1] in (["is"], ["are"]) and after[-1] in ("not", "wrong", "incorrect")
    )


def _only(letters: set[str]) -> str | None:
    return next(iter(letters)) if len(letters) == 1 else None
