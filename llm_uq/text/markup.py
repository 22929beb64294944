"""Remove what decorates an answer and says nothing: Markdown, LaTeX's wrappers, and citation marks."""

import re

from llm_uq.text.citations import without_citations

_SIGNS = re.compile(r"[*_`\[【\\$(#<\ue200]")
# These only look like citation marks: an index, as in x[1], and an interval from zero.
_INDEXED = re.compile(r"((?<![\w.] )(?<![\w.])[a-z][\w.]{0,40}\[\d+\]|\b[a-z]\[\d+\]|\[0(?:, ?\d+)+\])")
_LINK = re.compile(r"\[([^][]{1,200})\]\([^()\s]{1,300}\)")
_EMPHASIS = re.compile(r"(?<![\w*)])(\*{1,3}|_{1,3})(?=[^\s*_])([^*\n]{1,400}?)(?<=\S)\1(?![A-Za-z\d*])")
_WRAPPER = re.compile(
    r"\\(?:boxed|fbox|text\w*|math(?:rm|bf|it)|mbox|operatorname)\s*\{((?:[^{}]|\{[^{}]*\})*)\}"
)
_DELIMITER = re.compile(r"(?<!\\)\\[()\[\]]|\$\$|`+|^#{1,6} |</?(?:b|i|em|strong)>", re.MULTILINE)
# Dollar signs around a formula, and not those of two prices.
_INLINE_MATH = re.compile(r"(?<![\\\w])\$(?=\S)((?:[^$\n\\]|\\.){1,300}?)(?<=[^\s(-])\$(?!\d)")


def strip_markup(text: str) -> str:
    if not _SIGNS.search(text):
        return text
    pieces = _INDEXED.split(text)
    pieces[::2] = map(without_citations, pieces[::2])
    text = _EMPHASIS.sub(r"\2", _LINK.sub(r"\1", "".join(pieces)))
    text = _INLINE_MATH.sub(r"\1", _DELIMITER.sub("", text))
    return _WRAPPER.sub(r"\1", _WRAPPER.sub(r"\1", text))
