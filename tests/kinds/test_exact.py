"""Literals agree only if they are equal as written."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.metrics import roc_auc_score

from llm_uq import Scorer
from llm_uq.text.literals import literal_form
from tests.support.command import llm_uq, table
from tests.support.data import data, read_jsonl

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.text(max_size=4),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.tuples(inner)
        | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=6,
)


@given(VALUES, VALUES)
def test_literals_are_equal_as_their_reprs_are(first, second):
    assert literal_form(ascii(first)) == repr(first)
    assert (literal_form(repr(first)) == literal_form(repr(second))) == (repr(first) == repr(second))


@given(st.text("[](){}'\",:-1e. \n\\\0é"))
def test_any_text_has_a_form_that_is_its_own_or_none(text):
    form = literal_form(text)
    assert form is None or literal_form(form) == form


def test_a_literal_is_never_run(tmp_path):
    assert literal_form(f"[open({str(tmp_path / 'made')!r}, 'w')]") is None
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("answer", "samples", "kind", "dissent"),
    [
        ("'O'", ["'o'", '"O"', "'O '", "'O'"], "exact", 0.5),
        ("[1,2]", ["[1, 2]", "[2, 1]", "(1, 2)", "[1.0, 2]"], "exact", 0.75),
        ("0", ["[0]", "[0]", "'0'", "0"], "exact", 0.75),
        ("51", ["51.0", "51", "51.00", "52"], "short", 0.25),
        (json.dumps({"a": 1}), ['{"a": 1}'] * 4, "structured", 0),
    ],
)
def test_the_kind_is_recognised_from_the_replies(answer, samples, kind, dissent):
    result = Scorer("lexical").score("What does f() return?", samples, best_guess=answer)
    assert (result.kind, result["dissent"]) == (kind, dissent)


def test_the_named_kind_finds_the_answer_and_loads_no_model():
    samples = ["getUser", "It is `getUser`.", "```\ngetUser\n```", "getuser", "I don't know."]
    result = Scorer("no/such-model", kind="exact").score("Which method?", samples, best_guess="getUser")
    assert result.final_answers == ["getUser"] * 3 + ["getuser", None]


@pytest.mark.slow
def test_executed_answers_are_scored_as_by_string_equality_and_judged_as_by_running_them(tmp_path):
    path = data("executed/mixtral-8x7b_cruxeval.jsonl")
    llm_uq(
        "run",
        "--answers",
        path,
        "--entailment",
        "lexical",
        "--judge",
        "match",
        "--scores",
        "dissent",
        "--out",
        tmp_path,
    )
    rows, scores = read_jsonl(path), table(tmp_path)
    wrong = [not row["correct"] for row in rows]
    by_equality = [sum(each != row["best_guess"] for each in row["samples"]) for row in rows]
    assert roc_auc_score(wrong, scores.dissent.fillna(1)) > roc_auc_score(wrong, by_equality) - 0.01
    assert ((scores.correct == 0) == wrong).mean() >= 0.98
