"""Numbers, dates and formulas are compared by value."""

import builtins
import datetime
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from llm_uq.text import algebra
from llm_uq.text.values import read_value, same_value

SAME = [
    [
        "1234567.5",
        "1,234,567.50",
        "1.234.567,5",
        "1 234 567,5",
        "1'234'567.5",
        "12,34,567.5",
        r"1{,}234{,}567.5",
    ],
    [
        "1000",
        "$1,000",
        "1\u202f000 €",
        "one thousand",
        "1e3",
        r"1 \times 10^{3}",
        "10^3",
        "1k",
        r"\$1,\!000",
    ],
    [
        "-5",
        "**-5**",
        "−5",
        "–5",
        "-$5",
        "$-5",
        r"\boxed{-5}",
        "minus five",
        "x = -5",
        "2 - 7",
        "-5.",
        "-5 °C",
    ],
    [
        "0.5",
        "1/2",
        r"\frac12",
        r"$\dfrac{1}{2}$",
        "a half",
        "one half",
        "½",
        "50%",
        r"50\%",
        "0,5",
        ".5",
        "2^{-1}",
    ],
    ["2.5", "2 1/2", r"2\frac{1}{2}", "two and a half", "2½ hours", r"2.5 \text{ hours}"],
    ["33", "thirty-three", "33 rolls", "33.00", "about 33", "３３"],
    ["90", r"90^\circ", "90°", "90 degrees"],
    [r"2\sqrt{3}", r"\sqrt{12}", "2*sqrt(3)", "2√3", "3.4641"],
    [r"\frac{\pi}{2}", "pi/2", "π/2"],
    ["(x+1)^2", "x^2 + 2x + 1", "1 + 2*x + x**2", "y = x² + 2x + 1"],
    ["(2, 4)", "(2,4)", r"\left( 2, \frac{8}{2} \right)"],
    ["1, 2", "2 and 1", r"\{2, 1\}", "x = 1 or x = 2"],
    [r"1 \pm \sqrt{2}", r"1 - \sqrt2, 1 + \sqrt2"],
    [r"(-\infty, 2]", r"x \in (-\infty,2]"],
    ["2x + 4y = 6", "x + 2y - 3 = 0"],
    ["x > 3", "3 < x"],
    ["3 + 4i", "4i+3"],
    [
        "05/01/2021",
        "May 1, 2021",
        "2021-05-01",
        "1 May 2021",
        "Saturday, May 1st 2021",
        "01.05.2021",
        "2021年5月1日",
    ],
    ["3:30 pm", "15:30", "3:30 P.M."],
    ["Yes", "yes.", "**True**"],
    ["9**9**9", "9^{9^9}", "9^9^9"],
]
DIFFERENT = [
    *[
        ("5", "-5"),
        ("3/4", "4/3"),
        ("3/4", "3"),
        ("(2,4)", "(4,2)"),
        ("(1, 2]", "(1, 2)"),
        ("1 - x", "1 + x"),
    ],
    *[(r"2\sqrt{3}", r"3\sqrt{2}"), ("12:00", "1:00"), ("3 am", "3 pm"), ("50%", "0.5%"), ("5 m", "5 km")],
    *[
        ("05/01/2021", "01/05/2021"),
        ("May 1, 2021", "May 1, 2020"),
        ("1,5", "15"),
        ("0.33", "1/3"),
        ("Yes", "No"),
    ],
    *[
        ("2^{100}", "2^{100}+1"),
        ("5", "5 million"),
        ("x", "y"),
        ("1:2", "2:1"),
        ("x > 3", "x < 3"),
    ],
    ("9**9**9", "9**9**8"),
]


@pytest.mark.parametrize("spellings", SAME, ids=lambda spellings: spellings[0])
def test_one_value_in_many_spellings(spellings):
    assert [
        text for text in spellings if not (same_value(spellings[0], text) and same_value(text, spellings[0]))
    ] == []


@pytest.mark.parametrize(("first", "second"), DIFFERENT)
def test_different_values_differ(first, second):
    assert same_value(first, second) is same_value(second, first) is False


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("7", "Paris"),
        ("5 apples", "5 fruits"),
        ("12 km", "7.5 miles"),
        ("1976", "4 July 1976"),
        ("1, 2", "2, 1"),
    ],
)
def test_what_may_be_the_same_is_left_open(first, second):
    assert same_value(first, second) is same_value(second, first) is None


@pytest.mark.parametrize(
    "text", ["Paris", "Apollo 11", "1939-1945", "5 or more", "One Direction", "New York", "UK"]
)
def test_other_text_is_no_value(text):
    assert read_value(text) is None


@given(st.fractions(-(10**9), 10**9, max_denominator=999), st.fractions(-9, 9, max_denominator=9))
def test_fractions_compare_as_python_does(first, second):
    written = rf"\frac{{{first.numerator * 2}}}{{{first.denominator * 2}}}"
    assert same_value(str(first), written)
    assert same_value(str(first), str(second)) == (first == second)


@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'."]))
def test_separators_in_any_locale(cents, marks):
    written = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert read_value(written).value == Fraction(cents, 100)


@given(
    st.dates(datetime.date(1000, 1, 1)), st.sampled_from(["%m/%d/%Y", "%d.%m.%Y", "%d %B %Y", "%b %d, %Y"])
)
def test_dates_in_any_spelling(day, form):
    assert same_value(day.strftime(form), day.isoformat())


PIECES = [
    *"0129x+-*/^!(){}[],=.|: ",
    "99999999",
    r"\frac",
    r"\sqrt",
    r"\sin",
    r"\log_",
    r"\pi",
    "e",
    "**",
    "%",
    "<",
]


@settings(max_examples=400)
@given(*[st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=9)] * 2)
def test_any_texts_compare_the_same_both_ways(first, second):
    assert same_value(first, second) is same_value(second, first)


def test_nothing_reaches_eval_and_huge_values_are_not_worked_out(monkeypatch):
    assert same_value("x + 1.5", "1.5 + x")  # imports the parser
    for name in ("eval", "exec"):
        monkeypatch.setattr(builtins, name, lambda *_: pytest.fail("evaluated"))
    huge = [
        "9**9**9**9",
        "9^{999999999}",
        "999999999!",
        r"\sin(9^{99999999})",
        "(9^{9999})^{9999}",
        "1e999999999",
    ]
    with ThreadPoolExecutor(4) as threads:
        assert not any(threads.map(same_value, [*huge, "__import__('os')"], ["2.25 + y"] * 7))
    assert [algebra.evaluate_formula(algebra.as_latex(text)) for text in huge[:5]] == [None] * 5
