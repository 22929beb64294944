"""Runs side by side, groups of questions, and the audit of the judge."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import cohen_kappa_score, confusion_matrix, roc_auc_score

from llm_uq import load_run, stats
from tests.support.command import llm_uq, refused, table, write_config
from tests.support.data import write_jsonl
from tests.support.server import questions


def area(rows, key):
    return roc_auc_score(rows.correct == 0, rows[key])


@pytest.mark.slow
def test_runs_with_other_answers_are_compared_on_the_questions_that_they_share(configure, server, tmp_path):
    settings = {"scores": "dse,pe", "sampling": {"n": 4}}
    llm_uq("run", configure(server.url, "first", 50, **settings))
    llm_uq(
        "run",
        configure(
            server.url, "other", 40, **settings | {"seed": 1, "sampling": {"n": 4, "temperature": 0.5}}
        ),
    )
    said = llm_uq("compare", tmp_path / "first", tmp_path / "other", "--out", tmp_path / "both").stdout
    assert "sampling.temperature (1.0 to 0.5)" in said and "resampling" in said
    found = table(tmp_path / "both", "differences").set_index("method").loc["dse"]
    first, other = load_run(tmp_path / "first")[:40], load_run(tmp_path / "other")
    assert found[["n", "auroc", "baseline_auroc"]].tolist() == pytest.approx(
        [40, area(other, "dse"), area(first, "dse")]
    )
    assert found.ci_low < found.difference < found.ci_high
    assert {path.suffix for path in (tmp_path / "both").iterdir()} == {".csv", ".md", ".tex", ".png", ".pdf"}


def labelled(count, start=0):
    draw = np.random.default_rng(0)
    return [
        row
        | {"samples": draw.choice(["red", "blue", "green"], 5).tolist(), "topic": "abc"[i % 3]}
        | {
            "best_guess": "it is " * (i % 6) + draw.choice(["red", "blue"]),
            "correct": bool(draw.random() < 0.5),
        }
        for i, row in enumerate(questions(count, start))
    ]


def run_on(tmp_path, rows, name="run", **settings):
    write_jsonl(tmp_path / f"{name}.jsonl", rows)
    values = {"answers": f"{name}.jsonl", "entailment": "lexical", "scores": "dse,kle,dissent"} | settings
    llm_uq("run", write_config(tmp_path / f"{name}.yaml", out=name, **values))
    return tmp_path / name


def test_the_same_answers_in_another_order_get_delongs_paired_test(tmp_path):
    rows = labelled(80)
    first = run_on(
        tmp_path, [row | {"x": i % 7} for i, row in enumerate(rows)], "a", scores=[{"column": "x"}]
    )
    other = run_on(
        tmp_path, [row | {"x": i % 5} for i, row in enumerate(rows)][::-1], "b", scores=[{"column": "x"}]
    )
    assert "DeLong" in llm_uq("compare", first, other, "--out", tmp_path).stdout
    expected = stats.auroc_difference(
        [not row["correct"] for row in rows], np.arange(80) % 5, np.arange(80) % 7
    )
    found = table(tmp_path, "differences").iloc[0]
    assert found[["difference", "ci_low", "ci_high", "p"]].tolist() == pytest.approx(
        [expected.estimate, *expected.ci, expected.p]
    )


def test_runs_that_share_no_question_are_refused(tmp_path):
    first, other = run_on(tmp_path, labelled(8), "a"), run_on(tmp_path, labelled(8, start=8), "b")
    assert "share no question" in refused("compare", first, other, "--out", tmp_path)
    assert "two or more" in refused("compare", first, "--out", tmp_path)


def test_groups(tmp_path):
    rows = labelled(90)
    folder = run_on(
        tmp_path, [*rows, *(row | {"topic": "easy", "correct": True} for row in labelled(6, start=90))]
    )
    assert "1 of 4 groups have no AUROC" in llm_uq("evaluate", folder, "--by", "Topic").stderr
    found = table(folder, "auroc_by_group").query("method == 'dse'").set_index("group").auroc
    expected = {name: area(rows, "dse") for name, rows in load_run(folder)[:90].groupby("topic")}
    assert found.dropna().to_dict() == pytest.approx(expected) and np.isnan(found["easy"])
    llm_uq("evaluate", folder, "--by", "length")
    thirds = table(folder, "auroc_by_group").query("method == 'dse'")
    assert thirds[["group", "n"]].values.tolist() == [
        ["1 to 3 words", 32],
        ["5 to 7 words", 32],
        ["9 to 11 words", 32],
    ]
    assert "Did you mean 'topic'" in refused("evaluate", folder, "--by", "topics")


@pytest.mark.report
@pytest.mark.slow
def test_the_judges_are_audited(tmp_path):
    folder = run_on(tmp_path, labelled(60), judges=["match", "given"], scores="dissent")
    by_match, given = (load_run(folder, judge) for judge in ("match", "given"))
    labels = [each.correct.astype(int) for each in (by_match, given)]
    pair = table(folder, "judges").iloc[0]
    assert pair.kappa == pytest.approx(cohen_kappa_score(*labels)) == table(folder, "agreement").kappa[0]
    assert (
        pair["both_correct":"both_incorrect"].tolist()
        == confusion_matrix(*labels, labels=[1, 0]).ravel().tolist()
    )
    assert table(folder, "auroc_by_judge").auroc.tolist() == pytest.approx(
        [area(by_match, "dissent"), area(given, "dissent")]
    )
    assert "AUROC under given" in (folder / "report.html").read_text()


def test_risks_are_rated_out_of_fold(tmp_path):
    draw = np.random.default_rng(1)
    rows = [row | {"noise": draw.random(), "truth": int(not row["correct"])} for row in labelled(200)]
    folder = run_on(tmp_path, rows, scores=[{"column": "noise"}, {"column": "truth"}])
    found = pd.pivot_table(table(folder, "metrics"), "value", "method", "metric")
    assert found.brier["noise"] > 0.25 and found.brier["truth"] < 0.001 and found.ece["truth"] < 0.01
    assert found.prr_50["truth"] == pytest.approx(1)
