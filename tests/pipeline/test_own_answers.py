"""From a file of logs to the suspects, an error rate, a promise and a gate."""

import codecs
import json
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.stats import binomtest, ttest_rel

from llm_uq import Calibration, Scorer, UsageError
from llm_uq.pipeline.labelling import read_sheet
from llm_uq.pipeline.storage.opening import open_run
from llm_uq.stats.metrics.paired_means import mean_difference
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.server import Response, ScriptedServer, choice, prompt_of
from tests.support.traffic import Boxes

LEXICAL = ("--entailment", "lexical")


def logs(count):
    draw, model = random.Random(0), Boxes()
    return [
        {"question": f"What colour is box {n}?", "response": model.texts(n, draw, 1)[0]}
        for n in range(1, count + 1)
    ]


def run(path, server, folder, *flags, status=0):
    asked = ("--model", "m", "--base-url", server.url, *LEXICAL, "--out", folder)
    said = llm_uq("run", "--answers", path, *asked, *flags, status=status)
    return " ".join((said.stdout + said.stderr).split())


def filled(path):
    sheet = pd.read_csv(path)
    return sheet.assign(correct=sheet.answer == "Red.")


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """A run of 40 logged answers, and a sheet of 12."""
    server, folder = ScriptedServer(Boxes()), tmp_path_factory.mktemp("logs")
    rows = [row | {"question": f'=Größe; "{row["question"]}"'} for row in logs(40)]
    run(write_jsonl(folder / "logs.jsonl", rows), server, folder / "run", "--scores", "dissent", "--pilot", 1)
    llm_uq("label", folder / "run", "--count", 12, "--out", folder / "sheet.csv")
    server.die()
    return folder


def test_each_row_is_sampled_by_its_own_request_once(serve, tmp_path):
    chat = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "And box 4?"}]
    rows = [
        *logs(1) * 2,
        {"question": "What colour is box 2?", "response": "Blue."},
        {"messages": chat, "response": "Red."},
    ]
    server, path = serve(Boxes()), write_jsonl(tmp_path / "logs.jsonl", rows)
    said = run(path, server, tmp_path / "run")
    assert sorted(map(json.dumps, (each["messages"] for each in server.requests))) == sorted(
        map(json.dumps, [chat, *([{"role": "user", "content": row["question"]}] for row in rows[1:3])])
    )
    assert not any({"max_tokens", "top_p", "stop"} & each.keys() for each in server.requests)
    assert "3 of 4 answers are doubtful" in said and "judge" not in said.lower() and "AUROC" not in said
    assert (tmp_path / "run/suspects.csv").read_bytes().startswith(codecs.BOM_UTF8)
    suspects = table(tmp_path / "run", "suspects")
    assert suspects.score.is_monotonic_decreasing and len(suspects) == 4
    assert suspects.query("id == '2'")[["score", "rivals"]].to_numpy().tolist() == [[1, "Red. (10)"]]
    run(path, server, tmp_path / "run")
    assert len(server.requests) == 3


@pytest.mark.parametrize(
    ("refused_boxes", "headline"),
    [("123", "No answer could be checked."), ("2", "2 of 2 checked answers are doubtful.")],
)
def test_an_answer_without_samples_is_not_counted_as_steady(refused_boxes, headline, serve, tmp_path):
    too_long = Response(400, {"error": {"message": "This model's maximum context length is 8 tokens."}})
    server = serve(lambda asked: too_long if prompt_of(asked)[-2] in refused_boxes else Boxes()(asked))
    assert headline in run(write_jsonl(tmp_path / "logs.jsonl", logs(3)), server, tmp_path / "run", status=1)


def test_a_configs_answers_are_named_after_its_model(serve, tmp_path):
    write_jsonl(tmp_path / "logs.jsonl", logs(2))
    config = {"answers": "logs.jsonl", "models": {"name": "m", "base_url": serve(Boxes()).url}, "out": "run"}
    (tmp_path / "c.yaml").write_text(json.dumps(config))
    llm_uq("run", tmp_path / "c.yaml", *LEXICAL)
    assert set(table(tmp_path / "run").model) == {"m"}


def test_a_scorer_samples_by_the_question_alone_and_asks_many_in_order(serve):
    server = serve(Boxes())
    with Scorer("lexical", model="m", base_url=server.url) as scorer:
        assert scorer.score("Box? box 2", best_guess="Blue.")["dissent"] == 1
        assert [(prompt_of(each), each.get("max_tokens")) for each in server.requests] == [
            ("Box? box 2", None)
        ]
        asked = [f"What of box {n}?" for n in range(6)]
        assert [each.question for each in scorer.ask_many([*asked[:5], {"question": asked[5]}])] == asked
        with pytest.raises(UsageError, match="Give 'best_guess'"):
            scorer.score_many([{"question": "Q?"}])


@pytest.mark.parametrize(
    ("row", "flags", "cure"),
    [
        ({"response": "a"}, ["--answers", "FILE", "--base-url", "URL"], "both --model and --base-url"),
        ({"response": "a"}, ["--answers", "FILE", "--samples", 3], "would use --samples"),
        ({"answer": "a"}, ["--answers", "FILE"], "--column best_guess=answer"),
        (
            {"best_guess": "a", "correct": 1},
            ["--questions", "FILE", "--model", "m", "--base-url", "URL"],
            "as --answers",
        ),
    ],
)
def test_nothing_is_dropped_in_silence(row, flags, cure, server, tmp_path):
    given = {"FILE": write_jsonl(tmp_path / "a.jsonl", [{"question": "Q?"} | row]), "URL": server.url}
    assert cure in refused(
        "run", *(given.get(flag, flag) for flag in flags), *LEXICAL, "--out", tmp_path / "r"
    )
    assert not server.requests


@pytest.mark.slow
@pytest.mark.report
def test_sheets_give_an_error_rate_and_a_promise_from_their_labels_alone(serve, tmp_path):
    server, folder, rows = serve(Boxes()), tmp_path / "run", logs(400)
    run(write_jsonl(tmp_path / "logs.jsonl", rows), server, folder)
    page = (folder / "report.html").read_text().partition('<script id="data"')[0].partition("<body>")[2]
    assert "are doubtful" in page and "AUROC" not in page
    first, second = tmp_path / "1.csv", tmp_path / "2.csv"
    llm_uq("label", folder, "--count", 120, "--out", first)
    llm_uq("label", folder, "--count", 40, "--out", second)
    assert "is there already" in refused("label", folder, "--count", 1, "--out", first)
    labels = filled(first)
    assert not set(labels.id) & set(filled(second).id) and list(labels) == [
        "id",
        "question",
        "answer",
        "correct",
    ]
    labels.to_csv(first, sep=";")
    llm_uq("label", folder, "--read", first)
    whole, exact = table(folder, "errors").iloc[0], binomtest(int((~labels.correct).sum()), 120)
    assert list(whole[:5]) == pytest.approx([1, exact.statistic, *exact.proportion_ci(), 120])

    filled(second)[:35].to_csv(second)
    assert "5 of those were drawn and left empty" in " ".join(
        llm_uq("label", folder, "--read", second).stdout.split()
    )
    llm_uq("label", folder, "--count", 0, "--out", tmp_path / "rest.csv")
    assert (
        set(filled(tmp_path / "rest.csv").id).isdisjoint(filled(second).id)
        and table(folder, "errors").n[0] == 160
    )
    llm_uq("calibrate", folder, "--max-error", 0.3)
    with Scorer(calibration=folder / "calibration.json", model="m", base_url=server.url) as scorer:
        assert scorer.score("What colour is box 1000?", best_guess="Red.").accepted
        assert (
            "max_tokens" not in server.requests[-1]
            and scorer.ask("What colour is box 1000?").covered is False
        )


def test_some_labels_give_nothing_until_they_are_said_to_be_random(serve, tmp_path):
    rows = [
        row | {"correct": row["response"] == "Red." if n % 3 == 0 else None} for n, row in enumerate(logs(90))
    ]
    server, path, folder = serve(Boxes()), write_jsonl(tmp_path / "logs.jsonl", rows), tmp_path / "run"
    assert "--random-labels" in run(path, server, folder, "--scores", "dissent")
    assert not (folder / "errors.csv").exists() and "add --random-labels" in refused("calibrate", folder)
    llm_uq("run", folder, "--random-labels")
    assert table(folder, "errors").error[0] == pytest.approx(
        np.mean([not row["correct"] for row in rows[::3]])
    )
    llm_uq("calibrate", folder)
    assert Calibration.load(folder / "calibration.json").questions <= 30


@settings(max_examples=15, suppress_health_check=list(HealthCheck))
@given(
    st.sampled_from(",;\t"),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252", "shift_jis", "mac_roman"]),
    st.sampled_from([("TRUE", "FALSE"), ("1", "0"), ("WAHR", "FALSCH"), ("right", " wrong ")]),
    st.permutations(range(4)),
    st.sampled_from([b"", b"\xff\x81"]),
)
def test_a_sheet_is_read_however_it_was_saved(drawn, separator, encoding, words, order, damage):
    sheet = filled(drawn / "sheet.csv")
    saved = sheet.assign(correct=np.where(sheet.correct, *words)).iloc[::-1, list(order)]
    content = saved.to_csv(sep=separator, index=False, lineterminator="\r\n").encode(encoding, "replace")
    (drawn / "saved.csv").write_bytes(content.replace(b"colour", b"colour" + damage))
    with open_run(drawn / "run") as opened:
        assert read_sheet(opened, drawn / "saved.csv") == (12, 0)
        assert opened.sheets.labels == dict(zip(sheet.id, sheet.correct, strict=True))


def test_a_bad_sheet_names_its_row_and_stores_nothing(drawn):
    for column, value, cure in (
        ("correct", "maybe", "Write true or false"),
        ("id", "7", "Restore the column"),
    ):
        sheet = filled(drawn / "sheet.csv").astype(str)
        sheet.loc[3, column] = value
        sheet.to_excel(drawn / "bad.xlsx", index=False)
        said = refused("label", drawn / "run", "--read", drawn / "bad.xlsx")
        assert "row 5" in said and cure in said
    with open_run(drawn / "run") as opened:
        assert not opened.sheets


def test_the_gate_needs_no_labels(serve, tmp_path):
    class Shaken(Boxes):
        def texts(self, box, draw, count):
            return super().texts(box + 1 - box % 2, draw, count)

    path = write_jsonl(tmp_path / "logs.jsonl", logs(30))
    for name, model in (("old", Boxes()), ("same", Boxes()), ("new", Shaken())):
        run(path, serve(model), tmp_path / name, "--scores", "dissent")
    llm_uq("compare", tmp_path / "old", tmp_path / "same", "--fail-if-worse")
    llm_uq("compare", tmp_path / "new", tmp_path / "old", "--fail-if-worse")
    said = llm_uq(
        "compare", tmp_path / "old", tmp_path / "new", "--fail-if-worse", "--out", tmp_path, status=1
    ).stdout
    assert "less certain is not being less accurate" in " ".join(said.split()) and "colour is box" in said
    expected = ttest_rel(table(tmp_path / "new").dissent, table(tmp_path / "old").dissent)
    row = table(tmp_path, "means").iloc[0]
    assert [row.ci_low, row.ci_high] == pytest.approx(expected.confidence_interval())


@pytest.mark.parametrize(("column", "flags"), [("messages", ()), ("prompt", ("--column", "question=prompt"))])
def test_two_prompts_around_the_same_questions_are_paired(column, flags, serve, tmp_path):
    server = serve(Boxes())
    for name in ("Briefly", "Politely"):
        rows = logs(8)
        for row in rows:
            text = f"{name}: {row['question']}"
            row[column] = text if flags else [{"role": "user", "content": text}]
        run(
            write_jsonl(tmp_path / "logs.jsonl", rows), server, tmp_path / name, "--scores", "dissent", *flags
        )
        assert prompt_of(server.requests[-1]).startswith(name)
    llm_uq("compare", tmp_path / "Briefly", tmp_path / "Politely", "--out", tmp_path)
    assert table(tmp_path, "means").n.tolist() == [8]
    assert table(tmp_path / "Politely", "suspects").question.str.startswith("What").all()


def test_a_repeated_question_is_no_new_evidence_for_the_gate():
    differences = np.random.default_rng(0).normal(0.2, 1, 20)
    once = mean_difference(differences, np.arange(20))
    assert mean_difference(np.tile(differences, 5), np.tile(np.arange(20), 5)) == pytest.approx(once)


def test_a_row_without_an_answer_is_counted_unless_its_label_would_be_lost(serve, tmp_path):
    rows, server, path = pd.DataFrame(logs(3)), serve(Boxes()), tmp_path / "logs.csv"
    rows.loc[1, "response"] = None
    rows.assign(correct=False).to_csv(path, index=False)
    assert "row 3: the answer is missing" in run(path, server, tmp_path / "run", status=2)
    rows.to_csv(path, index=False)
    before, notice, _ = run(path, server, tmp_path / "run").partition("1 row dropped on reading")
    assert notice and "doubtful" in before
    assert set(table(tmp_path / "run", "suspects").id) == {"0", "2"}
    run(write_jsonl(tmp_path / "all.jsonl", logs(3)), server, tmp_path / "all")
    assert (
        "run lacks 1 of the questions of all" in llm_uq("compare", tmp_path / "all", tmp_path / "run").stdout
    )


def test_samples_that_may_be_copies_are_named_beside_the_count_and_the_gate(serve, tmp_path):
    path = write_jsonl(tmp_path / "logs.jsonl", [row | {"response": "Red."} for row in logs(8)])
    server = serve(lambda asked: {"choices": [choice("Red.", index=n) for n in range(asked["n"])]})
    assert "shows nothing" in run(path, server, tmp_path / "cached").partition("0 of 8 answers")[2]
    assert "shows nothing" not in run(path, serve(Boxes()), tmp_path / "real")
    assert "shows nothing" in llm_uq("compare", tmp_path / "real", tmp_path / "cached").stdout


def test_no_further_sheet_is_offered_once_every_answer_has_its_label(serve, tmp_path):
    folder, sheet = tmp_path / "run", tmp_path / "sheet.csv"
    said = run(write_jsonl(tmp_path / "logs.jsonl", logs(4)), serve(Boxes()), folder, "--scores", "dissent")
    assert "llm-uq label" in said
    llm_uq("label", folder, "--count", 150, "--out", sheet)
    filled(sheet).to_csv(sheet)
    said = llm_uq("label", folder, "--read", sheet).stdout
    assert "4 random labels" in said and "llm-uq label" not in said
