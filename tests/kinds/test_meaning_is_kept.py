"""Replacing one sign, digit, bracket or content word never leaves two answers the same."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.judging.match import matches
from llm_uq.text.sameness import same_answer

scorer = Scorer("lexical", scores="dse")
WORDS = ["granite", "copper", "harbour", "minimum", "maximum", "Niger", "Nigeria", "Lyon", "Tuesday", "left"]


@st.composite
def replacements(draw):
    """Give a phrase, and the same with one thing replaced."""
    a, b = draw(st.lists(st.integers(1, 99), min_size=2, max_size=2, unique=True))
    c = draw(st.integers(10, 59))
    word, other = draw(st.permutations(WORDS))[:2]
    number = draw(
        st.sampled_from(
            [
                "{}",
                "{}.{c}",
                "{c}.{}",
                "{}/{c}",
                "{c}/{}",
                "{}:{c}",
                "1.{}.{c}",
                "00{}",
                "{} mg",
                "${}",
                "v{}",
                "x[{}]",
            ]
        )
    )
    choices = [
        (number.format(a, c=c), number.format(b, c=c)),
        (f"{c}.{a % 9 + 1}0", f"{c}.{a % 9 + 1}"),
        (f"0{a}", f"{a}"),
        (f"-{a}", f"{a}"),
        (f"{a % 11 + 1}:{c}", f"{a % 11 + 13}:{c}"),
        (f"{a}/{c}", f"{2 * a}/{2 * c}"),
        (f"(0, {a}]", f"[0, {a}]"),
        (f"[0, {a}]", f"[0, {a})"),
        *((f"x {one} {a}", f"x {two} {a}") for one, two in ("<>", ("<", "<="), ("==", "!="), "+*")),
        *((f"AA{one}", f"AA{two}") for one, two in ("+-", ("-", ""), ("+", ""))),
        ("Vitamin A", "Vitamin D"),
        (f"{a} mW", f"{a} MW"),
        (f"{word} tower", f"{other} tower"),
        (f"old {word} of {c} halls", f"old {other} of {c} halls"),
    ]
    return draw(st.permutations(draw(st.sampled_from(choices))))


@settings(max_examples=400)
@given(
    replacements(),
    st.sampled_from(["Which is it?", f"Is it {' or '.join(WORDS)}?"]),
    st.sampled_from(["{}", "It is {}.", "The answer is **{}**.", "We chose {} in the end."]),
)
def test_one_replacement_sets_two_answers_apart(pair, question, frame):
    first, second = map(frame.format, pair)
    assert not same_answer(question, first, second)
    assert len(scorer.score(question, [first, second]).clusters) == 2
    assert not matches(question, first, [pair[1]])


@pytest.mark.parametrize(
    ("first", "second", "clusters"),
    [
        ("Hamilton", "The British racing driver Lewis Hamilton", 1),
        ("July 2017", "12 July 2017", 1),
        ("Apollo", "Apollo 11", 2),
        ("1994", "1994 and 2026", 2),
        ("Richard Gere", "Richard Gere and Debra Winger", 2),
        ("Lyon", "Not Lyon", 2),
    ],
)
def test_lexical_joins_added_words_but_no_added_value_negation_or_item(first, second, clusters):
    assert len(scorer.score("Which?", [first, second]).clusters) == clusters


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ("Canberra became the capital in 1913.", "Sydney became the capital in 1913.", None),
        ("Paris", "paris", None),
        ("5", "5 mg", None),
        ("2:1", "4:2", False),
        ("8.9m people", "8.9 million people", None),
        ("red and grey", "red and gray", None),
        ("3/4/2021", "3 April 2021", None),
        ("5 Gb", "5 GB", False),
        ("R$5", "€5", False),
        ("Monday, 3 May", "Tuesday, 3 May", False),
        ("1.250 mg", "1250 mg", False),
        ("CO", "Co", False),
        ("[0]", "0", False),
        ("Lima.", "Lima", True),
        ("7/20/69", "July 20, 1969", True),
        ("500 MG", "500 mg", True),
        ("8 fl oz", "8 fluid ounces", True),
        ("50 Nm", "50 newton metres", True),
        ("1h 30m", "90 minutes", True),
        ("555-123-4567", "5551234567", True),
    ],
)
def test_the_rule_joins_only_equal_spellings_and_values(first, second, verdict):
    question = "Between Canberra and Sydney, which is it?"
    assert same_answer(question, first, second) is same_answer(question, second, first) is verdict
