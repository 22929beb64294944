"""Read a verdict out of a model's reply. What is unclear is None, never a guess."""

import json
import re
from contextlib import suppress

_FIELDS = ("rating", "score", "verdict", "answer", "correct", "label", "result")
_ENCLOSED = re.compile(
    r"<\s*rating\s*>([^<]*)(?:<\s*/\s*rating\s*>|$)|\[\[([^][]{1,20})\]\]|^\[([^][]{1,20})\]$|"
    r"\\boxed\{(?:\\text\{)?([^{}]{1,20})\}",
    re.IGNORECASE,
)
_LABELLED = re.compile(
    r"(?:\b(?:rating|score|verdict|answer)\s*[:=]|\b(?:my|final) (?:\w+ )?(?:rating|score|verdict) (?:is|"
    r"would be)|"
    r"\bI(?: would)? (?:rate|give|score) (?:it|this)(?: one)?(?: an?| as| at)?)\s*(?=\[?([^\n]*))",
    re.IGNORECASE,
)
_IN_PASSING = re.compile(
    r"\b(?:rating|score|verdict)\b(?:\s+(?:is|of))?\s*(?=([^\n]*))|(?<![\d.-])(\d+(?:\.\d+)?(?: ?/ ?|"
    r" out of )100\b)",
    re.IGNORECASE,
)
_RATING = re.compile(
    r"(\d{1,3}(?:\.\d+)?)(?:\s*(%|/\s*100\b|out of 100\b)|\]?(?:[.,;]?(?:\s*$|\s*\n)|[.,;]\s|\s*}|\s(?:[(–—]|"
    r"because)))"
)
_OTHER_SCALE = re.compile(r"(?:\b[01] ?(?:to|-|–|and) ?|out of |\d ?/ ?)(?:1|5|7|10)(?:\.0)?\b(?![.,/]\d)")
_YES_OR_NO = re.compile(r"(?:(yes|true)|no|false)\s*(?:$|[]\n.,;:!(–—}-])", re.IGNORECASE)
_EXAMPLE = re.compile(r"^(Candidate|Answer):[^\n]*\s*<rating>([^<]*)</rating>", re.MULTILINE)
_OF_EXAMPLE = re.compile(r"(?<!this )(?<!for )\bexample\b|\bspiders?\b", re.IGNORECASE)


def _verdict_texts(reply: str, prompt: str, is_verdict: re.Pattern[str]) -> list[str]:
    """Find the texts that may start with the verdict: the last clear statement, or else all vaguer ones."""
    if (field := _json_field(reply)) is not None:
        return [field]
    examples = list(_EXAMPLE.finditer(prompt))
    for example in examples:  # a repeated example's rating is not the model's own
        reply = reply.replace(example[0], "", 1)
    reply = re.sub(r"[*_`\"']", "", reply).strip()
    enclosed = [m for m in _ENCLOSED.finditer(reply) if m[m.lastindex or 0].strip() != "and"]
    labelled = [m for m in _LABELLED.finditer(reply) if is_verdict.match(m[1])]
    clear = []
    for found in sorted([*enclosed, *labelled], key=lambda m: m.start(m.lastindex or 0)):
        text = found[found.lastindex or 0].strip()
        sentence = (
            re.split(r"[.!?\n]", reply[: found.start()])[-1] + re.split(r"[.!?\n]", reply[found.end() :])[0]
        )
        if not (any(text.startswith(each[2]) for each in examples) and _OF_EXAMPLE.search(sentence)):
            clear.append(text)
    if clear or enclosed or labelled:
        return clear[-1:]
    vague = [m[1] or m[2] for m in _IN_PASSING.finditer(reply) if m[1] or m[2]]
    return [] if examples and _OF_EXAMPLE.search(reply) else [reply, *vague]


def _json_field(reply: str) -> str | None:
    with suppress(ValueError, RecursionError):
        fields = {
            key.lower(): value
            for key, value in json.loads(reply[reply.index("{") : reply.rindex("}") + 1]).items()
        }
        return next((str(fields[key]) for key in _FIELDS if key in fields), None)
    return None


def read_rating(reply: str, prompt: str = "") -> float | None:
    """Return a rating from 0 to 100. One that may be high on another scale, such as 0.9 or 9, is not read."""
    found = [m for text in _verdict_texts(reply, prompt, _RATING) if (m := _RATING.match(text))]
    if len({float(m[1]) for m in found}) != 1:
        return None
    rating = float(found[0][1])
    is_of_100 = bool(found[0][2])
    is_unclear = rating not in (2, 3, 4, 5, 6, 10) or _OTHER_SCALE.search(reply)
    return None if rating > 100 or (0 < rating <= 10 and is_unclear and not is_of_100) else rating


def read_yes_or_no(reply: str, prompt: str = "") -> float | None:
    """Return 100 for yes and 0 for no, so that both judges share a scale."""
    found = {
        bool(m[1]) for text in _verdict_texts(reply, prompt, _YES_OR_NO) if (m := _YES_OR_NO.match(text))
    }
    return 100.0 * found.pop() if len(found) == 1 else None
