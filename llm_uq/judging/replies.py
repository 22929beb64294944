"""Read a verdict out of a model's reply. What is unclear is None, never a guess.

The form that the prompt asked for wins over anything else. Looser readings apply only where the reply lacks
that form. Either way, verdicts that disagree are unreadable.
"""

import re
from collections.abc import Iterator

# The forms that a prompt may ask for, by their sign in it. Each pattern's last group holds the verdict.
_FORMS = {
    "<rating>": re.compile(r"<\s*rating\s*>([^<]*)(?:<\s*/\s*rating\s*>|$)", re.IGNORECASE),
    "[[": re.compile(r"\[\[([^][]{1,20})\]\]"),
    "\\boxed": re.compile(r"\\boxed\{(?:\\text\{)?([^{}]{1,20})\}"),
}
_JSON_FIELD = re.compile(
    r'"(?:rating|score|verdict|correct|label|result)"\s*:\s*"?([^",}\n]*)', re.IGNORECASE
)
_LABELLED = re.compile(
    r"(?:\b(?:rating|score|verdict)(?:\s*[:=]| (?:is|of|would be))|"
    r"\bI(?: would)? (?:rate|give|score) (?:it|this)(?: one)?(?: an?| as| at)?)\s*(?=\[?([^\n]*))",
    re.IGNORECASE,
)
# These may as well repeat the answer that is judged.
_ALONE = re.compile(r"\A\[?(.*)", re.DOTALL)
_ANSWERED = re.compile(r"^(?:final )?answer:\s*(.*)", re.IGNORECASE | re.MULTILINE)
_SHOWN_VALUE = re.compile(r"^[^:\n]{1,30}:(.*)$", re.MULTILINE)
_RATING = re.compile(
    r"(\d{1,3}(?:\.\d+)?)(?:\s*(%|/\s*100\b|out of 100\b)|\]?(?:[.,;]?(?:\s*$|\s*\n)|[.,;]\s|\s*}|\s(?:[(–—]|"
    r"because)))"
)
_OTHER_SCALE = re.compile(r"(?:\b[01] ?(?:to|-|–|and) ?|out of |\d ?/ ?)(?:1|5|7|10)(?:\.0)?\b(?![.,/]\d)")
_YES_OR_NO = re.compile(r"(?:(yes|true)|no|false)\s*(?:$|[]\n.,;:!(–—}-])", re.IGNORECASE)
_EXAMPLE = re.compile(r"^(?:Candidate|Answer):[^\n]*\s*(<rating>[^<]*</rating>)", re.MULTILINE)
_OF_THE_EXAMPLE = r"(?:\bthe (?:\w+ )?example\b|\bspiders?\b)[^.!?\n<]*"


def _find_verdicts(reply: str, prompt: str, verdict: re.Pattern[str]) -> list[re.Match[str] | None]:
    """Match `verdict` in each place where the reply gives one. None stands for one that is malformed."""
    for example in _EXAMPLE.finditer(prompt):  # the example's rating is not the model's own
        reply = re.sub(f"(?i){_OF_THE_EXAMPLE}{re.escape(example[1])}", "", reply.replace(example[0], "", 1))
    plain = re.sub(r"[*_`\"']", "", reply).strip()
    asked = next((form for sign, form in _FORMS.items() if sign in prompt), _FORMS["<rating>"])
    # The instruction's "between <rating> and </rating>" may be repeated too.
    if texts := [text.strip() for text in asked.findall(plain) if text.strip() not in ("and", "")]:
        return list(map(verdict.match, texts))
    if fields := _JSON_FIELD.findall(reply):
        return [verdict.match(fields[0].strip())]
    return [match for text in _list_loose_texts(plain, prompt, verdict) if (match := verdict.match(text))]


def _list_loose_texts(reply: str, prompt: str, verdict: re.Pattern[str]) -> Iterator[str]:
    """List the texts that may begin with a verdict, less those that repeat what the prompt showed."""
    yield from _LABELLED.findall(reply)
    shown = {value.strip(" .*").casefold() for value in _SHOWN_VALUE.findall(prompt)}
    # A number after "Answer:" is an answer to the question, whereas a yes may be one to the prompt.
    doubtful = [*_FORMS.values(), _ALONE, *([_ANSWERED] if verdict is _YES_OR_NO else [])]
    for match in (match for pattern in doubtful for match in pattern.finditer(reply)):
        text = match[1].strip()
        is_echo = text.partition("\n")[0].strip(" .]").casefold() in shown
        if not (is_echo or (match.re is not _ALONE and match[0] in prompt)):
            yield text


def read_rating(reply: str, prompt: str = "") -> float | None:
    """Return a rating from 0 to 100. One that may be high on another scale, such as 0.9 or 9, is not read."""
    matches = _find_verdicts(reply, prompt, _RATING)
    ratings = {float(match[1]) if match else None for match in matches}
    if len(ratings) != 1 or (rating := ratings.pop()) is None:
        return None
    is_of_100 = any(match and match[2] for match in matches)
    is_unclear = rating not in (2, 3, 4, 5, 6, 10) or _OTHER_SCALE.search(reply)
    return None if rating > 100 or (0 < rating <= 10 and is_unclear and not is_of_100) else rating


def read_yes_or_no(reply: str, prompt: str = "") -> float | None:
    """Return 100 for yes and 0 for no, so that both judges share a scale."""
    matches = _find_verdicts(reply, prompt, _YES_OR_NO)
    verdicts = {100.0 * bool(match[1]) if match else None for match in matches}
    return verdicts.pop() if len(verdicts) == 1 else None
