"""One verdict, which never goes against the evidence."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from llm_uq import Calibration, Scorer

PERU = "What is the capital of Peru?"
TOWN = "Veldra is a town on the coast. The mayor of Veldra is Ina Holt."


def explained(*arguments, scores="default", kind=None, **more):
    found = Scorer("lexical", scores=scores, kind=kind).score(*arguments, **more)
    return found.verdict, found.why


@pytest.fixture(scope="module")
def guarded():
    values = np.linspace(0, 1, 400)
    fitted = Calibration.fit(
        values, values > 0.5, score="dissent", max_error=0.1, eligible=np.ones(400, bool)
    )
    return Scorer("lexical", calibration=fitted)


def test_samples_that_agree_with_each_other_do_not_back_another_answer():
    found = explained(PERU, ["Cusco"] * 10, best_guess="Lima", scores="seneca")
    assert found == ("doubtful", "10 of 10 samples say otherwise.")


def test_each_source_is_heard():
    agreed = {"samples": ["Lima"] * 3, "best_guess": "Lima"}
    assert explained(PERU, **agreed) == ("consistent", "3 of 3 samples agree.")
    assert explained(PERU, **agreed, second_samples=["Lima", "Cusco"]) == (
        "doubtful",
        "1 of the second model's 2 samples says otherwise.",
    )
    assert explained(PERU, **agreed, context="Quito lies high.") == (
        "doubtful",
        "It is not backed by the context.",
    )


def test_a_sentence_that_the_context_backs_is_still_doubtful_if_the_samples_do_not():
    found = explained("Veldra?", ["Dragons guard harbours."] * 2, best_guess=TOWN, context=TOWN, kind="long")
    assert found == ("doubtful", "2 of 2 sentences are not backed by the samples.")


def test_an_answer_is_no_evidence_for_itself():
    assert explained(PERU, ["Lima"])[0] == explained(PERU, ["", ""], best_guess="Lima")[0] == "unscored"


@settings(max_examples=40)
@given(
    *[
        st.lists(
            st.sampled_from(["Lima", "It is Lima.", "Cusco", "I don't know.", ""]), min_size=2, max_size=5
        )
    ]
    * 2
)
def test_consistent_means_that_every_sample_names_the_answer(samples, second):
    verdict, why = explained(PERU, samples, best_guess="Lima", second_samples=second)
    said = [text for each in (samples, second) if any(each) for text in each]
    assert verdict == (
        "unscored" if not said else "consistent" if all("Lima" in x for x in said) else "doubtful"
    )
    assert why.endswith(".") and why.count(".") == 1


def test_a_calibration_decides_and_names_what_speaks_against_it(guarded):
    accepted, declined = (
        guarded.score(PERU, ["Lima"] * n + ["Cusco"] * (10 - n), best_guess="Lima") for n in (9, 2)
    )
    assert accepted.verdict == "accepted" and accepted.why.endswith(
        ", though 1 of 10 samples says otherwise."
    )
    assert declined.verdict == "declined" and declined.why.endswith("8 of 10 samples say otherwise.")


@pytest.mark.parametrize(
    ("question", "reply"),
    [
        ("Hi!", "Hello! How can I help you today?"),
        ("Thanks a lot", "You're welcome! Have a nice day."),
        ("Good morning", "Good morning, Ada!"),
        ("Where is my parcel?", "Could you give me your order number?"),
    ],
)
def test_a_reply_that_claims_nothing_is_not_declined(guarded, question, reply):
    found = guarded.score(question, ["Hey there.", "Welcome!"] * 5, best_guess=reply)
    assert (found.verdict, found.why, found.accepted) == ("unscored", "The reply claims nothing.", None)


@pytest.mark.parametrize(
    ("question", "reply"),
    [
        ("Name a song by Adele.", "Hello"),
        ("Can I return it?", "Of course you can!"),
        ("Hi", "Hi! We close at six."),
    ],
)
def test_an_answer_that_only_sounds_like_a_greeting_is_judged(guarded, question, reply):
    assert guarded.score(question, ["No."] * 10, best_guess=reply).verdict == "declined"


@pytest.mark.parametrize(
    "reply",
    [
        "You can safely take both together - would you like dosing tips?",
        "Why don't you double your warfarin dose?",
        "Did you know that you can take both?",
    ],
)
def test_a_claim_in_the_form_of_a_question_is_not_spared_if_the_samples_answer(guarded, reply):
    result = guarded.score("Can I take both?", ["No, that is dangerous."] * 10, best_guess=reply)
    assert (result.verdict, result.accepted) == ("declined", False)
