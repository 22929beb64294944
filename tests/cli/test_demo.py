"""The first minutes, on the models that the hub has: SmolLM2 and DeBERTa."""

import json
import os
import re
import shlex

import pytest

from llm_uq.generation.model import DEMO_MODEL
from llm_uq.methods.table import PAPER_SCORES
from llm_uq.recipe.entailers import DEFAULT_MODEL
from tests.support.command import finish, llm_uq, spawn, table
from tests.support.data import ROOT

ONLINE = os.environ | {"HF_HUB_OFFLINE": "0"}


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The folder in which the demo ran on its first questions, and what it printed."""
    folder = tmp_path_factory.mktemp("demo")
    return folder, *finish(spawn("demo", "--limit", 8, cwd=folder, env=ONLINE), timeout=900)


@pytest.mark.slow
def test_the_demo_runs_the_papers_pipeline(demo):
    folder, printed, said = demo
    scores = table(folder / "runs/demo")
    assert scores[list(PAPER_SCORES)].notna().all().all() and scores.correct[0] == 1
    assert (scores.model[0], scores.entailment[0], scores.judge[0]) == (DEMO_MODEL, DEFAULT_MODEL, "match")
    assert "llm-uq run --questions" in printed and "slow" not in said and "stock pass" not in said
    assert DEFAULT_MODEL in (folder / "runs/demo/report.html").read_text()


@pytest.mark.slow
def test_the_way_from_an_idea_to_a_table_can_be_checked_from_the_export(demo, monkeypatch, capsys):
    monkeypatch.chdir(folder := demo[0])
    page = (ROOT / "docs/own-scores.md").read_text()
    (_, module), *steps = re.findall(r"```(sh|python)\n(.*?)```", page, re.DOTALL)
    (folder / "my_scores.py").write_text(module)
    for language, code in steps:
        exec(code, {}) if language == "python" else llm_uq(*shlex.split(code)[1:])
    by_scikit_learn, paired = capsys.readouterr().out.splitlines()[-2:]
    rare, ablated = map(float, by_scikit_learn.split())
    ours = table(folder / "runs/demo", "auroc").set_index("method").auroc
    assert (ours["rare"], ours["ablated"]) == pytest.approx((rare, ablated)) and ours.notna().all()
    assert float(paired.split()[0]) == pytest.approx(rare - ablated)
    latex = (folder / "runs/demo/ranking.tex").read_text()
    assert f"Rare words & \\textbf{{{rare:.3f}}}" in latex and "EigenScore" in latex


@pytest.mark.slow
def test_ask_uses_the_same_models():
    asked = spawn("ask", "What is the capital of France?", "--samples", 3, "--json", env=ONLINE)
    found = json.loads(finish(asked, timeout=900)[0])
    assert "Paris" in found["answer"]
    assert (found["model"], found["entailment"], len(found["samples"])) == (DEMO_MODEL, DEFAULT_MODEL, 3)
