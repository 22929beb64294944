"""Tell a text's language, and when it is not English, for which the word rules were written."""

import re

_ENGLISH = frozenset("the of and is are was what which who how when where why did does to in for a".split())
_FOREIGN = frozenset(
    "der die das ist und wie viel wer welche welcher es nicht ein eine le la les est quel quelle "
    "qui combien une du des el los las cuál qué quién cuántos cómo del por que qual quem quantos "
    "não da il che chi di è het een wat hoe jest jaka jaki vad är hva er apa yang nedir".split()
)
_WORD = re.compile(r"[^\W\d_]+")
_NOT_LATIN = re.compile(r"[^\W\d_a-zA-Z\u00c0-\u024f\u1e00-\u1eff]")


def is_foreign(text: str) -> bool:
    """Say whether it is largely in another script, or has foreign little words and no English ones."""
    found = _WORD.findall(text[:500].lower())
    if not text.isascii() and 3 * len(_NOT_LATIN.findall(text[:500])) > sum(map(len, found)):
        return True
    foreign = sum(word in _FOREIGN for word in found)
    return foreign > 1 and not any(word in _ENGLISH - {"was", "a", "in"} for word in found)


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
    """Return a two-letter code; English where nothing speaks for another."""
    head = text[:500].lower()
    for code, letters in () if head.isascii() else _SCRIPTS.items():
        if 5 * len(re.findall(letters, head)) > len(head):
            return code
    found = _WORD.findall(head)
    return max(_LITTLE_WORDS, key=lambda code: sum(word in _LITTLE_WORDS[code] for word in found))
