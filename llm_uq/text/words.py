"""Split text into comparable words, whatever its case, accents, punctuation and plurals."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass

from llm_uq.text.caching import cached_by_length
from llm_uq.text.markup import strip_markup
from llm_uq.text.numbers import read_number, roman, spelled_fractions

_FUNCTION_WORDS = (
    "a an the of in on at to for from by with as into and or but that which who whom whose what when where "
    "is are was were be been being am do does did has have had it its he she they his her their them this "
    "these those there also about approximately around called named known answer "
    "的 了 在 为 為 和 答 案"
)
FUNCTION_WORDS = frozenset(_FUNCTION_WORDS.split()) | frozenset("はがをにのでとすまだ")
NEGATIONS = frozenset({"no", "not", "never", "neither", "nor", "none", "nobody", "nothing"})
YES_OR_NO = {"yes": True, "true": True, "no": False, "false": False}
_MONTH_NAMES = "january february march april may june july august september october november december"
MONTHS = frozenset(_MONTH_NAMES.split())

_SHORT_FORMS = {month[:3]: month for month in MONTHS} | {
    "sept": "september",
    "st": "saint",
    "mt": "mount",
    "km": "kilometer",
    "cm": "centimeter",
    "kg": "kilogram",
    "ft": "foot",
    "feet": "foot",
    "men": "man",
    "women": "woman",
    "children": "child",
    "teeth": "tooth",
    "mice": "mouse",
    "bce": "bc",
    "ce": "ad",
    **dict.fromkeys(
        ["nicht", "kein", "keine", "niet", "nao", "не", "不", "没", "沒", "아닙니다", "아니다"], "not"
    ),
}
_LETTERS = str.maketrans(
    {"ø": "o", "ł": "l", "đ": "d", "ð": "d", "þ": "th", "æ": "ae", "œ": "oe", "ı": "i"}
    | {"Ø": "O", "Ł": "L", "Đ": "D", "Þ": "Th", "Æ": "Ae", "’": "'", "−": "-", "⁄": "/", "♯": "#"}
)


_NUMBER_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"(?<![\w)%] )(?<![\w)%])–(?=[$€£]?\d)|(?<=[a-z] )–(?=[$€£]?\d)", "-"),
        (r"-\\?[$€£¥](?=\d)", "-"),
        (r"\\[dt]?frac\{(\d+)\}\{(\d+)\}", r" \1/\2"),
        (r"- (?=\d+/\d)", "-"),
        (
            r"[(\[]-?[\d.]{1,20}(?:, |,(?!\d{3}))-?[\d.∞]{1,20}[)\]]",
            lambda f: f[0].replace("(", "⟨").replace(")", "⟩").replace(",", ", "),
        ),
        (r"\b([12]\d{3})/(?=\d\d\b(?!/))", r"\1 "),  # the season of 1979/80
        (r"(?<![\d,(\[{])(\d+),(\d\d?)(?![\d)\]}]|,\d)", r"\1.\2"),
        (
            r"(?<![\d.,])[1-9]\d{0,2}(?:(?:\.\d{3}){2,6}|(?:[ ']\d{3}){1,6})(?![\d]|[.,]\d)",
            lambda f: re.sub(r"\D", "", f[0]),
        ),
        (r"(?<![\d:.])0?(\d\d?)(?::00\b|(:\d\d\b))", r"\1\2"),  # 09:00 is 9
    ]
]
_REWRITES = [
    (re.compile(pattern), replacement)
    for pattern, replacement in [
        (r"(?i)\b(?:can't|cannot)\b", "can not"),
        (r"(?i)\bwon't\b", "will not"),
        (r"(?i)n't\b", " not"),
        (r"'[sS]\b", ""),
        (r"(?<=\w)'(?=\w)", ""),
        (r"\b[Nn]o\. ?(?=\d)", "number "),
        (r"\b[A-Za-z](?:\. ?[A-Za-z]\b)+\.", lambda found: re.sub(r"[. ]", "", found[0]) + " "),
        (r"(?<=\d),(?=\d{3}(?!\d))", ""),
        (r"(?i)(?<=\d)(?:st|nd|rd|th)\b", ""),
        (r"%|\bper cent\b", " percent "),
        (r"&", " and "),
    ]
]
_IDEOGRAPHS = "\u3040-\u30ff\u3400-\u9fff\uf900-\ufaff"
_UNSPACED = "\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff"  # Thai, Lao, Burmese and Khmer
_MARKS = "\u0591-\u05bd\u064b-\u065f\u0900-\u0963\u0970-\u0dff"  # vowel signs, which \w leaves out
# Operators and brackets are words too. Prose is full of round ones, so those count only around two numbers.
_SYMBOL = r"[<>!=]=|(?<![-=])[<>]|[=≤≥≠±^\[\]{}⟨⟩♭]|(?<= )[+*/](?= )|(?<=\w)[+*](?=\w)"
_WORD = re.compile(
    rf"(?:(?<![^\s(\[{{=$:*_\"'≈~])-)?(?:\d+(?:[.:/]\d+)*|(?<![\w.])\.\d+)|[{_IDEOGRAPHS}]|[{_UNSPACED}]+"
    rf"|\b[A-Z]{{1,3}}[-–](?![\w-]| ?\d)"
    rf"|(?:[^\W\d_{_IDEOGRAPHS}{_UNSPACED}]|[{_MARKS}])+(?:\+\+|[+#](?!\w))?|{_SYMBOL}"
)
_CASED = re.compile(r"(?<!\S)-[A-Za-z]\b|\b[A-Za-z]{2,}\b")
_ACCENTS = re.compile("[\u0300-\u036f]")
_IS_UNSPACED = re.compile(f"[{_UNSPACED}]")
IDEOGRAPH = re.compile(f"[{_IDEOGRAPHS}]")
_VERB_ENDING = re.compile(r"(?<=[a-z]{4})(?:ing|ed|e)$")
# A full stop after a short word, as in "Mr." or "St.", is more often an abbreviation's.
SENTENCE_END = re.compile(r"(?<=[a-z\d]{4}[.!?])\s+(?=[A-Z])")
_DIGIT = re.compile(r"\d")
# Korean joins its particles and its "is" to the noun.
_KOREAN_ENDING = re.compile(
    "(?<=[가-힣])(?:입니다|입니까|이에요|예요|이었다|였다|이다|에서|으로)$|(?<=[가-힣]{2})[은는이가을를의에와과로]$"
)


@dataclass(frozen=True, slots=True)
class Word:
    stem: str
    capital: bool
    # Whether only spaces or a hyphen lie between it and the word before, as within a name.
    joined: bool


@cached_by_length
def words(text: str) -> tuple[Word, ...]:
    text = spelled_fractions(strip_markup(text))
    if not text.isascii():
        text = re.sub("(?=[¼-¾⅐-⅞])", " ", text)
        text = unicodedata.normalize("NFC", _ACCENTS.sub("", unicodedata.normalize("NFKD", text)))
        text = text.translate(_LETTERS)
    for pattern, replacement in _NUMBER_REWRITES + _REWRITES if _DIGIT.search(text) else _REWRITES:
        text = pattern.sub(replacement, text)  # type: ignore[call-overload]
    found = list(_WORD.finditer(text))
    lowered = [str(roman(match[0]) or match[0].casefold()) for match in found]
    result, index = [], 0
    while index < len(found):
        written = found[index]
        joined = index > 0 and not text[found[index - 1].end() : written.start()].strip(" -")
        if number := read_number(lowered, index):
            result.append(Word(number[0], False, joined))
            index = number[1]
            continue
        word = lowered[index]
        if _IS_UNSPACED.match(word):  # with no word boundaries to go by, pairs of letters stand in
            result += [Word(word[i : i + 2], False, True) for i in range(max(1, len(word) - 1))]
        else:
            is_last = not re.match(r" [^\W\d]", text[written.end() : written.end() + 2])
            is_letter = word == "a" and (is_last or (joined and written[0] == "A"))  # as in "vitamin A"
            result.append(Word("A" if is_letter else _stem(word), written[0][0].isupper(), joined))
        index += 1
    return tuple(result)


def stems(text: str) -> list[str]:
    return [word.stem for word in words(text)]


def is_figure(stem: str) -> bool:
    """Say whether a word is a number of any form, an operator or a bracket."""
    return stem[-1].isdigit() or stem[0] in "<>!=≤≥≠±^[]{}⟨⟩♭+*/"


def differ_in_case(first: str, second: str) -> bool:
    """Say whether one has a word that the other writes in a case of another meaning: CO and Co, -r and -R."""
    ours, theirs = (_cased_words(text) for text in (first, second))
    return any(forms.isdisjoint(theirs.get(word, forms)) for word, forms in ours.items())


@cached_by_length
def _cased_words(text: str) -> dict[str, set[str]]:
    """Collect the words whose capitals are no matter of style, by their form in lower case."""
    found = defaultdict(set)
    for word in () if text.isupper() and " " in text else _CASED.findall(text):
        is_usual = word.islower() or (len(word) > 2 and (word.isupper() or word.istitle()))
        if word[0] == "-" or not (is_usual or word.lower() in FUNCTION_WORDS or word.lower() in NEGATIONS):
            found[word.lower()].add(word)
    return found


def root(stem: str) -> str:
    """Return one form for a verb's regular forms, such as "flood", "flooded" and "flooding"."""
    return _VERB_ENDING.sub("", stem)


def side_chosen(asked: list[str], said: list[str]) -> str | None:
    """Return, for a question of the form "A or B", the side that the answer names first. Both are stems."""
    content = [word for word in asked if word == "or" or word not in FUNCTION_WORDS]
    if "or" not in content[1:-1]:
        return None
    middle = content.index("or", 1)
    sides = {content[middle - 1], content[middle + 1]}
    return next((word for word in said if word in sides), None)


def _stem(word: str) -> str:
    """Return one form for singular and plural. It need not be a real word."""
    word = _SHORT_FORMS.get(word, word)
    if not word.isascii():
        word = _KOREAN_ENDING.sub("", word)
    if len(word) < 4 or word in FUNCTION_WORDS or word in NEGATIONS or word in MONTHS:
        return word
    if word.endswith("s") and not word.endswith(("ss", "us", "is")):
        word = word[:-1]
    if word.endswith(("ie", "oe", "xe", "che", "she", "sse", "use")) and len(word) > 4:
        word = word[:-1]
    if word.endswith("tre"):
        word = word[:-2] + "er"
    return word[:-1] + "i" if word.endswith("y") and len(word) > 3 else word
