import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.lexical import LexicalEntailer

CAPITAL = "What is the capital of Colombia?"


def clusters(question, *samples):
    return len(Scorer("lexical").score(question, samples).clusters)


@pytest.mark.parametrize(
    "case",
    [
        (CAPITAL, "Bogotá", "the BOGOTA!", "The capital of Colombia is Bogota."),
        (CAPITAL, "It is Bogota. Many people live there, high in the Andes.", "Bogota"),
        ("How many?", "4", "four", "It is 4.0"),
        (
            CAPITAL,
            "Bogota [1].",
            "**Bogota** [2][3]",
            "Based on the provided documents, it is Bogota【4†source】.",
        ),
        ("How much?", "1/2", "0.5", "a half"),
        ("한국의 수도는 어디입니까?", "서울", "서울입니다."),
        ("Who?", "Albert Einstein", "Einstein"),
        ("Is it?", "Yes, it is large.", "Yes."),
        ("Which is older, Oslo or Bergen?", "Oslo", "Oslo is older than Bergen, by decades."),
        ("中国的首都是哪里？", "北京", "中国的首都是北京。"),
        ("เมืองหลวงของไทยคืออะไร", "กรุงเทพ", "เมืองหลวงของไทยคือกรุงเทพ"),
    ],
)
def test_one_meaning_makes_one_cluster(case):
    assert clusters(*case) == 1


@pytest.mark.parametrize(
    "case",
    [
        (CAPITAL, "The capital of Colombia is Bogota.", "The capital of Colombia is Cali."),
        (CAPITAL, "It is Bogota.", "It isn't Bogota.", "", "I don't know."),
        ("When?", "It opened to great acclaim in 1987.", "It opened to great acclaim in 1988."),
        ("How cold?", "-5", "5", "0.5", "50"),
        *[
            (CAPITAL, f"{opening} Bogota.", f"{opening} Cali.")
            for opening in (
                "Great question! It is",
                "Based on the provided documents, the capital is",
                "Thanks for contacting the Acme travel desk today. It is",
                "Geography fans everywhere love trivia about capitals. It is",
            )
        ],
        ("What?", "**-5**", "**5**", "3/4", "4/3", "(2,4)", "(4,2)", "1 - x", "1 + x"),
        ("哪里？", "北京市", "南京市", "是", "不是"),
        ("Who?", "John Smith", "John Jones"),
        ("Is it?", "Yes, it is large.", "No, it is large."),
        ("Which is older, Oslo or Bergen?", "Oslo is older than Bergen.", "Bergen is older than Oslo."),
        ("Which?", "A", "B", "C++", "C#", "+", "?"),
        ("中国的首都是哪里？", "中国的首都是北京。", "中国的首都是南京。"),
        ("भारत की राजधानी क्या है?", "दिल्ली", "मुंबई"),
    ],
)
def test_different_meanings_stay_apart(case):
    assert clusters(*case) == len(case) - 1


@given(st.text(), st.text(), st.text())
def test_any_texts_give_probabilities(question, premise, hypothesis):
    (relation,) = LexicalEntailer().classify([Pair(question, premise, hypothesis)])
    assert min(relation.probabilities) >= 0
    assert np.sum(relation.probabilities) == pytest.approx(1)


def test_another_language_gets_one_warning(caplog):
    scorer = Scorer("lexical")
    scorer.score("What does π stand for in Le Monde?", ["a", "b"])
    assert not caplog.messages
    for question in ("Was ist die Hauptstadt?", "Какая столица России?"):
        scorer.score(question, ["a", "b"])
    assert ["made for English" in message for message in caplog.messages] == [True]
