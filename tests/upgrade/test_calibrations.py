"""The calibrations of every release open whole. Never regenerate the files in tests/stored."""

import json

import pytest

from llm_uq import Calibration, Scorer, rules
from llm_uq.hashing import digest
from llm_uq.live.guard import Guard
from tests.kinds.test_long_answers import CONTEXT, RIGHT, WRONG
from tests.stats.test_learning import record
from tests.support.command import llm_uq, stored_lines, table
from tests.upgrade.test_runs import STORED


@pytest.mark.parametrize("path", sorted(STORED.glob("calibration-*.json")), ids=lambda path: path.name)
def test_a_calibration_keeps_its_figures_and_the_name_that_a_record_knows_it_by(path, tmp_path):
    written, loaded = json.loads(path.read_text()), Calibration.load(path)
    loaded.save(tmp_path / "again.json")
    again = json.loads((tmp_path / "again.json").read_text())
    figures = written.keys() - {"format", "settings", "learned"}
    assert {name: again[name] for name in figures} == {name: written[name] for name in figures}
    assert (written.get("learned") or {}).items() <= (again["learned"] or {}).items()
    assert again["format"] == 5 and Calibration.load(tmp_path / "again.json") == loaded
    assert Guard(loaded).identity == digest(
        *(written[n] for n in ("threshold", "max_error", "curve", "settings"))
    )


def test_a_calibration_of_the_last_release_accepts_as_it_did(server, caplog):
    with Scorer(model="m", base_url=server.url, calibration=STORED / "calibration-format-4.json") as scorer:
        assert scorer.ask("What colour is box 2?").accepted and not caplog.messages


def test_a_calibration_under_older_rules_decides_with_one_warning(monkeypatch, caplog):
    monkeypatch.setitem(rules.VERSIONS, "lexical", 99)
    scorer = Scorer(calibration=STORED / "calibration-format-1.json")
    assert [scorer.score("Q?", ["Lima"] * 10).accepted for _ in range(2)] == [True, True]
    assert ["Recalibrating is free" in message for message in caplog.messages] == [True]


def test_a_calibration_that_kept_only_its_prompts_digest_says_so(server):
    path = STORED / "calibration-format-1-own-prompt.json"
    command = ["ask", "What colour is box 2?", "--base-url", server.url, "--calibration", path, "--json"]
    assert "a question prompt of your own" in llm_uq(*command).stderr


def test_calibrations_of_format_2_still_decide(caplog):
    with Scorer(calibration=STORED / "calibration-format-2-sentences.json") as scorer:
        result = scorer.score("Who?", best_guess=f"{RIGHT} {WRONG}", context=CONTEXT)
    assert result.kept_text == RIGHT and "calibrate again" in caplog.text
    with Scorer(calibration=STORED / "calibration-format-2-learned.json") as scorer:
        assert [result.accepted for result in scorer.score_many(map(record, (600, 601)))] == [False, True]


def test_a_probe_of_format_3_reads_the_states_that_were_stored_with_it():
    replies = [
        json.loads(line)["answers"][0] for line in stored_lines(STORED / "run-format-3-inside", "replies")
    ]
    choices = [{"text": each["text"], "finish_reason": "stop", "inside": each["inside"]} for each in replies]
    with Scorer(calibration=STORED / "calibration-format-3-probe.json") as scorer:
        results = scorer.score_many({"question": "Q?", "best_guess": each} for each in choices)
    written = table(STORED / "run-format-3-inside")
    assert sum(result["probe"] < 0.5 for result in results) == pytest.approx(written.correct.sum(), abs=5)
