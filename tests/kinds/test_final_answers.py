"""Finding the final answer, and the chosen option, however a model writes it."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks import final_answers
from llm_uq.kinds.choice import options_of, read_chosen_option
from llm_uq.kinds.reasoned import final_answer
from llm_uq.records import Question
from llm_uq.text.values import same_value
from tests.support.data import data

ROLLS = "A baker fills 6 trays with 8 rolls each and sells 15. How many rolls remain?"
WORKING = "The baker makes 6 x 8 = 48 rolls. Then 15 go.\n"
PLANETS = ["Jupiter", "Mars", "Venus", "The Earth"]


@pytest.mark.parametrize(
    "ending",
    [
        r"$\boxed{33}$",
        r"\[ \boxed{\text{33 rolls}} \]",
        "#### 33",
        "So the answer is 33.",
        "**Answer:** 33",
        "**Final Answer: 33 rolls**",
        "### Final Answer\n\nThe baker has **33** rolls left from the 6 trays.",
        "Final answer:\n$$33$$",
        "A: 33",
        '```json\n{"steps": 2, "answer": "33"}\n```',
        '{"final_answer": 33, "confidence": 0.9}',
        "<answer>33</answer>",
        "That leaves **33 rolls** after selling 15.",
        "So 48 - 15 = 33 rolls remain.",
        "Therefore, 33 rolls remain after the sale of 15.",
        "The baker has thirty-three rolls left.",
        "The baker has 33 rolls left (48 - 15).\n\nI hope this helps! Let me know if you have any other "
        "questions.",
        "The answer is 63. Wait, I added. The answer is 33.",
        r"\boxed{63} Oh, that is wrong. Final answer: 33",
        r"\boxed{33}. I checked that the answer is correct.",
        "The answer is 33, not 63.",
        "The answer is 33 because 48 - 15 = 33. A common wrong answer is 63.",
        "The answer is 33.\n\nQ: And 2 + 2?\nA: The answer is 4.",
        "#### Step 2\nSubtract: 48 - 15 = 33\n#### Conclusion\nThere are 33 rolls.",
        "Die Antwort ist 33.",
        "答案是33个。",
    ],
)
def test_the_final_answer_is_found(ending):
    assert same_value(final_answer(ROLLS, WORKING + ending) or "", "33")


@pytest.mark.parametrize(
    ("question", "reply", "expected"),
    [
        ("Who wrote Emma?", "She lived in the 1800s.\nAnswer: Jane Austen", "Jane Austen"),
        ("Which mission landed first?", "It was in 1969. So the answer is Apollo 11.", "Apollo 11"),
        ("Who is tallest?", "Ann beats Bob. Therefore, **Ann** is.", "Ann"),
        ("Is 7 prime?", "It has 2 divisors. The answer is yes, it is.", "yes"),
        ("What is the date tomorrow?", "Today is 04/30/2021. So tomorrow is 05/01/2021.", "05/01/2021"),
        ("Simplify it.", r"We expand. So the result is $\frac{x+1}{2}$.", r"\frac{x+1}{2}"),
        ("Capital of Peru?", "Great question! It is Lima.", "It is Lima"),
    ],
)
def test_answers_of_other_types(question, reply, expected):
    assert final_answer(question, reply) == expected


@pytest.mark.parametrize(
    ("reply", "cut_off"),
    [
        ("", False),
        (WORKING + "Next we take 48 and", False),
        (WORKING + "I cannot determine how many remain.", False),
        (WORKING + "This is a hard problem.", False),
        (WORKING, True),
        (WORKING + "The answer is 3", True),
        (WORKING + r"\boxed{3", True),
    ],
)
def test_a_reply_without_a_final_answer_is_given_none(reply, cut_off):
    assert final_answer(ROLLS, reply, cut_off) is None


@pytest.mark.parametrize(
    ("reply", "letter"),
    [
        *[
            (text, "A")
            for text in ("A", "(a)", "**A.** Jupiter", "Jupiter", "The answer is A.", "A is correct.")
        ],
        ("The largest planet is Jupiter.", "A"),
        ("Jupiter is larger than Mars.", "A"),
        ("The answer is B, Mars, a red planet.", "B"),
        ("The answer is B. A is a common trap.", "B"),
        ("A red planet such as Mars fits.", "B"),
        ("The answer is a planet called Venus.", "C"),
        ("It is not B, the answer is D", "D"),
        ("It isn't Venus. It must be Earth.", "D"),
        (r"\boxed{\text{(C)}}", "C"),
        ('{"answer": "c"}', "C"),
        ("I would choose option B.", "B"),
        ("A. Too big.\nB. Too red.\nC. Fits.\n\nSo the best option is C.", "C"),
        ("The answer is (A). Wait, no. The answer is (D).", "D"),
        ("B) Mars\n\nJupiter is a gas giant, and Venus is hot.", "B"),
        ("A planet is large.", None),
        ("The answer is A or B.", None),
        ("Jupiter or Mars.", None),
        ("A. Too big.\nB. Too red.\nC. Too hot.\nD. Too wet.", None),
        ("The answer is (F).", None),
        ("I don't know.", None),
    ],
)
def test_the_chosen_option(reply, letter):
    assert read_chosen_option(reply, PLANETS) == letter


@pytest.mark.parametrize(
    "text", ["Which?\nA. red\nB. blue\nAnswer:", "Which? (A) red (B) blue", "Pick.\na) red\nb) blue"]
)
def test_options_are_found_in_the_questions_text(text):
    assert list(options_of(Question("", text))) == ["red", "blue"]


MARKS = [
    "answer is ",
    "Answer:",
    r"\boxed{",
    "}",
    "####",
    "\n",
    "A",
    "(B)",
    " ",
    "**",
    "3",
    "-",
    ".",
    "$",
    "=",
    "Mars",
    '"',
]


@given(st.lists(st.sampled_from(MARKS), max_size=12).map("".join) | st.text(), st.booleans())
def test_any_reply_gives_an_answer_or_none(reply, cut_off):
    assert read_chosen_option(reply, PLANETS, cut_off) in (None, *"ABCD")
    assert final_answer(ROLLS, reply, cut_off) != ""


@pytest.mark.parametrize(("task", "share"), [(final_answers.gsm8k, 0.995), (final_answers.mmlu_pro, 0.99)])
def test_recorded_replies_are_read_as_their_authors_read_them(task, share):
    data("reasoned")
    verdicts = [agrees for agrees, _ in task()]
    assert sum(verdicts) >= share * len(verdicts) > 2000
