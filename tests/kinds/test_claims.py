"""What is a claim, and what is not."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.text.sentences import only_declines, split_sentences

OPENS = "The museum opens at 9 am"
CONTEXT = [f"{OPENS} on weekdays.", "Tickets cost 12 euros."]
MARKS = [
    *(
        "[1]",
        "[1][2]",
        "[1], [2]",
        "[1-3]",
        "[[4]]",
        "[^1]",
        "[^guide]",
        "[S2]",
        "[@lee2020]",
        "【4:0†source】",
    ),
    *(
        "[doc_4, page 7]",
        "[Source: guide.pdf]",
        "[guide.pdf, p. 4]",
        "[Visitor Guide, p. 4]",
        "[chunk_id: 12]",
    ),
    *(
        "[Document 2]",
        "[1](https://example.org/a)",
        "([guide](https://example.org))",
        "(Source: Visitor Guide)",
    ),
    *("(p. 7)", "(Lee et al., 2020)", "(Lee & Kim, 2020, p. 4)", "(https://example.org/a)", "(passage 2)"),
    *("［1］", "[Ref. 4]", "<cite>2</cite>"),
]
SOURCES = [
    "Sources:\n[1] visitor-guide.pdf, page 4\n[2] https://example.org/prices",
    "**References**\n\n1. Lee, A. (2020). Museums of the North. Oslo.\n2. City archive",
    "### Sources\n- Visitor Guide\n- Price list",
    "Source: the visitor guide",
    "[^1]: The visitor guide, second edition.",
    "[1] https://example.org/prices",
    "Works cited\nLee, Anna. Museums of the North. Oslo, 2020.",
]
REFUSALS = [
    "The context does not say whether dogs are allowed.",
    "I don't know.",
    "I'm sorry, but I cannot answer that from the documents.",
    "The provided passages do not explicitly mention dogs, cats, or birds.",
    "Unfortunately, there is no information about dogs in the text. Please check the museum's website.",
    "Based on the provided context, it is not possible to determine this.",
    "Whether dogs are allowed is not specified in the documents.",
    "None of the passages mention pets, so I cannot say.",
    "I apologize, but I couldn't find any details on that.",
    "Unable to answer based on given passages.",
    "Not mentioned.",
    "Not found in the provided context.",
    "That isn't covered in the documents I have.",
    "Insufficient context to answer.",
    "抱歉，文档中没有提到这一点。",
]


def statements(text):
    return [claim.statement for claim in split_sentences(text)]


@pytest.mark.parametrize("mark", [*MARKS, "(Lee, 2020)"])
def test_a_citation_mark_is_no_part_of_the_claim(mark):
    assert statements(f"{OPENS} {mark}. It is old.") == [f"{OPENS}.", "It is old."]


@pytest.mark.parametrize("mark", MARKS)
def test_nor_is_one_after_the_full_stop(mark):
    assert statements(f"{OPENS}. {mark} It is old.") == [f"{OPENS}.", "It is old."]


@pytest.mark.parametrize("mark", ["¹", "²³", "¹,⁴", "<sup>1</sup>", " <sup>2, 3</sup>"])
@pytest.mark.parametrize("text", ["It opened in 1950{}. It grew{}.", "It opened in 1950.{} It grew.{}"])
def test_nor_is_a_raised_number(text, mark):
    assert statements(text.format(mark, mark)) == ["It opened in 1950.", "It grew."]


@given(st.sampled_from(MARKS), st.sampled_from(SOURCES), st.sampled_from(REFUSALS))
def test_what_claims_nothing_changes_no_score(mark, sources, refusal):
    scorer, said = (
        Scorer("lexical", kind="long", scores="ungrounded"),
        f"{OPENS}{{}}. Tickets cost 90 dollars.",
    )
    answers = said.format(""), f"{said.format(f' {mark}')}\n\n{refusal}\n\n{sources}"
    bare, full = (scorer.score("When?", best_guess=each, context=CONTEXT) for each in answers)
    assert [each.scores for each in full.sentences] == [each.scores for each in bare.sentences]


@pytest.mark.parametrize("refusal", REFUSALS)
def test_an_answer_that_only_declines_is_reported_as_such(refusal):
    result = Scorer("lexical", kind="long").score("Dogs?", best_guess=refusal, context=CONTEXT)
    assert (result.sentences, result.empty["ungrounded"]) == ([], "the answer only declines")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("The passage does not say, but dogs are allowed.", ["dogs are allowed."]),
        ("Although the text doesn't mention it, dogs are allowed.", ["dogs are allowed."]),
        ("I'm not sure; it may be 1950.", ["it may be 1950."]),
        ("Dogs are banned, and the context does not mention cats.", ["Dogs are banned"]),
        ("The cause of the fire is unknown.", None),
        ("I'm sorry to say that it closed.", None),
        ("The museum does not provide lockers.", None),
        ("It was built (in 1950) for Olaf (a king).", None),
        ("The range is [1, 3].", None),
        ("It has 10³ seats on 40 km², dated with ¹⁴C.", None),
        ("Not in Paris.", None),
        ("**Paris**", ["Paris"]),
        ("# Paris", ["Paris"]),
        ("Paris:", None),
        ("**Paris**\n\nIt lies on the Seine.", ["Paris", "It lies on the Seine."]),
        ("## Answer\n**Lyon**", ["Lyon"]),
        ("## The mill closed in 1950\nIt was old.", ["The mill closed in 1950", "It was old."]),
        ("**Answer: Lyon**\nIt is old.", ["Answer: Lyon", "It is old."]),
        ("**Summary**\nIt is old.", ["It is old."]),
        ("## Early life\nHe was born.\n## Step 2: Mixing\nStir it.", ["He was born.", "Stir it."]),
        ("Sources:\n- Coal\n- Wind", ["Coal", "Wind"]),
        ("It is old.\n\nSources:\n[1] a.pdf\n\nIt is also big.", ["It is old.", "It is also big."]),
        ("```markdown\nIt closed.\n```python\nx = 1\n```\nIt was sold.\n```", ["It closed.", "It was sold."]),
        ("```\nIt closed. It was sold.\n```", ["It closed.", "It was sold."]),
        ("```text\nParis\n```", ["Paris"]),
        ("Run this now.\n```\npip install it\n```", ["Run this now."]),
        ("```\nSELECT name FROM users\n```", []),
    ],
)
def test_nothing_that_claims_is_dropped_for_its_looks(text, expected):
    assert statements(text) == ([text] if expected is None else expected)
    assert not only_declines(text)
