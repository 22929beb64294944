"""Tell a heading or a label that only names what follows from one that says something."""

import re

_NUMBERING = re.compile(
    r"^(?:\d{1,2}(?:\.\d+)*[.):] |(?:for )?(?:step|part|section|option|point|method|passage|document|"
    r"example|day|week) \d+\b\W*)",
    re.I,
)
_STATES = re.compile(
    r"\d|: \S|^(?i:yes|no)\b(?![ .]\w)|\b(?:is|are|was|were|has|have|had|will|can|must|not)\b"
)
_ASKS = re.compile(r"(?:how|what|why|when|where|who|which|here)\b", re.IGNORECASE)
_SECTION = re.compile(
    r"\b(?:overview|summary|introduction|background|conclusions?|answer|response|explanation|details?|notes?|"
    r"points|facts|steps|results?|findings|analysis|biography|history|information|description|tl;dr)\b",
    re.IGNORECASE,
)
_PRESENTS = re.compile(r"(?:\w+[,!] )?(?:here|below)(?:['’]s| is| are) ", re.IGNORECASE)


def is_lead_in(sentence: str) -> bool:
    """Say whether it only presents what follows, as "Here is a summary in 90 words:" does."""
    return sentence.endswith(":") and _PRESENTS.match(sentence) is not None


def states_something(title: str) -> bool:
    """Say whether it has a verb, a figure or a value, or is as long as a sentence and written like one."""
    title = _NUMBERING.sub("", title).rstrip(":")
    words = title.split()
    is_like_a_sentence = len(words) > 4 and 2 * sum(word.islower() for word in words) > len(words)
    return not _ASKS.match(title) and (
        _STATES.search(title) is not None or (is_like_a_sentence and not names_a_section(title))
    )


def names_a_section(title: str) -> bool:
    return bool(_SECTION.search(title) or _ASKS.match(title) or _NUMBERING.match(title))
