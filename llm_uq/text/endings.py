"""Find where a model's own turn ends: at its end token, or where it makes up the next turn."""

import re

from llm_uq.text.reasoning import answer_start

_TOKEN = (
    r"<[|｜][^<>|｜\s]{1,40}[|｜]>|</s>|<(?:pad|eos|end_of_turn|start_of_turn)>|<turn\|>|"
    r"\[(?:SEP|PAD|/?INST)\]"
)
# After "is" or a colon, a token is being named. One that a closing mark follows is being quoted.
_END = re.compile(rf"(?<!\bis )(?<!: )(?:{_TOKEN})(?=\s*\Z|\s{{0,3}}(?:{_TOKEN})|\n|[A-Z])")
_NEXT_TURN = re.compile(
    r"(?:\n[ \t#*]{0,6}|(?<=[>.]))(?:Q|Question|Problem|Human|User|USER|Instruction)[ *]{0,2}:"
)


def end_token_at(text: str) -> int | None:
    """Return where the special token that ends the reply begins, if it has one after its answer."""
    start = answer_start(text) if "<" in text or "[" in text else None
    found = None if start is None else _END.search(text, start + 1)
    is_html = found is not None and found[0] == "</s>" and "<s>" in text[1:]
    return found.start() if found and not is_html and "```" not in text[found.end() :] else None


def next_turn_at(text: str) -> int | None:
    """Return where a further question or a user's turn begins, as a model that saw examples may write."""
    found = _NEXT_TURN.search(text) if ":" in text else None
    return found.start() if found else None
