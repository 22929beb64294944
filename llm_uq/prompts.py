"""The prompts that ship with the package, and how any prompt is filled in."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from llm_uq.errors import UsageError, suggest
from llm_uq.terminal import log

# The build copies prompts/ into the package. In a checkout it lies beside the package.
_PACKAGED = Path(__file__).with_name("prompt_files")
_FOLDER = _PACKAGED if _PACKAGED.is_dir() else Path(__file__).parents[1] / "prompts"


@dataclass(frozen=True)
class Placeholders:
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


_ASKING = Placeholders(("question",), ("context", "choices"))
_JUDGING = Placeholders(("question", "reference", "answer"))
PLACEHOLDERS = {
    "question": _ASKING,
    "reasoned": _ASKING,
    "choice": _ASKING,
    "long": _ASKING,
    "structured": _ASKING,
    "code": _ASKING,
    "exact": _ASKING,
    "claims": Placeholders(("sentences",), ("question",)),
    "support": Placeholders(("premise", "hypothesis"), ("question",)),
    "sentence": Placeholders(("reference", "answer"), ("question",)),
    "context": Placeholders(("context", "question")),
    "consistency": _JUDGING,
    "binary": _JUDGING,
    "entailment": Placeholders(("question", "premise", "hypothesis")),
    "verbalised": Placeholders(("question", "answer")),
    "p_true": Placeholders(("question", "answer"), ("samples",)),
}
# What the SENECA paper's prompts call two of the placeholders.
_PAPER_NAMES = {"groundtruth": "reference", "pred": "answer"}
# A name after a TeX command or another brace, as in \boxed{x} or \frac{a}{b}, is no placeholder.
_PLACEHOLDER = re.compile(r"\\\w+(?:\{\w*\})+|\{([A-Za-z_]\w+)\}")


def check_prompt(name: str, text: str, source: str) -> str:
    """Return the user's prompt, trimmed.

    A missing placeholder is refused, and an unknown one gets a warning.
    """
    known = PLACEHOLDERS[name]
    for theirs, ours in _PAPER_NAMES.items():
        if ours in known.required:
            text = text.replace(f"{{{theirs}}}", f"{{{ours}}}")
    for placeholder in known.required:
        if f"{{{placeholder}}}" not in text:
            raise UsageError(f"{source} is the {name} prompt, but lacks {{{placeholder}}}. Add it.")
    allowed = (*known.required, *known.optional)
    for unknown in dict.fromkeys(_PLACEHOLDER.findall(text)):
        if unknown and unknown not in allowed:
            log.warning(
                f"{source}: {{{unknown}}} is not a placeholder of the {name} prompt, so it is sent as it is "
                f"written. {suggest(unknown, allowed)}"
            )
    return text.strip()


def with_defaults(own: Mapping[str, str]) -> dict[str, str]:
    """Return every prompt's text.

    The user's question prompt also serves each kind that they gave none for.
    """
    asking = {name: own["question"] for name, p in PLACEHOLDERS.items() if p is _ASKING and "question" in own}
    given = asking | dict(own)
    return {name: given.get(name) or default_prompt(name) for name in PLACEHOLDERS}


@cache
def default_prompt(name: str) -> str:
    return (_FOLDER / f"{name}.txt").read_text(encoding="utf-8").strip()


def has_placeholder(template: str, placeholder: str) -> bool:
    return re.search(rf"(?<!\\)\{{{placeholder}\}}", template) is not None


def fill(template: str, **values: str) -> str:
    r"""Replace each {name} in one pass, so that braces inside the values stay text.

    \{context} and \{choices} stand for those words in braces.
    """
    return re.sub(
        r"\\(\{(?:context|choices)\})|\{(\w+)\}", lambda m: m[1] or values.get(m[2], m[0]), template
    )
