"""A new source of evidence takes its own definition, a prompt and a score's row, and nothing else."""

import pytest

from llm_uq import Scorer, prompts
from llm_uq.generation.protocol import Request
from llm_uq.methods import table as scores
from llm_uq.recipe.sources.follow_ups import word_follow_up
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import SOURCES
from tests.support.command import llm_uq, table
from tests.support.server import choice, prompt_of, reply


@pytest.fixture
def objections(monkeypatch):
    source = Source(
        name="objections",
        title="a count of objections",
        request=lambda inquiry: Request(word_follow_up(inquiry, "objections"), 0.0, 1.0, 5, inquiry.seed),
        inputs=("objection_count",),
        prompt="objections",
        read=lambda answer: float(answer.text) if answer.text.isdecimal() else None,
    )
    row = scores.Method(
        "objections", "Objections", "", source.inputs, lambda batch: batch.stacked(*source.inputs)
    )
    shipped = prompts.default_prompt
    monkeypatch.setitem(scores.METHODS, "objections", row)
    monkeypatch.setitem(prompts.PLACEHOLDERS, "objections", prompts.Placeholders(("question", "answer")))
    own = "Count the objections to {answer} for {question}"
    monkeypatch.setattr(
        prompts, "default_prompt", lambda name: own if name == "objections" else shipped(name)
    )
    SOURCES.append(source)
    yield
    SOURCES.remove(source)


def counts(request):
    prompt = prompt_of(request)
    if not prompt.startswith("Count"):
        return reply(request)
    return {"choices": [choice("many" if "box 3" in prompt else prompt[-2])]}


def test_it_reaches_a_run_its_status_its_calibration_and_a_scorer(objections, serve, configure, tmp_path):
    server, folder = serve(counts), tmp_path / "run"
    config = configure(server.url, count=14, scores="objections")
    assert "28" in llm_uq("run", config, "--dry-run").stdout
    assert "the reply could not be read" in llm_uq("run", config).stdout
    assert table(folder).objections[:5].fillna(-1).tolist() == [0, 1, 2, -1, 4] and len(server.requests) == 28
    llm_uq("calibrate", folder)
    assert "Count the objections" in (folder / "calibration.json").read_text()
    with Scorer(model="scripted", base_url=server.url, calibration=folder / "calibration.json") as scorer:
        assert scorer.ask("What colour is box 7?")["objections"] == 7
