import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq.entailment.support.windows import ShortWindows, windows
from llm_uq.kinds.long import listed_claims
from llm_uq.records import Answer
from llm_uq.text.sentences import locate_sentences, remove_spans, split_sentences

MARKDOWN = """Great question! Here is a summary:

## Dr. Smith
Dr. Smith was born in 1950 [1]. She earned $3.5 million.[2][3] Is that a lot?

- She lives in St. Louis.
2. She has two cats

```python
x = 1. Then y = 2.
```

| City | People |
|---|---:|
| Oslo | 700,000 |

I hope this helps!"""


def test_markdown_keeps_its_shape():
    assert [claim.text for claim in split_sentences(MARKDOWN)] == [
        "Dr. Smith was born in 1950 [1].",
        "She earned $3.5 million.[2][3]",
        "She lives in St. Louis.",
        "She has two cats",
        "| Oslo | 700,000 |",
    ]
    first, _, listed, _, row = split_sentences(MARKDOWN)
    assert (first.statement, row.statement) == ("Dr. Smith was born in 1950.", "City: Oslo; People: 700,000")
    kept = remove_spans(MARKDOWN, [(claim.start, claim.end) for claim in (first, listed, row)])
    gone = ("Dr. Smith was born in 1950 [1]. ", "- She lives in St. Louis.\n", "| Oslo | 700,000 |\n")
    assert kept == MARKDOWN.replace(gone[0], "").replace(gone[1], "").replace(gone[2], "")


@pytest.mark.parametrize(
    "expected",
    [
        ["Sie wurde am 3. Oktober geboren.", "Das ist z. B. ein Feiertag."],
        ["M. Dupont est né à Lyon.", "Il a deux chats."],
        ["北京是首都。", "它很大。"],
        ["Москва — столица.", "Она основана в 1147 году."],
        ["दिल्ली राजधानी है।", "यह बड़ा शहर है।"],
        ["A line that a mail program wrapped after some sixty letters or\nSo goes on.", "It ends 😀 here."],
    ],
)
def test_other_languages(expected):
    assert [claim.text for claim in split_sentences(" ".join(expected))] == expected


PIECES = [
    "Oslo is big",
    ". ",
    "? ",
    "\n",
    "\r\n",
    "\n\n",
    "- ",
    "1. ",
    "|",
    "|---|",
    "```",
    "[1]",
    "é😀",
    "。",
    "# ",
    " ",
]


@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=5), max_size=30).map("".join))
def test_spans_are_exact_and_in_order(text):
    reached = 0
    for claim in split_sentences(text):
        assert reached <= claim.start < claim.end
        assert claim.text == text[claim.start : claim.end] == claim.text.strip()
        assert claim.statement
        reached = claim.end
    assert all(0 <= start <= end <= len(text) for start, end in ShortWindows(text).nearest("Oslo", 2))


@given(st.integers(0, 500), st.integers(4, 80))
def test_windows_hold_every_stretch_of_a_quarter_whole(length, size):
    spans = windows(length, size)
    assert all(end - start <= size for start, end in spans)
    for first in range(length):
        assert any(start <= first and min(first + size // 4 + 1, length) <= end for start, end in spans)


def test_claims_keep_their_sentence_and_none_is_lost():
    found = split_sentences("Ada wrote and sang. She died. She is famous.")
    reply = "Here you go:\n1: Ada wrote.\n- 1. Ada sang.\n9: Nonsense.\n3: Ada is fam"
    claims = listed_claims(found, Answer(reply, cut_off=True))
    assert [(c.text, c.start) for c in claims] == [
        *(("Ada wrote.", 0), ("Ada sang.", 0), ("She died.", 20), ("She is famous.", 30))
    ]
    assert [claim.start for claim in locate_sentences(["Yes.", "Else", "Yes."], "Yes. Yes.")] == [0, None, 5]
