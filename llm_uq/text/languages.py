"""Tell a text's language. py3langid does it, and loads only for a text that is not plainly English."""

import re
from collections.abc import Collection
from functools import cache
from typing import Any

from llm_uq.text.caching import cached_by_length

ENGLISH = "en"
# A text is surely in none of some languages if together they are less likely than this.
_UNLIKELY = 0.005
_READ = 300  # characters, from the end: that is where a long question asks
_WORD = re.compile(r"[^\W\d_]+")
_PLAINLY_ENGLISH = re.compile(
    r"(?:^|[.?!\n] ?)(?i:what|which|who|how|when|where|why)\b|(?<![\"'“‘„«])\bthe\b"
)
_NOT_PROSE = re.compile(r"```.*?```|`[^`]*`|\$[^$]*\$|\S*[\\_=/(){}\[\]]\S*|\d+", re.DOTALL)
_NAME = re.compile(r"(?<=[a-z])(?: [A-ZÀ-Þ][^\W\d_]++){2,}")


def is_foreign(text: str) -> bool:
    """Say whether it is surely not English, for which the word rules were written."""
    return is_in_none_of(text, [ENGLISH])


def is_in_none_of(text: str, languages: Collection[str]) -> bool:
    """Say whether it is surely in none of these languages."""
    likely = _probabilities(text[-_READ:])
    return bool(likely) and sum(likely.get(language, 0.0) for language in languages) < _UNLIKELY


def is_a_real_share(count: int, total: int) -> bool:
    """Say whether so many texts in one language are more than the detector's own mistakes would give."""
    return count > 0 and count >= total * (0.05 if count > 1 else 0.25)


def likeliest_language(text: str) -> str:
    """Return the code of a text's language, which is English unless it is surely not."""
    return next(iter(_probabilities(text[-_READ:]))) if is_foreign(text) else ENGLISH


@cached_by_length
def _probabilities(text: str) -> dict[str, float]:
    """Give the languages that are not ruled out, the likeliest first. Code and names are in none."""
    if text.isascii() and _PLAINLY_ENGLISH.search(text):
        return {ENGLISH: 1.0}
    prose = _NAME.sub(" ", _NOT_PROSE.sub(" ", text) if text.isascii() else text)
    if prose.isascii() and len(_WORD.findall(prose)) < 2:
        return {}
    ranked = [(code, p) for code, p in _detector().rank(prose) if p > _UNLIKELY / 10]
    return {} if ranked[0][0] == "zxx" else dict(ranked)  # its code for "no language"


@cache
def _detector() -> Any:
    from py3langid.langid import MODEL_FILE, LanguageIdentifier

    return LanguageIdentifier.from_model_file(MODEL_FILE, norm_probs=True)


# Enough to choose the abbreviations and the punctuation by which sentences are split.
_LITTLE_WORDS = {
    code: frozenset(words.split())
    for code, words in {
        "en": "the of and is was that with for",
        "de": "der die das und ist nicht mit von ein eine wurde am im",
        "fr": "le les est et une des dans pour il du à",
        "es": "el los las y es una del por fue está",
        "pt": "o os não uma do da em foi é",
        "it": "il gli che è di della per nel",
        "nl": "het een van en niet zijn werd",
        "pl": "się jest nie w na z był",
    }.items()
}
_SCRIPTS = {"ru": "[а-я]", "el": "[α-ω]", "hy": "[ա-ֆ]", "ar": "[ء-ي]", "hi": "[अ-ह]", "ja": "[ぁ-ん]"}


def language_of(text: str) -> str:
    """Return the language by which its sentences are split; English where nothing speaks for another.

    Paid labels rest on those sentences, so this must not follow the detector's versions.
    """
    head = text[:500].lower()
    for code, letters in () if head.isascii() else _SCRIPTS.items():
        if 5 * len(re.findall(letters, head)) > len(head):
            return code
    found = _WORD.findall(head)
    return max(_LITTLE_WORDS, key=lambda code: sum(word in _LITTLE_WORDS[code] for word in found))
