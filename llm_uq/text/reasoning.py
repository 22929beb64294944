"""Tell a model's reasoning from its answer, by the markers of each family that vLLM has a parser for."""

import re

_TAG = r"(?:\w+[:|])?(?:think(?:ing|_fast(?:er)?)?|thought|reasoning)(?::[^\s>]+)?>"
# (opens the reasoning, closes it)
_MARKERS = [
    (rf"<{_TAG}", rf"</{_TAG}"),  # DeepSeek, Qwen, GLM, Hunyuan, MiniMax, Seed, K2 and many more
    (r"\[THINK\]", r"\[/THINK\]"),  # Mistral
    (r"◁think▷", r"◁/think▷"),  # Kimi-VL
    (r"<\|open\|>\s*think\s*<\|sep\|>", r"<\|close\|>\s*think\s*<\|sep\|>"),  # Kimi K3
    (r"<\|START_THINKING\|>", r"<\|END_THINKING\|>"),  # Command
    (r"<\|channel>", r"<channel\|>"),  # Gemma 4
    (r"<\|plamo:begin_think:plamo\|>", r"<\|plamo:end_think:plamo\|>"),
    (r"(?:<\|message_model\|>)?<\|content_thinking\|>", r"<\|content_text\|>"),  # Inkling
    (r"to=self<\|message\|>", r"<\|eom\|>"),  # Muse Glimmer
    (r"(?:<\|start\|>assistant)?<\|channel\|>analysis", r"<\|channel\|>final[^<]*<\|message\|>"),  # gpt-oss
]
# Plain words, which close the reasoning only if their partner opened the reply.
_PHRASES = [
    (
        re.compile(r"\s*Here(?:'s| is) my thought process:"),
        re.compile(r"Here(?:'s| is) my response:"),
    ),  # Granite
    (re.compile(r"\s*analysis(?=[A-Z])"), re.compile("assistantfinal")),  # gpt-oss without its special tokens
]
_MAY_HAVE_MARKERS = re.compile(r"[<\[◁]|my thought|analysis|assistantfinal")
_OPEN = re.compile(rf"\s*(?:{'|'.join(opening for opening, _ in _MARKERS)})")
_CLOSE = re.compile("|".join([*(closing for _, closing in _MARKERS), r"(?<=\S)assistantfinal"]))
# What some families put around the answer that follows.
_BEFORE = re.compile(
    r"\s*(?:(?:<(?:answer|response)>(?=(?s:.*)</(?:answer|response)>\s*\Z)|<\|START_(?:RESPONSE|TEXT)\|>|"
    r"<\|open\|>response<\|sep\|>|<\|start\|>assistant[^<]*<\|message\|>)\s*)?"
)
_AFTER = re.compile(
    r"(?:<\|[\w:]+\|>(?:(?:response|message)(?=<\|sep))?|<turn\|>|</(?:answer|response)>|\s)+\Z"
)


def answer_start(text: str) -> int | None:
    """Return where the answer begins: 0 if there is no reasoning, and None if the reasoning never ends."""
    if not _MAY_HAVE_MARKERS.search(text):
        return 0
    closing = next((close for opening, close in _PHRASES if opening.match(text)), None)
    *_, last = None, *(closing or _CLOSE).finditer(text)
    start = last.end() if last else 0
    if _OPEN.match(text, start) or (closing and not last):
        return None
    before = _BEFORE.match(text, start) if last else None
    return before.end() if before else start


def opens_unseen(text: str) -> bool:
    """Say whether it closes a reasoning that it never opened, as when the chat template opened it."""
    return bool(answer_start(text)) and not (_OPEN.match(text) or any(o.match(text) for o, _ in _PHRASES))


def answer_in(text: str) -> str:
    """Return the text without its reasoning."""
    start = answer_start(text)
    if not start:
        return "" if start is None else text
    answer = text[start:]
    ending = _AFTER.search(answer, max(0, len(answer) - 200))
    is_own_tag = ending and re.search("<(?:answer|response)>", answer)
    return answer[: ending.start()] if ending and not is_own_tag else answer
