"""The programs in examples/ work as their docstrings say."""

import subprocess
import sys

import pytest

from examples import test_prompt as example
from tests.support.data import ROOT
from tests.support.server import choice


def test_the_check_of_a_prompt_passes_a_steady_model_and_fails_another(serve, monkeypatch):
    monkeypatch.setenv("MODEL", "m")
    monkeypatch.setenv(
        "BASE_URL", serve(lambda asked: {"choices": [choice("Oslo.")] * asked.get("n", 1)}).url
    )
    example.test_the_answers_are_steady()
    guessing = serve(
        lambda asked: {"choices": [choice(str(asked["seed"] + n)) for n in range(asked.get("n", 1))]}
    )
    monkeypatch.setenv("BASE_URL", guessing.url)
    with pytest.raises(AssertionError, match="samples say otherwise"):
        example.test_the_answers_are_steady()


@pytest.mark.slow
def test_inspect_ai_runs_the_scorer(tmp_path):
    program = """
from inspect_ai import eval
from inspect_ai.model import ModelOutput, ModelUsage, get_model
from examples.inspect_scorer import steadiness

outputs = [ModelOutput.from_content("m", text) for text in ["Oslo", "Oslo", "Bergen", "Oslo", "Oslo", "Rome"]]
for output in outputs:
    output.usage = ModelUsage()  # or its tokenizer would be downloaded
model = get_model("mockllm/model", custom_outputs=outputs)
(log,) = eval(steadiness(), model=model, limit=1, display="none")
print(log.error or log.results.scores[0].metrics["mean"].value)
"""
    environment = {"PYTHONPATH": str(ROOT), "HOME": str(tmp_path)}
    said = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment, text=True)
    assert said.strip() == "0.4"
