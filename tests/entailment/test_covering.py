"""Which sentences of a context an NLI model reads for a claim, and the score that comes of it."""

import json
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.entailment.support.covering import Covering
from llm_uq.methods.part_scores import ungrounded_by_covering
from tests.entailment.test_excerpts import FILLER, JSON
from tests.kinds.test_long_answers import plain_loop


def premises(context, claim, *most):
    return [each.text for each in Covering(context).premises(claim, *most)]


def test_each_premise_adds_the_sentence_with_most_new_words_in_the_contexts_order():
    born, died = "Ada was born in\nold London.", "Dr. Lovelace died of cancer in 1852."
    context, claim = f"{born} {FILLER}\n{died} She died young.", "Lovelace, of London, died of cancer."
    assert premises(context, claim) == [died, f"{born} {died}"]
    assert premises(context, claim, 1) == [died]


def test_false_and_null_values_that_a_claim_names_are_each_read_alone():
    context = json.dumps({"name": "Rosa's", "WiFi": False, "outdoorSeating": None, "music": False})
    shown = premises(context, "Rosa's has Wi-Fi and outdoor seating.")
    assert {"There is no wifi.", "Nothing is known about outdoor seating."} <= set(shown)
    assert not any("music" in each for each in shown)


@given(st.text() | JSON.map(json.dumps), st.text())
def test_any_context_gives_a_few_premises_whose_place_is_within_it(context, claim):
    found = Covering(context).premises(claim)
    assert 1 <= len(found) <= 7 and all(0 <= each.span[0] <= each.span[1] <= len(context) for each in found)


def test_a_changed_copy_is_doubtful_a_paraphrase_is_not_and_a_rules_verdict_stands():
    support = np.array([[[0.001, 0.998], [0.995, 0.001], [0.995, np.nan], [0, 1], [1, 0]]])
    found = ungrounded_by_covering(support, np.array([[1, 0.2, 0.2, np.nan, np.nan]]))
    assert (found[:3] > 0.5).tolist() == [True, False, False] and found[3:].tolist() == [1, 0]


@pytest.mark.parametrize("best_windows", [None, 3])
def test_a_scorer_gives_the_documented_formula_and_skips_a_lead_in(deberta, best_windows):
    first, second, claim = "The box is violet.", "That word is red.", "That word is violet."
    context = f"{first} It is amber. {second}"
    against, entailed, _ = plain_loop(deberta, [(first, claim), (f"{first} {second}", claim)]).max(axis=0)
    overlap = (
        1 - Scorer("lexical", scores="ungrounded").score("?", best_guess=claim, context=context)["ungrounded"]
    )
    log_odds = math.log(against / (1 - against)) - math.log(entailed / (1 - entailed))
    with Scorer(str(deberta), scores="ungrounded", kind="long", best_windows=best_windows) as scorer:
        result = scorer.score("?", best_guess=f"Here is a summary in 4 words:\n\n{claim}", context=context)
    assert [sentence.text for sentence in result.sentences] == [claim]
    assert result["ungrounded"] == pytest.approx(
        1 / (1 + math.exp(4 * overlap - 2.5 - 0.2 * log_odds)), abs=1e-4
    )
