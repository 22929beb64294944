"""Find an answer that must be right to the letter, such as a program's output or an identifier."""

import re
from collections.abc import Sequence

from llm_uq.kinds.statements import statements
from llm_uq.text.fences import find_fenced_blocks
from llm_uq.text.literals import is_plain_literal, literal_form
from llm_uq.text.refusals import declines

_IN_BACKTICKS = re.compile(r"`([^`\n]+)`")
# JSON with texts in it is a structured answer, whose fields are scored one by one.
_JSON_WITH_TEXT = re.compile(r"[\[{][^'\"]*\"")


def exact_answer(reply: str, cut_off: bool) -> str | None:
    """Return the literal or the text that the reply gives, in one spelling. None if it gives none."""
    if (whole := literal_form(reply)) is not None:
        return None if cut_off and is_plain_literal(reply) else whole
    blocks = [block.text.strip() for block in find_fenced_blocks(reply) if block.is_closed]
    if cut_off and not blocks:
        return None
    stated = [each.text if each.enclosed else each.text.removesuffix(".") for each in statements(reply)[:1]]
    if not (blocks or stated) and declines(reply[:400]):
        return None
    text = (blocks[-1:] or stated or [reply])[0]
    if len(quoted := _IN_BACKTICKS.findall(text)) == 1 and not blocks:
        text = quoted[0]
    return literal_form(text) or text or None


def look_exact(judged: str, samples: Sequence[str]) -> bool:
    """Say whether the judged answer and most samples are each one literal.

    Bare numbers alone do not show it: they are as often the answer to a sum, where 2.50 is 2.5.
    """
    if literal_form(judged) is None or _JSON_WITH_TEXT.match(judged):
        return False
    literals = [text for text in samples if literal_form(text) is not None]
    plain = sum(map(is_plain_literal, literals))
    are_plain = is_plain_literal(judged) and 2 * plain >= len(samples)
    return not are_plain and (2 * len(literals) > len(samples) or not samples)
