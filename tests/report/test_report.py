"""The page, in headless Chromium."""

import shutil

import pytest

from llm_uq import load_scores
from llm_uq.report.tables import latex
from tests.support.command import finish, llm_uq, spawn, table
from tests.support.data import write_jsonl

MARKUP = '</script><img src=x onerror="window.hacked=1"><b>{{ 7*7 }}</b> <!--'
MODEL = "=cmd|$\\frac [red]\x1b[2J<i>"
FITS = """() => new Promise(requestAnimationFrame).then(() =>
    [...document.querySelectorAll("td")].every(cell => cell.getBoundingClientRect().right <= innerWidth))"""


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """Question i has 1 + i % 5 clusters. Wrong are those with 4 or 5, and the confident question 10."""
    folder = tmp_path_factory.mktemp("report")
    rows = [
        {
            "id": f"@SUM({i})",
            "question": MARKUP if i == 0 else f"Question {i}?",
            "references": [MARKUP],
            "samples": [
                MARKUP,
                *(f"word{'bcdef'[j % (1 + i % 5)]}" if j % (1 + i % 5) else MARKUP for j in range(9)),
            ],
            "correct": None if i == 1 else not (i % 5 > 2 or i == 10),
        }
        for i in range(120)
    ]
    write_jsonl(folder / "a.jsonl", rows)
    command = [
        "run",
        "--answers",
        folder / "a.jsonl",
        "--model",
        MODEL,
        "--entailment",
        "lexical",
        "--judge",
        "given",
    ]
    finish(spawn(*command, "--out", folder / "run"))
    return folder / "run"


@pytest.mark.parametrize("width", [1280, 375])
@pytest.mark.slow
def test_the_page_works_offline_and_keeps_markup_as_text(run, browser, width):
    page, problems = browser.new_page(viewport={"width": width, "height": 800}), []
    page.on("pageerror", problems.append)
    page.on(
        "request", lambda request: request.url.startswith(("file:", "data:")) or problems.append(request.url)
    )
    page.goto((run / "report.html").as_uri())
    assert page.inner_text("#verdict").endswith(
        "other 2 scores are significantly behind on these questions, by paired tests."
    )
    assert all(fact in page.inner_text("#overview") for fact in ("10 samples", "120", "58.8%"))
    assert "Discrete semantic entropy" in page.inner_text("#scores")
    assert page.locator("#elsewhere, #cells").count() == 0
    assert "errors fall from 41% to 26%" in page.inner_text("#summary")  # (49 - 23.8) / 95.2
    assert page.evaluate(FITS)
    assert "lexical" in page.inner_text("#setting")
    assert "1 answer unjudged (no label)" in page.inner_text("#quality")
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert f"Answer: {MARKUP}\nReference: {MARKUP}" in page.inner_text("#list summary")
    page.click("#list summary")
    assert page.inner_text(".cluster") == f"10 × {MARKUP}"
    assert page.evaluate("window.hacked") is None

    assert page.locator("#list details").count() == 50
    page.click("#more")
    assert page.locator("#list details").count() == 100
    page.select_option("#score", label="Clusters")
    page.select_option("#order", label="Least certain first")
    assert page.locator("summary .value").first.inner_text() == "5.000"
    page.select_option("#filter", "confident")
    assert page.locator(".asked").all_inner_texts() == ["Question 10?"]
    page.select_option("#filter", "all")
    page.fill("#search", "QUESTION 42?")
    page.click("#list summary")
    assert page.locator(".cluster").count() == 3
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert not problems
    page.close()


@pytest.mark.slow
def test_figures_and_tables_are_saved_beside_the_page(run):
    names = {
        f"{name}.{kind}"
        for name in ("summary", "pooled", "cells", "grid", "forest", "roc", "rejection", "samples", "cost")
        for kind in ("png", "pdf")
    }
    assert {path.name for path in (run / "figures").iterdir()} == names
    assert f"| {table(run, 'pooled').auroc[0]:.3f} |" in (run / "ranking.md").read_text()
    assert "U\\_EigV &" in (run / "ranking.tex").read_text()
    assert "50\\% \\textbackslash{}input\\{x\\}" in latex(["50% \\input{x}"], [])


@pytest.mark.slow
def test_users_text_is_no_formula_and_stays_exact_in_python(run):
    assert (table(run).id[0], table(run, "auroc").model[0]) == (
        "'@SUM(0)",
        f"'{MODEL}".replace("\x1b", "\\x1b"),
    )
    assert load_scores(run).loc[0, ["model", "id"]].tolist() == [MODEL, "@SUM(0)"]


@pytest.mark.slow
def test_users_text_is_no_terminal_markup(run):
    printed = llm_uq("status", run).stdout
    assert "[red]\\x1b[2J" in printed
    assert "\x1b" not in printed


@pytest.mark.report
@pytest.mark.slow
def test_a_page_that_would_be_too_large_says_that_it_shows_a_subset(run, tmp_path, monkeypatch):
    monkeypatch.setattr("llm_uq.report.browser.BUDGET_BYTES", 20_000)
    llm_uq("evaluate", copy := shutil.copytree(run, tmp_path / "run"))
    page = (copy / "report.html").read_text()
    assert "random subset" in page
    assert 15_000 < len(page.partition('id="data"')[2].partition("</script>")[0]) < 21_500


@pytest.mark.slow
def test_doubtful_sentences_are_marked_with_their_passage(tmp_path, browser):
    said = ["Oslo is in Norway.", "Zorg <img src=x> built 900 Towers on Mars."]
    row = {"question": "Q?", "context": "Oslo is in Norway. <b>Zorg</b> slept.", "sentences": said}
    path = write_jsonl(tmp_path / "a.jsonl", [row | {"sentence_correct": [True, False]}])
    finish(
        spawn(
            "run", "--answers", path, "--kind", "long", "--entailment", "lexical", "--out", tmp_path / "run"
        )
    )
    page = browser.new_page()
    page.goto((tmp_path / "run/report.html").as_uri())
    page.click("#list summary")
    assert page.locator("mark").all_inner_texts() == said[1:]
    assert "<b>Zorg</b> slept." in page.inner_text(".doubts")
    assert page.locator("#list img").count() == 0


@pytest.mark.slow
def test_the_search_takes_words_in_any_order_and_going_back_keeps_the_filter(run, browser):
    page = browser.new_page(color_scheme="dark")
    page.goto((run / "report.html").as_uri())
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(26, 26, 26)"
    page.fill("#search", "10? question")
    page.select_option("#filter", "wrong")
    assert page.locator(".asked").all_inner_texts() == ["Question 10?"]
    page.goto("about:blank")
    page.go_back()
    page.wait_for_function(
        "() => matches.length === (document.getElementById('filter').value === 'wrong' ? 1 : 120)"
    )
    page.close()


@pytest.mark.parametrize(("known", "advice"), [(0.45, "--max-error 0.03"), (0.04, "take a stronger model")])
def test_the_next_command_has_a_bound_worth_having(tmp_path, monkeypatch, known, advice):
    rows = [
        {
            "question": f"Box {n}?",
            "samples": ["red"] * 4 if n < 200 * known else ["red", "blue", "green", "black"],
        }
        | {"correct": n < 200 * known or n % 10 == 0}
        for n in range(200)
    ]
    monkeypatch.chdir(tmp_path)
    write_jsonl(tmp_path / "a.jsonl", rows)
    said = llm_uq(
        "run", "--answers", "a.jsonl", "--entailment", "lexical", "--scores", "dse", "--out", "run"
    ).stdout
    assert advice in " ".join(said.split()) and (str(tmp_path) in said) == ("max-error" in advice)
    if "max-error" in advice:
        assert "Answer when" in llm_uq("calibrate", "run", *advice.split()).stdout
