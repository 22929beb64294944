"""Final answers of several parts, in other languages, and in other words for yes."""

import pytest

from llm_uq import Scorer
from llm_uq.judging.match import matches
from llm_uq.kinds.choice import read_chosen_option
from llm_uq.kinds.reasoned import final_answer
from llm_uq.text.values import same_value


@pytest.mark.parametrize(
    ("reply", "right", "wrong"),
    [
        (r"The roots are \boxed{3} and \boxed{2}.", "2, 3", "2"),
        (r"So $\boxed{2}$, $\boxed{3}$, or $\boxed{-1}$.", "-1, 2, 3", "3, -1"),
        (r"\[ \boxed{2} \quad \text{and} \quad \boxed{3} \]", "3, 2", "3"),
        (r"Thus $x = \boxed{2}$ or $x = \boxed{3}$.", "3, 2", "3"),
        (r"Thus $y = \boxed{3}$ and $x = \boxed{2}$.", "x = 2, y = 3", "x = 3, y = 2"),
        ("(a) It is \\boxed{4}.\n\n(b) It is \\boxed{7}.", "(4, 7)", "(7, 4)"),
        (r"\boxed{1,000} and \boxed{2}", "1000, 2", "1, 0, 2"),
        (r"It is \boxed{\frac12} or \boxed{0.5}.", "0.5", "1"),
        (r"I get \boxed{41}. No, that is wrong: \boxed{42}.", "42", "41, 42"),
        (r"Not \boxed{41}, but \boxed{42}.", "42", "41, 42"),
        (r"\boxed{2(3)}", "6", "5"),
        (r"\boxed{(2)(3)}", "6", "5"),
        (r"\boxed{2\sqrt{9}}", "6", "5"),
        (r"\boxed{3(\frac{1}{2})}", "1.5", "3.5"),
        (r"\boxed{2\frac{1}{2}}", "2.5", "1"),
        (r"\boxed{\log_2(8)}", "3", "16"),
        (r"\boxed{R-r}", "-r+R", "0"),
        (r"\boxed{2\Omega}", r"\Omega+\Omega", r"2\omega"),
        (r"\boxed{R}", "R", "r"),
        (r"\boxed{1E9999999}", "1E9999999", "5"),
    ],
)
def test_values(reply, right, wrong):
    found = final_answer("Solve it.", reply)
    assert (same_value(found, right), same_value(found, wrong)) == (True, False)


PLANETS = ["火星", "金星", "木星", "土星"]


@pytest.mark.parametrize(
    "reply",
    [
        *(
            "正确选项为C",
            "故选C。",
            "火星和金星都比较小，所以答案应该是C。",
            "【答案】C",
            "Ｃ",
            "答案是（Ｃ）",
        ),
        *(
            "A不对，B也不对，应选C",
            "C选项正确",
            "本题选C，A和B都太小。",
            "A项错误，C项正确，D项错误。",
            "正解はCです。",
            "Cが正しいです。",
            "정답은 C입니다.",
            "C가 맞습니다.",
        ),
        *("Правильный вариант — C.", "La bonne réponse est la C.", "La opción correcta es la C."),
        *(
            "Richtig ist C.",
            "A alternativa correta é a letra C.",
            "Het juiste antwoord is C.",
            "Doğru cevap C.",
        ),
        *("الإجابة الصحيحة هي C", "सही उत्तर C है।", "Đáp án đúng là C."),
    ],
)
def test_an_option_is_chosen_in_other_languages(reply):
    assert read_chosen_option(reply, PLANETS) == "C"


@pytest.mark.parametrize(
    "reply", ["答案是A或C。", "C选项不正确", "Cではない。", "Die Antwort ist nicht C.", "我不知道"]
)
def test_or_is_not(reply):
    assert read_chosen_option(reply, PLANETS) is None


@pytest.mark.parametrize(
    ("answer", "truth"),
    [("Yes", True), ("No, it is hot.", False), ("That is true.", True), ("That is not true.", False)],
)
def test_yes_matches_true(answer, truth):
    assert [matches("Is it cold?", answer, [str(each)]) for each in (truth, not truth)] == [True, False]
    assert Scorer("lexical").score("Cold?", ["Yes", "True", "No", "False."]).clusters == [
        ["Yes", "True"],
        ["No", "False."],
    ]
