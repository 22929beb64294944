"""Replies whose answer is easy to misread, each with the clusters and the labels that a reader would give."""

import pytest

from llm_uq import Scorer
from llm_uq.generation.choices import read_given
from tests.support.command import llm_uq, table
from tests.support.data import ROOT

# For each file: its kind, and then each row's number of clusters and label.
EXPECTED = {
    "alias-shares-a-region": (None, [2, 2, 2], [0, 0, 0]),
    "answer-letter-a": (None, [3, 3, 3, 3], [0, 0, 0, 0]),
    "draft-and-final-code": ("code", [2, 2], [1, 1]),
    "end-tokens": (None, [1, 1], [1, 1]),
    "inequality-interval": ("reasoned", [2, 2], [1, 1]),
    "list-answers": (None, [4, 3], [0, 0]),
    "option-letters-in-other-scripts": (None, [2, 1, 1], [1, 1, 1]),
    "run-on": ("reasoned", [1, 1, 1], [1, 1, 1]),
    "versions-and-signs": (None, [2, 3], [0, 0]),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_clusters_and_labels(name, tmp_path):
    kind, clusters, labels = EXPECTED[name]
    path, flags = ROOT / f"tests/cases/{name}.jsonl", ["--kind", kind] if kind else []
    llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path, *flags)
    assert (table(tmp_path).num_clusters.tolist(), table(tmp_path).correct.tolist()) == (clusters, labels)


def choice(tokens, content=None, **message):
    listed = [{"token": text, "logprob": -(2.0**place)} for place, text in enumerate(tokens)]
    message |= {"role": "assistant", "content": "".join(tokens) if content is None else content}
    return {"message": message, "finish_reason": "stop", "logprobs": {"content": listed}}


@pytest.mark.parametrize(
    ("reply", "text", "logprobs"),
    [
        (choice(["Li", "ma", "</s>", "<pad>", "<pad>"]), "Lima", [-1, -2, -4]),
        (choice(["Lima", "<|im_end|>", "\n", "<|im_start|>", "user"]), "Lima", [-1, -2]),
        (choice(["Hm", " ", "end", "<|im_end|>"], "end", reasoning_content="Hm"), "end", [-4, -8]),
        (choice(["It is ", "</s>"]), "It is </s>", [-1, -2]),
        (choice(["a <s>", "b", "</s>"]), "a <s>b</s>", [-1, -2, -4]),
        (choice(["Let me", " see"], reasoning_content="Let me see"), "", None),
    ],
)
def test_only_the_answers_own_tokens_count(reply, text, logprobs):
    (answer,) = read_given([reply])
    assert (answer.text, answer.logprobs) == (text, logprobs)


def test_a_made_up_turn_adds_nothing_to_a_short_answer_or_its_perplexity():
    scorer = Scorer("lexical", scores=["dissent", "perplexity"])
    plain, run_on = (
        scorer.score("Capital of Peru?", ["Lima"] * 2, best_guess=choice(["Li", "ma", *more]))
        for more in ([], ["\n\n", "Q:", " And of Chile?", "\nA:", " Santiago"])
    )
    assert run_on.scores == plain.scores and None not in plain.scores.values()
