"""Citation marks and lines that only name a source. They say where a claim is from, and are none."""

import re

_FILE = r"[\w-]{1,60}\.(?:pdf|docx?|txt|md|html?|csv|xlsx?|pptx?|json)\b"
_ADDRESS = r"https?://|\bwww\.|\bdoi:|\barxiv:"
_PLACE = r"(?:pp?\.|pages?|pg\.?|§|sec\.|section|ch\.|chapter|para\.?|paragraph|lines?|slide) ?\d"
_NAMED = (
    r"(?:doc(?:ument)?s?|sources?|src|passages?|context|chunk|snippet|ref(?:erence)?s?|cit(?:e|ation)|"
    r"web|file|id)"
)
_NUMBERED = rf"{_NAMED}(?:[ _-]?id)?[ _:#=-]{{0,3}}\d"
_AUTHOR = r"(?-i:[A-ZÀ-Ž])[\w'’-]{1,30}"
_YEAR_DIGITS = r"(?:1[5-9]|20)\d\d"
_YEAR = rf"{_YEAR_DIGITS}[a-z]?\b"
_AUTHORS = rf"{_AUTHOR} (?:et al\.?|& {_AUTHOR}),? {_YEAR}"
# What stands between brackets is a citation if it begins like this.
_POINTS = (
    rf"(?:see |cf\. |from )?(?:{_NUMBERED}|{_NAMED}(?: ?:|\. ?\d)|{_PLACE}|{_FILE}|{_ADDRESS}|{_AUTHORS})|"
    r"see:"
)
# A raised number is a mark after what cannot have a power: punctuation, or in prose a word or a year.
_RAISED = r"(?:[⁰¹²³⁴-⁹]{1,3}(?:[,˒⁻][⁰¹²³⁴-⁹]{1,3}){0,5}(?!\w)|<sup>[\d, –-]{1,12}</sup>)"
_PUNCTUATION = r"[.,;!?。”%]"
_NUMBERS = r"[\^#]?\d{1,3}\^?(?: ?[,;–-] ?\d{1,3}){0,9}"
_MARKS = [
    rf"\[\[?(?:{_NUMBERS}|[\^@][\w:-]{{1,40}}|(?-i:[SD])\d{{1,3}}|(?:{_POINTS})[^][]{{0,200}}|"
    rf"[^][]{{1,80}}, {_PLACE}[^][]{{0,12}})\]\]?(?:\([^()\s]{{1,300}}\))?",
    rf"\((?:(?:{_POINTS})[^()]{{0,200}}|[^()]{{1,80}}, (?:pp?\.|page) ?\d[\d –-]{{0,9}})\)",
    r"\(\[[^][]{1,200}\]\([^()\s]{1,300}\)\)",
    rf"【[^【】]{{1,40}}】|［{_NUMBERS}］|<sup>\[\d+\]</sup>",
    rf"(?:(?<={_PUNCTUATION})|(?<={_PUNCTUATION} )){_RAISED}",
    rf"</?cite\b[^<>]{{0,80}}>(?:{_NUMBERS}</cite>)?|\\cite[pt]?\{{[^{{}}]{{1,200}}\}}",
    r":contentReference\[[^][]{1,30}\]\{[^{}]{1,30}\}|\ue200[^\ue201]{1,200}\ue201",
]
# After "is" or "=", brackets hold a value, such as an interval.
_MARK = re.compile(
    rf"(?<=\S)(?<!\bis)(?<!\bare)(?<![=:]) ?(?:{'|'.join(_MARKS)})(?:[,;]? ?(?:{'|'.join(_MARKS)})){{0,9}}",
    re.IGNORECASE,
)
_MONTH = (
    r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?"
)
_ONE_WORK = rf"(?!{_MONTH}\b){_AUTHOR}(?: and {_AUTHOR})?,? {_YEAR}"
# In running text these are marks too. In a short answer they may be the point: "Jaws (Spielberg, 1975)".
_IN_PROSE = re.compile(
    rf" ?[(\[]{_ONE_WORK}(?:; {_ONE_WORK}){{0,5}}[)\]](?=[.!?]?$)|"
    rf"(?:(?<=[^\W\d]{{4}})|(?<=\b{_YEAR_DIGITS})) ?{_RAISED}|"
    rf"^(?:according to |as (?:stated|noted|mentioned|described|shown) in |per |based on )"
    rf"(?:(?:{'|'.join(_MARKS)})|{_NUMBERED}\d?(?:(?:,| and|, and) \d{{1,2}}){{0,5}}),? |"
    rf"^(?:{'|'.join(_MARKS[:2])}):? (?=\S)",
    re.IGNORECASE,
)
_MAY_CITE = re.compile(r"[\[(<【［\\\ue200⁰¹²³⁴-⁹]|^\D{0,40}\d")
_NAMES_A_SOURCE = re.compile(
    rf"{_FILE}|{_ADDRESS}|\b(?:{_PLACE}|{_NUMBERED})|\({_YEAR}\)|et al\.|"
    rf"^{_AUTHOR}, (?-i:[A-ZÀ-Ž])\w{{0,20}}(?: \w)?\. .*{_YEAR}",
    re.IGNORECASE,
)
_SOURCE_LINE = re.compile(
    rf"\[\^\w{{1,40}}\]:|\[\d{{1,3}}\]:|(?:\[\d{{1,3}}\] )?<?(?:(?:{_ADDRESS})\S*|"
    rf"{_FILE}(?:,? \(?{_PLACE}.{{0,12}})?)\.?$|"
    r"(?:\[\d{1,3}\] )?\[[^][]{1,200}\]\([^()\s]{1,300}\)$",
    re.IGNORECASE,
)
_SOURCES = re.compile(
    r"[\s#*_(]*(?:(?:cited |data )?sources?(?: used| cited| documents)?|references?|citations?|bibliography|"
    r"footnotes?|works cited|further reading|quellen?|fuentes?|fontes?|fonti|références?|bronnen|источники?|"
    r"参考文献|参考资料|来源|出典|출처)[\s*_]*(?:[:：][\s*_]*|$)",
    re.IGNORECASE,
)


def without_citations(text: str) -> str:
    return _MARK.sub("", text)


def without_citations_in_prose(sentence: str) -> str:
    return without_citations(_IN_PROSE.sub("", sentence)) if _MAY_CITE.search(sentence) else sentence


def end_of_marks(text: str, position: int) -> int:
    """Return where the citation marks that follow this position end."""
    found = _MARK.match(text, position + text.startswith("],", position - 1))
    return found.end() if found else position


def after_sources_label(line: str) -> str | None:
    """Return the rest of a line that begins with a label such as "Sources:"; None for any other line."""
    found = _SOURCES.match(line[:200])
    return line[found.end() :] if found else None


def names_a_source(line: str) -> bool:
    return line.startswith("[") or _NAMES_A_SOURCE.search(line[:500]) is not None


def is_only_a_source(line: str) -> bool:
    """Say whether it is a footnote, or nothing but an address or a file's name."""
    return _SOURCE_LINE.match(line) is not None
