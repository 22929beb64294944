"""The calibrations of every release open whole. Never regenerate the files in tests/stored."""

import json

import pytest

from llm_uq import Calibration, Scorer
from llm_uq.guard.guard import Guard
from llm_uq.hashing import digest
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


def test_a_calibration_of_the_last_release_still_declines_accepts_nothing_and_names_the_cure(server, caplog):
    with Scorer(model="m", base_url=server.url, calibration=STORED / "calibration-format-4.json") as scorer:
        sure, unsure = scorer.ask("What colour is box 2?"), scorer.score("Q?", list("aabc"), best_guess="d")
    assert (sure.accepted, sure.risk, sure.covered, unsure.accepted) == (None, None, False, False)
    assert all("run 'llm-uq calibrate' again" in said for said in (sure.why, unsure.why, *caplog.messages))


def test_a_calibration_of_format_1_still_declines():
    scorer = Scorer(calibration=STORED / "calibration-format-1.json")
    results = [scorer.score("Q?", ["Lima"] * 10, best_guess=answer) for answer in ("Lima", "Cusco")]
    assert [result.accepted for result in results] == [None, False]


def test_a_calibration_that_kept_only_its_prompts_digest_says_so(server):
    path = STORED / "calibration-format-1-own-prompt.json"
    command = ["ask", "What colour is box 2?", "--base-url", server.url, "--calibration", path, "--json"]
    assert "a question prompt of your own" in llm_uq(*command).stderr


def test_calibrations_of_format_2_still_decline(caplog):
    with Scorer(calibration=STORED / "calibration-format-2-sentences.json") as scorer:
        result = scorer.score("Who?", best_guess=f"{RIGHT} {WRONG}", context=CONTEXT)
    assert [sentence.accepted for sentence in result.sentences] == [None, False]
    assert result.kept_text == "" and "calibrate' again" in caplog.text
    with Scorer(calibration=STORED / "calibration-format-2-learned.json") as scorer:
        assert [result.accepted for result in scorer.score_many(map(record, (600, 601)))] == [False, None]


def test_a_probe_of_format_3_reads_the_states_that_were_stored_with_it():
    replies = [
        json.loads(line)["answers"][0] for line in stored_lines(STORED / "run-format-3-inside", "replies")
    ]
    choices = [{"text": each["text"], "finish_reason": "stop", "inside": each["inside"]} for each in replies]
    with Scorer(calibration=STORED / "calibration-format-3-probe.json") as scorer:
        results = scorer.score_many({"question": "Q?", "best_guess": each} for each in choices)
    written = table(STORED / "run-format-3-inside")
    assert sum(result["probe"] < 0.5 for result in results) == pytest.approx(written.correct.sum(), abs=5)
