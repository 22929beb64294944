"""Different answers are never taken for the same, and a rule decides only where it is sure."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from llm_uq import Scorer, load_scores, rules
from llm_uq.judging.match import matches
from llm_uq.text.lists import lists_differ
from llm_uq.text.mentions import find_mentions
from llm_uq.text.sameness import same_answer
from tests.support import contrasts
from tests.support.command import llm_uq, table, write_config
from tests.support.data import ROOT, write_jsonl

scorer = Scorer("lexical", scores=["dse", "dissent"])
SEEDS = st.integers(0, 2**32)


def is_merged(pair):
    return len(scorer.score(pair.question, [pair.a, pair.b]).clusters) == 1


@settings(max_examples=25)
@given(SEEDS)
def test_the_rule_parts_different_values_and_match_agrees(seed):
    for pair in contrasts.generate(seed, 1, contrasts.OF_VALUES):
        assert (same_answer(pair.question, pair.a, pair.b) is False) is not pair.same, pair
        assert matches(pair.question, pair.a, [pair.b]) is pair.same, pair


@settings(max_examples=25)
@given(SEEDS)
def test_lists_differ_in_an_item_or_in_an_order_that_is_asked_for(seed):
    for pair in contrasts.generate(seed, 1, contrasts.OF_LISTS):
        assert lists_differ(pair.question, pair.a, pair.b) is not pair.same, pair


@settings(max_examples=25)
@given(SEEDS)
def test_lexical_merges_a_generated_pair_only_if_it_is_the_same(seed):
    assert [pair for pair in contrasts.generate(seed, 1) if is_merged(pair) is not pair.same] == []


def test_lexical_on_hard_pairs():
    lines = (ROOT / "tests/contrasts.jsonl").read_text(encoding="utf-8").splitlines()
    pairs = [contrasts.Contrast(**json.loads(line)) for line in lines]
    assert [pair for pair in pairs if is_merged(pair) and not pair.same] == []
    assert sum(pair.same and not is_merged(pair) for pair in pairs) <= 3


@pytest.mark.parametrize(
    ("question", "first", "second"),
    [
        ("When?", "Before 5 PM", "5 PM"),
        ("How much?", "It rose by 2%.", "It rose to 2%."),
        ("Which?", "Python 3.10", "Python 3.1"),
        ("When?", "The 1990s", "1990"),
        ("When?", "Nineteen eighty-four", "1984"),
        ("How many?", "5 apples", "5 oranges"),
        ("Where is it?", "Springfield, Illinois, USA", "Springfield, Illinois"),
        ("Who?", "The USA and France", "The United States and France"),
        (
            "Who hosted Miss USA and The Price Is Right?",
            "Barker",
            "Barker hosted Miss USA and The Price Is Right.",
        ),
        ("What is 2 times 3?", "It is 2 * 3.", "It is 6."),
        ("Which?", "It holds if x > 5.", "It does not hold if x < 5."),
    ],
)
def test_the_rule_leaves_doubtful_pairs_to_the_model(question, first, second):
    assert same_answer(question, first, second) is same_answer(question, second, first) is None


PIECES = [
    *"015 .,:-/$%°",
    " km",
    " PM",
    "M",
    " and ",
    "half an ",
    "two ",
    "May ",
    " BC",
    "over ",
    "\n",
    "e99",
    "ſ",
]
TEXTS = st.lists(st.sampled_from(PIECES), max_size=10).map("".join) | st.text(max_size=12)


@settings(max_examples=300)
@given(st.sampled_from(["", "Sort them."]), TEXTS, TEXTS)
def test_any_texts_compare_the_same_both_ways(question, first, second):
    assert same_answer(question, first, second) is same_answer(question, second, first)
    assert same_answer(question, first, first) is not False
    assert all(each.text for each in find_mentions(first).values)


def test_a_vague_answer_joins_no_two_that_differ():
    assert scorer.score("What is the dose?", ["5", "5 mg", "5 g"]).clusters == [["5", "5 mg"], ["5 g"]]


@pytest.mark.parametrize("entailment_only", [False, True])
def test_the_papers_switch_leaves_values_to_the_backend(deberta, tmp_path, entailment_only):
    row = {"question": "What is the dose?", "samples": ["0.5 g"] * 2, "best_guess": "500 mg"}
    settings = {"answers": str(write_jsonl(tmp_path / "a.jsonl", [row])), "entailment": str(deberta)}
    llm_uq("run", write_config(tmp_path / "c.yaml", out="run", entailment_only=entailment_only, **settings))
    assert bool(table(tmp_path / "run").disagreement[0] == 0) is not entailment_only


@pytest.mark.parametrize(
    ("question", "first", "second"),
    [
        ("Which gate?", "Gate 12A", "Gate 12B"),
        ("What does it lack?", "Vitamin A is what it lacks.", "Vitamin K is what it lacks."),
        ("Name the planets, nearest first.", "Mercury, Venus, Earth", "Venus, Mercury, Earth"),
        ("Give the colours from left to right.", "Green, white, red", "Red, white, green"),
    ],
)
def test_a_letter_or_an_order_sets_answers_apart(question, first, second):
    assert len(scorer.score(question, [first, second]).clusters) == 2


@pytest.mark.parametrize(
    "title", ["I Can't Help Myself", "I Don't Know How to Love Him", "The author is unknown."]
)
def test_a_title_that_looks_like_a_refusal_is_an_answer(title):
    assert scorer.score("Which?", [title] * 4, best_guess=title).scores == {"dse": 0, "dissent": 0}


@pytest.mark.parametrize("refusal", ["I Don't Know", "I can't help with that.", "The answer is unknown."])
def test_a_refusal_still_agrees_with_nothing(refusal):
    assert scorer.score("Which?", [refusal] * 4, best_guess=refusal)["dissent"] == 1


def test_a_worked_answer_keeps_its_order_if_the_question_asks_for_one(tmp_path):
    samples = [f"The answer is {order}." for order in ("3, 2, 1", "2, 1, 3", "1, 3, 2", "3, 1, 2")]
    row = {"question": "Sort 3, 1, 2 in ascending order.", "references": ["1, 2, 3"], "samples": samples}
    path = write_jsonl(tmp_path / "a.jsonl", [row])
    llm_uq(
        "run", "--answers", path, "--kind", "reasoned", "--entailment", "lexical", "--out", tmp_path / "run"
    )
    assert table(tmp_path / "run")[["correct", "num_clusters"]].values.tolist() == [[0, 4]]


@pytest.mark.parametrize(
    ("ours", "theirs", "dissent"),
    [
        ("3 PM", "15:00", 0),
        ("3 PM", "3 AM", 1),
        ("3:00", "3 PM", 1),
        ("$2.4M", "2.4 million dollars", 0),
        ("$2.4M", "$2.4B", 1),
        ("the ferry leaves at 3 PM", "the ferry leaves at 15:00", 0),
        ("Spain beat them and Italy lost", "Italy beat them and Spain won", 1),
    ],
)
def test_fields_compare_by_value(ours, theirs, dissent):
    found = Scorer("lexical").score(
        "Fill it in.", [json.dumps({"a": theirs})] * 2, best_guess=json.dumps({"a": ours})
    )
    assert found["field_dissent"] == dissent


def sentences(answer, context):
    found = Scorer("lexical", kind="long", scores="ungrounded").score(
        "Q?", best_guess=answer, context=context
    )
    return {each.text: each.doubtful for each in found.sentences}


def test_sentences_compare_by_value():
    context = "The ferry leaves at 3 PM. The firm earned $2.4M."
    assert list(sentences("The ferry leaves at 15:00. The firm earned $2.4B.", context).values()) == [
        False,
        True,
    ]
    assert list(sentences("The ferry leaves at 3 AM. The firm earned $2.4M.", context).values()) == [
        True,
        False,
    ]


def test_an_invented_sentence_is_doubtful_whatever_stands_beside_it():
    copied = "Veldra is a town on the coast. The mayor of Veldra is Ina Holt."
    assert list(sentences(f"{copied} Dragons guard its harbour.", copied).values()) == [False, False, True]


@pytest.mark.parametrize("marks", ['""', "“”"])
def test_a_sentence_may_end_inside_quotation_marks(marks):
    said = f"She said {marks[0]}We open in May.{marks[1]}"
    assert sentences(f"{said} The firm has 12 shops.", said) == {said: False, "The firm has 12 shops.": True}


def test_scores_of_an_earlier_release_stand_until_the_new_pairs_are_read(
    deberta, tmp_path, monkeypatch, caplog
):
    row = {
        "question": "Which?",
        "references": ["x"],
        "samples": ["I Can't Help Myself", "Baby Love", "Reflections"],
    }
    folder = tmp_path / "run"
    with monkeypatch.context() as earlier:  # it took the title for a refusal, and asked for none of its pairs
        earlier.setitem(rules.VERSIONS, "scores", rules.VERSIONS["scores"] - 1)
        earlier.setattr("llm_uq.kinds.absence._refuses", lambda text, kind: "Help" in text)
        llm_uq(
            "run",
            "--answers",
            write_jsonl(tmp_path / "a.jsonl", [row]),
            "--entailment",
            deberta,
            "--out",
            folder,
        )
    written = table(folder).u_eigv[0]
    assert load_scores(folder).u_eigv[0] == pytest.approx(written)
    assert "keep the scores that they had under other rules" in caplog.text
    assert "other rules" in llm_uq("calibrate", folder, status=2).stderr
    llm_uq("run", folder)
    caplog.clear()
    assert load_scores(folder).u_eigv[0] != pytest.approx(written) and not caplog.text
