"""A record is calibrated on its random labels, from the scores that it holds."""

import json

import pytest

from llm_uq import Calibration, rules
from tests.support.command import llm_uq, refused
from tests.support.server import ScriptedServer
from tests.support.service import in_front_of


@pytest.fixture(scope="module")
def traffic(tmp_path_factory):
    """A record in which 'shop' has random labels, and 'fans' only thumbs up.

    The page's advice comes with it.
    """
    record, server = tmp_path_factory.mktemp("traffic") / "t.db", ScriptedServer()
    with in_front_of(server, "--record", record, "--samples", 4, "--scores", "seneca") as running:
        for number in range(70):
            result = running.ask(f"What colour is box {number}?", app="shop")
            running.label(result, "red" in result["answer"], random=True)
        for number in range(0, 30, 2):
            running.label(running.ask(f"What colour is box {number}?", app="fans"), True)
        progress = running.call("/v1/review/progress?app=shop")[1]
    server.die()
    return record, progress


def calibrate(record, path, *flags):
    said = llm_uq("calibrate", record, "--app", "shop", "--out", path, *flags)
    return Calibration.load(path), "again" in said.stderr


def test_feedback_that_was_not_picked_at_random_makes_no_promise(traffic, tmp_path):
    assert "None of these 15 labels was picked at random" in refused("calibrate", traffic[0], "--app", "fans")
    llm_uq("run", "--answers", traffic[0], "--entailment", "lexical", "--scores", "dse", "--out", tmp_path)
    assert "15 have a label that was not picked at random" in refused("calibrate", tmp_path, "--app", "fans")


def test_answers_are_scored_again_only_for_another_score_or_other_rules(traffic, tmp_path, monkeypatch):
    path, bound = tmp_path / "c.json", ["--max-error", 0.4]
    stored, was_scored = calibrate(traffic[0], path, *bound)
    assert stored.threshold is not None and not was_scored
    assert calibrate(traffic[0], path, "--score", "dse")[1]
    monkeypatch.setitem(rules.VERSIONS, "lexical", 99)
    fresh, was_scored = calibrate(traffic[0], path, *bound)
    assert was_scored and (fresh.threshold, fresh.curve) == (stored.threshold, stored.curve)
    assert json.loads(path.read_text())["settings"]["rules"]["lexical"] == 99


def test_the_review_page_promises_what_the_command_certifies(traffic, tmp_path):
    record, progress = traffic
    assert (
        calibrate(record, tmp_path / "c.json", "--max-error", progress["max_error"])[0].threshold is not None
    )
    stricter, _ = calibrate(
        record, tmp_path / "c.json", "--max-error", round(progress["max_error"] - 0.01, 2)
    )
    assert (stricter.threshold, stricter.supported_error) == (None, progress["max_error"])


def test_after_the_alarm_neither_route_accepts(traffic, tmp_path, serve):
    calibrate(traffic[0], tmp_path / "c.json", "--max-error", 0.4)
    record = {
        "question": "What colour is box 2?",
        "best_guess": "Red.",
        "samples": ["Red."] * 4,
        "app": "shop",
    }
    with in_front_of(serve(), "--calibration", tmp_path / "c.json", "--record", tmp_path / "t.db") as running:

        def both():
            return running.ask(app="shop"), running.call("/v1/score", record)[1]

        assert [result["accepted"] for result in both()] == [True, True]
        for _ in range(25):
            running.label(running.ask(app="shop"), False, random=True)
        for result in both():
            assert (result["accepted"], result["risk"], result["covered"]) == (None, None, False)
            assert "calibrate again" in result["why"]
