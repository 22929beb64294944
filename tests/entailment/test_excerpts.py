"""What an NLI model is shown of a long premise, and how its verdict is blended with word overlap."""

import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq.entailment.support.excerpts import SIZE, Pieces
from llm_uq.methods.part_scores import ungrounded

FILLER = "".join(f"Field {n} lay dry all summer. " for n in range(300))
JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
)


def test_evidence_that_is_spread_out_comes_together():
    premise = f"Ada was born in London. {FILLER}\n\nShe died of cancer in 1852. {FILLER}"
    (wide,) = Pieces(premise).views("Ada, of London, died of cancer.")
    assert "born in London" in wide.text and "died of cancer" in wide.text and len(wide.text) <= SIZE


def test_a_near_copy_also_meets_its_source_alone():
    views = Pieces(f"{FILLER}Ada was born in London in 1815.").views("Ada was born in London in 1851.")
    assert views[1].text == "Ada was born in London in 1815."


def test_json_is_put_into_words():
    premise = json.dumps({"name": "Rosa's", "parking": {"onStreet": False}})
    assert Pieces(premise).excerpt("There is parking on the street.", 0).text == "parking on Street: no."


@given(st.text() | JSON.map(json.dumps), st.text())
def test_any_premise_gives_a_view_whose_place_is_within_it(premise, sentence):
    views = Pieces(premise).views(sentence)
    assert views and all(0 <= view.span[0] <= view.span[1] <= len(premise) for view in views)


def test_the_model_decides_on_a_copy_and_counts_three_tenths_on_new_words():
    support = np.array([[[0.1, 0.8], [0.9, 0.0]]])
    assert ungrounded(support, np.array([[1.0, 0.0]])) == pytest.approx([0.9, 1 - 0.3 * 0.9])
