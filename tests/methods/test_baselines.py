"""The baselines, against values that lm-polygraph 0.7.0 gave for the same inputs, or derived ones."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Evidence, Scorer, load_run
from llm_uq.methods.baselines import rouge_l
from llm_uq.methods.calculator import Calculator
from llm_uq.recipe.token_evidence import TokenPairs
from llm_uq.records import Answer, Answers
from tests.support.command import llm_uq, table
from tests.support.data import ROOT

LOGPROBS = [[-0.2, -1.5, -0.1], [-0.7, -0.3], [-2.0, -0.4, -0.9]]
SIMILARITY = [[0.9, 0.2, 1.0], [0.5, 0.75], [0.1, 0.6, 0.99]]
BETWEEN = np.array([[1, 0.8, 0.1], [0.8, 1, 0.3], [0.1, 0.3, 1]])
STATES = np.array([[1.0, 2.0, 0.5, -1.0], [0.9, 2.2, 0.4, -1.1], [-3.0, 0.5, 2.0, 1.0]])


def values(keys, **inputs):
    evidence = Evidence(**{"question": "Q?", "samples": ["a", "b", "c"], "answer": "a"} | inputs)
    return Calculator(keys, 0.3, ROOT).compute([evidence])[0].values


def test_sar_and_eigenscore_equal_lm_polygraphs():
    relevance = [[1 - each for each in tokens] for tokens in SIMILARITY]
    centred = STATES - STATES.mean(axis=1, keepdims=True)
    found = values(
        ["token_sar", "sar", "eigenscore"],
        token_logprobs=LOGPROBS,
        tokens=[["x"] * len(each) for each in LOGPROBS],
        sample_relevance=relevance,
        answer_token_logprobs=LOGPROBS[0],
        answer_tokens=["x"] * 3,
        answer_relevance=relevance[0],
        entailment=np.stack([BETWEEN, 1 - BETWEEN, 0 * BETWEEN], axis=-1),
        state_products=centred @ centred.T,
    )
    assert found == pytest.approx(
        {"token_sar": 1.35555556, "sar": -5.68568963, "eigenscore": 0.15155664}, abs=1e-6
    )


def test_ccp_sets_a_token_against_the_rivals_that_contradict_it():
    chances = {"Oslo": 0.5, " Oslo.": 0.1, "Bergen": 0.2, "The": 0.1, "Maybe": 0.05}
    answer = Answer(
        "Oslo",
        [math.log(0.5)],
        tokens=["Oslo"],
        rivals=[list(map(math.log, chances.values()))],
        rival_tokens=[list(chances)],
    )
    pairs = TokenPairs(Answers([], best_guess=answer), frozenset({"rival_relations"}), 5)
    entails, neutral, contradicts = np.eye(3)
    # Bergen contradicts in one direction. Maybe entails in one and contradicts in the other, which is
    # neutral.
    said = {"BergenOslo": contradicts, "OsloMaybe": entails, "MaybeOslo": contradicts}
    known = {pair: said.get(pair[0][1:] + pair[1][1:], neutral) for pair in pairs.wanted()}
    relations = pairs.add_to(Evidence(question="", samples=[], answer=""), known).rival_relations
    inputs = {
        "answer_token_logprobs": answer.logprobs,
        "rivals": answer.rivals,
        "rival_tokens": answer.rival_tokens,
    }
    assert values(["ccp"], rival_relations=relations, **inputs)["ccp"] == pytest.approx(-0.6 / 0.8)


def longest_common(a, b):
    if not (a and b):
        return 0
    if a[0] == b[0]:
        return 1 + longest_common(a[1:], b[1:])
    return max(longest_common(a[1:], b), longest_common(a, b[1:]))


@given(*[st.lists(st.sampled_from("abc"), min_size=1, max_size=7)] * 2)
def test_rouge_l_follows_its_definition(a, b):
    assert rouge_l(" ".join(a), " ".join(b)) == pytest.approx(2 * longest_common(a, b) / (len(a) + len(b)))


def test_length_and_snne():
    found = Scorer("lexical", scores="length,snne").score("Q?", ["The red box.", "the box", "Blue"])
    rows = [[1, 0.8, 0], [0.8, 1, 0], [0, 0, 1]]
    assert found.scores == pytest.approx({"length": 3, "snne": -np.log(np.exp(rows).sum(axis=1)).mean()})


def test_a_token_without_which_nothing_changes_has_no_weight():
    tokens = [("It", -3.0), (" is", -2.0), (" Oslo", -0.5), ("<|end|>", -9.0)]
    listed = {"content": [{"token": text, "logprob": logprob} for text, logprob in tokens]}
    choice = {"message": {"role": "assistant", "content": "It is Oslo"}, "logprobs": listed}
    assert Scorer("lexical", scores="token_sar").score("Which city?", best_guess=choice)["token_sar"] == 0.5


def test_a_run_gives_the_reason_for_each_baseline_that_it_cannot_have(configure, server, tmp_path):
    llm_uq("run", configure(server.url))
    bought = len(server.requests)
    llm_uq("run", tmp_path / "run", "--scores", "dse,baselines")
    assert len(server.requests) == bought
    assert table(tmp_path / "run")[["length", "token_sar", "sar", "snne"]].notna().all(axis=None)
    notes = table(tmp_path / "run", "auroc").set_index("method").note
    assert "rivals" in notes["ccp"] and "transformers" in notes["eigenscore"]
    assert load_run(tmp_path / "run").ccp.isna().all()
