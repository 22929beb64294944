"""Labels are only added, draws count until they are labelled, and the watch says when it knows too little."""

import re
import shutil
import sqlite3
import subprocess
from urllib.parse import quote

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from llm_uq.traffic.words import fold, words_of
from tests.promises.table import THROUGH_A_RECORD
from tests.support.command import llm_uq, wait_until
from tests.support.data import ROOT
from tests.support.service import in_front_of
from tests.support.traffic import QUICK, Boxes, send


def test_a_reviewer_hides_no_complaint_and_erasing_takes_all(server, address):
    with in_front_of(server, *QUICK, "--record", address) as running:
        found = running.ask()
        running.label(found, False, comment="Zoë says no \ud83d")
        assert running.call("/v1/review/next")[1]["id"] == found["id"]
        assert running.call("/v1/review/progress")[1]["unlabelled"] == 1

        def after(route, correct):
            running.call(route, {"id": found["id"], "correct": correct, "random": True})
            return running.call(f"/v1/exchanges/{found['id']}")[1]

        assert after("/v1/review/label", True)["correct"] is after("/v1/feedback", False)["correct"] is True
        shown = after("/v1/review/label", None)
        assert [(each["by"], each["correct"]) for each in shown["labels"]] == [
            ("caller", False),
            ("reviewer", True),
            ("caller", False),
            ("reviewer", None),
        ]
        assert shown["correct"] is False and shown["labels"][0]["comment"].startswith("Zoë says no")
        assert len(running.call("/v1/exchanges?search=zoe")[1]["data"]) == 1
        running.call(f"/v1/exchanges/{found['id']}", method="DELETE")
    if address.endswith(".db"):
        assert sqlite3.connect(address).execute("SELECT count(*) FROM labels").fetchone() == (0,)


def test_a_name_is_found_in_any_turn_script_and_case(server, address):
    earlier = [
        {"role": "user", "content": "x " * 400 + "Я — Петров."},
        {"role": "assistant", "content": "Hi."},
    ]
    with in_front_of(server, *QUICK, "--record", address) as running:
        found = running.ask(messages=[*earlier, {"role": "user", "content": "Box 2?"}], app="shop")
        running.ask()
        assert [
            each["id"] for each in running.call(f"/v1/exchanges?search={quote('ПЕТРОВ')}")[1]["data"]
        ] == [found["id"]]


@given(st.text(), st.text(st.characters(categories=["Lu", "Ll"]), min_size=1), st.text())
def test_a_word_is_found_in_either_case_wherever_it_stands(before, name, after):
    words = words_of({"messages": [{"role": "user", "content": f"{before} {name} {after}"}]})
    assert "\0" not in words and words.encode() is not None
    assert all(each in words for each in fold(name.lower()).split())


@pytest.mark.slow
def test_skips_count_as_wrong_until_they_are_labelled(serve, tmp_path):
    with in_front_of(serve(Boxes()), *QUICK, "--record", tmp_path / "t.db") as running:
        send(running, range(2, 122, 2), None)
        for number in range(60):
            name = running.call("/v1/review/next")[1]["id"]
            if number % 2:
                running.call("/v1/review/skip", {"id": name, "skipped": True})
            else:
                running.label({"id": name}, True, random=True)
        assert running.call("/v1/review/progress")[1]["command"] is None
        said = llm_uq("calibrate", tmp_path / "t.db", "--out", tmp_path / "c.json").stdout
        assert "30 drawn but unlabelled answers counted as wrong" in said
        while (drawn := running.call("/v1/review/next?skipped=true"))[0] == 200:
            running.label(drawn[1], True, random=True)
        assert running.call("/v1/review/progress")[1]["max_error"] < 0.1


@pytest.mark.slow
def test_each_state_of_the_watch_fires_the_manuals_alert(serve, tmp_path):
    server, record, seen = serve(Boxes()), tmp_path / "t.db", {}
    with in_front_of(server, *QUICK, "--record", record) as running:
        send(running, range(2, 122, 2), "shop", label=True)
    llm_uq("calibrate", record, "--max-error", 0.1, "--out", tmp_path / "c.json")
    flags = ["--record", record, "--calibration", tmp_path / "c.json"]

    def note(running):
        status = running.call("/v1/status")[1]["apps"]["shop"]
        seen[status["promise"]] = re.findall(r"\n(llm_uq_promise\{.*\}) (\S+)", running.call("/metrics")[1])
        return status

    with in_front_of(server, *flags) as running:
        send(running, [0, 2, 2, 2, 2] * 6, "shop", label=True)
        note(running)
        server.script.name = "m-2"
        send(running, range(2, 42, 2), "shop")
        assert "reports the model m-2" in note(running)["reason"]
        server.script.name = "m-1"
        send(running, [2] * 20, "shop")
        while note(running)["promise"] != "broken":
            send(running, [0, 2, 2], "shop", label=True)
    with in_front_of(server, *flags, "--keep-days", 1e-6) as running:
        wait_until(lambda: not running.call("/v1/exchanges")[1]["data"])
        assert note(running)["changed_at"] and send(running, [2], "shop")[0]["covered"] is False
    assert list(seen) == ["holding", "uncovered", "at_risk", "broken"]

    assert shutil.which("promtool"), "Install promtool, which comes with Debian's package prometheus."
    (rules,) = re.findall(r"```yaml\n(groups:.*?)```", (ROOT / "docs/production.md").read_text(), re.DOTALL)
    (tmp_path / "rules.yaml").write_text(rules)
    tests = [
        {
            "input_series": [{"series": name, "values": f"{value}x10"} for name, value in series],
            "alert_rule_test": [
                {"eval_time": "5m", "alertname": "PromiseBroken"}
                | {
                    "exp_alerts": []
                    if state == "holding"
                    else [{"exp_labels": {"app": "shop", "state": state}}]
                }
            ],
        }
        for state, series in seen.items()
    ]
    (tmp_path / "test.yaml").write_text(yaml.safe_dump({"rule_files": ["rules.yaml"], "tests": tests}))
    subprocess.run(["promtool", "test", "rules", "test.yaml"], cwd=tmp_path, check=True)


@pytest.mark.slow
@pytest.mark.parametrize("habit", THROUGH_A_RECORD.designs)
def test_no_habit_makes_false_promises(habit):
    assert sum(trial.broken for trial in THROUGH_A_RECORD.run(habit, 4)) <= 2
