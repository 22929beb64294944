"""The paper's config leaves every comparison to the entailment model."""

import math

import pytest
import yaml

from llm_uq.entailment.entailer import Relation
from llm_uq.prompts import check_prompt, fill
from tests.support.command import llm_uq, table, write_config
from tests.support.data import ROOT, write_jsonl

# Our own rules keep each of these pairs apart, whatever the model says.
SET_APART = [
    ["I don't know.", "I cannot answer that.", "Lima", "Lima"],
    ['{"city": "Lima"}', '{"city": "Cusco"}'] * 2,
]


@pytest.mark.parametrize("samples", SET_APART, ids=["refusals", "JSON"])
def test_no_rule_overrules_a_model_that_calls_all_answers_the_same(samples, deberta, tmp_path, monkeypatch):
    def all_entail(self, pairs):
        return [Relation((1.0, 0.0, 0.0), False)] * len(pairs)

    monkeypatch.setattr("llm_uq.entailment.nli.classifier.NliEntailer.classify", all_entail)
    write_jsonl(tmp_path / "a.jsonl", [{"question": "Which city?", "samples": samples, "correct": True}])
    settings = {"answers": "a.jsonl", "entailment": str(deberta), "scores": "dse", "out": "run"}
    llm_uq("run", write_config(tmp_path / "c.yaml", **settings))
    assert table(tmp_path / "run").dse[0] >= math.log(2) - 1e-6
    switch = yaml.safe_load((ROOT / "configs/paper.yaml").read_text())["entailment_only"]
    llm_uq("run", write_config(tmp_path / "c.yaml", **settings, entailment_only=switch))
    assert table(tmp_path / "run").dse[0] == 0


def test_a_judges_prompt_may_have_the_papers_placeholders():
    prompt = check_prompt("binary", "Q: {question} Truth: {groundtruth} Guess: {pred}", "mine.txt")
    filled = fill(prompt, question="Where?", reference="Lima", answer="{groundtruth}")
    assert filled == "Q: Where? Truth: Lima Guess: {groundtruth}"
