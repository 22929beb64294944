"""The first screen: its obstacle, and a next command that does what it says."""

import re
import shlex

import pytest

from llm_uq import Calibration
from tests.support.command import llm_uq, table, write_config
from tests.support.data import data
from tests.support.server import choice, kind_of, reply


def run_on(tmp_path, names, limit, **settings):
    answers = [{"path": str(data(f"executed/{name}_cruxeval.jsonl")), "model": name} for name in names]
    answers = [each | {"limit": limit} for each in answers]
    values = {"answers": answers, "entailment": "lexical", "scores": "dse,seneca,dissent", "bootstrap": 20}
    config = write_config(tmp_path / "c.yaml", **values, judges="given", **settings)
    return " ".join(llm_uq("run", config, "--out", tmp_path / "run").stdout.split())


@pytest.mark.slow
def test_the_command_is_for_the_strongest_model_and_accepts_what_was_said(tmp_path):
    said = run_on(tmp_path, ["phi-2", "gpt-4-0613-cot"], 300)
    share, command = re.search(r"on about (\d+)% of the answers.*?: llm-uq (calibrate .*)", said).groups()
    assert "--model gpt-4-0613-cot" in command
    llm_uq(*shlex.split(command), "--out", tmp_path / "c.json")
    calibration = Calibration.load(tmp_path / "c.json")
    values = table(tmp_path / "run").query("model != 'phi-2'")[calibration.score]
    assert calibration.accepts(values).mean() == pytest.approx(int(share) / 100, abs=0.05)


def test_with_too_few_labels_it_says_what_would_give_a_promise(tmp_path):
    said = run_on(tmp_path, ["phi-2"], 60)
    assert re.search(r"About \d+ more labelled questions|takes about 200 labels", said)


def test_a_judge_that_rates_few_answers_is_named_first(serve, configure):
    def script(request):
        is_lost = kind_of(request) == "judge" and "box 1" in str(request)
        return {"choices": [choice("Hm.")]} if is_lost else reply(request)

    config = configure(serve(script).url, count=20, judges="consistency", trust_judge=True)
    said = " ".join(llm_uq("run", config).stdout.split())
    assert "The judge could not rate 11 of 20 answers" in said and "Give a stronger judge" in said
