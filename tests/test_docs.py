"""The README's and the guide's examples run as written, and the pages name every setting."""

import doctest
import re
import shlex
import shutil
from operator import attrgetter

import numpy as np
import pandas as pd
import pytest

import llm_uq as package
from llm_uq.generation.model import Model, Sampling
from llm_uq.inputs.input_files import Dataset
from llm_uq.judging.judges import JudgeSettings
from llm_uq.methods.table import DEFAULT_SCORES, LONG_SCORES
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.pipeline.settings.config import Config
from llm_uq.recipe.entailers import DEFAULT_MODEL, EntailmentSettings
from tests.kinds.test_long_answers import labelled
from tests.support.command import llm_uq
from tests.support.data import ROOT, write_jsonl
from tests.support.routes import every_route
from tests.support.server import questions
from tests.support.service import in_front_of

PAGES = [ROOT / "README.md", ROOT / "results/README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ("stats", "studies")
PUBLIC = [name for name in package.__all__ if name not in MODULES]
PUBLIC += [f"{module}.{name}" for module in MODULES for name in getattr(package, module).__all__]


@pytest.mark.filterwarnings("ignore:These .* cannot support")
@pytest.mark.parametrize(
    ("page", "examples"),
    [
        ("README.md", 5),
        ("docs/kinds.md", 2),
        ("docs/learned-score.md", 3),
        ("docs/long-answers.md", 4),
        ("docs/second-opinion.md", 3),
        ("docs/guarded-answers.md", 7),
        ("docs/estimators.md", 3),
        ("docs/fallback.md", 3),
        ("docs/paper.md", 1),
    ],
)
@pytest.mark.slow
def test_examples_run(page, examples, server, deberta, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in (DEFAULT_MODEL, "facebook/bart-large-mnli"):
        shutil.copytree(deberta, name)  # a folder of that name stands in for the hub
    pd.DataFrame(questions(150 if "learned" in page else 30)).assign(answer="red")[
        ["question", "answer"]
    ].to_csv("questions.csv")
    (tmp_path / "plots.csv").write_text("site,oak,elm\nnorth,3,1\n")
    write_jsonl(tmp_path / "logged.jsonl", labelled(40))
    text, ran = re.sub(r"http://localhost:800\d/v1", server.url, (ROOT / page).read_text()), 0
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(code, {})
            ran += 1
        for line in re.findall(r"^llm-uq (.*)", code, re.MULTILINE):
            assert llm_uq(*shlex.split(line, comments=True)).stdout
            ran += 1
    assert ran == examples


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]


def test_every_public_name_is_in_the_reference():
    page = (ROOT / "docs/python.md").read_text()
    assert [name for name in PUBLIC if f"::: llm_uq.{name}\n" not in page] == []


def test_every_config_key_and_score_is_documented():
    kinds = (Config, Model, Sampling, Dataset, AnswersFile, EntailmentSettings, JudgeSettings)
    keys, methods = ((ROOT / "docs" / name).read_text() for name in ("configuration.md", "methods.md"))
    assert [key for kind in kinds for key in kind.model_fields if f"`{key}`" not in keys] == []
    assert [key for key in DEFAULT_SCORES + LONG_SCORES if f"`{key}`" not in methods] == []


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_name_has_an_example_that_runs(name, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "tests/stored/run-format-1", "runs/first")
    known = {"llm_uq": package, "np": np, "Calibration": package.Calibration, "url": server.url}
    examples = doctest.DocTestFinder().find(attrgetter(name)(package), globs=known)
    results = [doctest.DocTestRunner().run(each) for each in examples]
    assert sum(each.attempted for each in results) > 0 == sum(each.failed for each in results)


def test_the_services_example_runs(serve, capsys, tmp_path):
    code, *_ = re.findall(r"```python\n(.*?)```", (ROOT / "docs/service.md").read_text(), re.DOTALL)
    with in_front_of(serve(every_route), "--record", tmp_path) as running:
        exec(code.replace("http://127.0.0.1:8080/v1", running.url), {})
    assert re.fullmatch(r"\w+ is \w+\. [\d.]+ None\n", capsys.readouterr().out)


@pytest.mark.parametrize("command", ["", "run", "ask", "study", "study simulation"])
def test_no_flag_seems_to_take_a_value(command):
    assert "bool" not in llm_uq(*command.split(), "--help").stdout.lower()
