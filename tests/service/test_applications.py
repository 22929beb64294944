"""A promise belongs to an application, holds per request, and is watched."""

import random
import shlex

import pytest

from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import Exchange
from llm_uq.traffic.summary import summarise
from tests.support.command import llm_uq, refused
from tests.support.server import ScriptedServer
from tests.support.service import chat, in_front_of
from tests.support.traffic import QUICK, Boxes, send

SECRET = "sk-a-callers-own-key"


@pytest.fixture(scope="module")
def calibrated(tmp_path_factory):
    """A model, a record of two applications, and a calibration for each."""
    server, folder = ScriptedServer(Boxes()), tmp_path_factory.mktemp("apps")
    record = folder / "t.db"
    with in_front_of(server, *QUICK, "--record", record) as running:
        send(running, range(1, 81), "shop", label=True, api_key=SECRET, note="Ann's note")
        send(running, range(1, 61), "help", label=True, temperature=0.2)
        command = running.call("/v1/review/progress?app=help")[1]["command"]
    assert "name it with --app" in refused("calibrate", record)
    bought = len(server.requests)
    llm_uq("calibrate", record, "--app", "shop", "--max-error", 0.2, "--out", folder / "shop.json")
    llm_uq(*shlex.split(command)[1:], "--out", folder / "help.json")
    assert len(server.requests) == bought and SECRET not in (folder / "shop.json").read_text()
    yield (
        server,
        ["--record", record, "--calibration", folder / "shop.json", "--calibration", folder / "help.json"],
    )
    server.die()


def test_each_request_meets_its_applications_calibration(calibrated):
    server, flags = calibrated
    with in_front_of(server, *flags) as running:

        def reasons(app, **fields):
            return " ".join(send(running, [200], app, day=2, **fields)[0]["not_covered_because"])

        assert reasons("shop", note="Ann's note", api_key="another") == reasons("help", temperature=0.2) == ""
        assert (
            "temperature 0.2" in reasons("help")
            and "'news'" in reasons("news")
            and "X-LLM-UQ-App" in reasons(None)
        )
        assert "a field that this one lacks" in reasons("shop") and "Ann" not in reasons("shop", note="Bo's")
        connection = running.send("/v1/chat/completions", chat(temperature=0.2), X_LLM_UQ_App="help")
        headers = connection.getresponse().headers
        assert (headers["X-LLM-UQ-Covered"], headers["X-LLM-UQ-Verdict"]) == ("true", "accepted")
        assert not any("app" in request for request in server.requests)
        assert running.chat(app=["shop"])[0] == 422
        server.script.name = "m-2"
        assert "reports the model m-2" in reasons("help", temperature=0.2)
        server.script.name = "m-1"
    assert "2 calibrations are for" in refused(
        "serve", "--port", 0, "--base-url", server.url, *flags, *flags[-2:]
    )


def test_random_labels_raise_the_alarm_for_every_service_and_complaints_never(calibrated):
    server, flags = calibrated
    with in_front_of(server, *flags) as one, in_front_of(server, *flags) as two:

        def ask(boxes, **more):
            return send(one, boxes, "shop", note="Ann's note", **more)

        def status():
            return two.call("/v1/status")[1]["apps"]["shop"]

        for found in ask([0] * 20):
            one.label(found, False)
        assert (status()["promise"], status()["labels"]) == ("unchecked", 0)
        ask(range(2, 62, 2), label=True)
        assert [status()[name] for name in ("promise", "labels", "error")] == ["holding", 30, 0]
        assert status()["ci"] == pytest.approx([0, 1 - 0.025 ** (1 / 30)])
        wrong = ask([0] * 12)
        for found in wrong:
            one.label(found, False, random=True)
        assert (
            status()["promise"] == "broken" and two.metric('llm_uq_promise{app="shop",state="broken"}') == 1
        )
        (found,) = send(two, [2], "shop", note="Ann's note")
        assert (found["covered"], found["verdict"]) == (False, "consistent") and "alarm" in found[
            "not_covered_because"
        ][0]
        assert send(two, [2], "help", temperature=0.2)[0]["covered"]
        for found in wrong[:3]:
            one.label(found, True, random=True)
        for found in wrong[3:8]:
            one.call(f"/v1/exchanges/{found['id']}", method="DELETE")
        assert (status()["promise"], status()["labels"], status()["wrong"]) == ("broken", 37, 4)


@pytest.mark.slow
def test_the_record_needs_the_owners_key(server, tmp_path):
    keys = {"LLM_UQ_API_KEY": "callers", "LLM_UQ_ADMIN_KEY": "owners"}
    with in_front_of(server, *QUICK, "--record", tmp_path / "t.db", **keys) as running:
        for route in ("/v1/exchanges", "/v1/status", "/v1/review/next"):
            statuses = [
                running.call(route, Authorization=f"Bearer {key}")[0] for key in ("", "callers", "owners")
            ]
            assert statuses == [401, 403, 204 if "next" in route else 200]
    with in_front_of(
        server, *QUICK, "--record", tmp_path / "t.db", "--allow-origin", "http://app.test"
    ) as running:
        label = {"id": running.ask()["id"], "correct": True, "random": True}
        assert running.call("/v1/feedback", label, Origin="http://other.test")[0] == 403
        assert running.call("/v1/exchanges", Origin="http://app.test")[0] == 403
        running.ask()
        drawn = [running.call("/v1/review/next") for _ in range(3)]
        assert len({each["id"] for _, each in drawn[:2]}) == 2 and drawn[2][0] == 204
        assert not {"verdict", "score", "scores", "uncertainty", "why"} & drawn[0][1].keys()


@pytest.mark.slow
def test_a_question_that_repeats_counts_as_often_as_it_is_asked(serve, tmp_path):
    """Three requests in ten are one question that the model gets wrong with confidence."""
    draw = random.Random(0)
    boxes = [0 if draw.random() < 0.3 else draw.randrange(1, 10_000) for _ in range(300)]
    with in_front_of(serve(Boxes()), *QUICK, "--record", tmp_path / "t.db") as running:
        send(running, boxes, "shop", label=True)
    said = llm_uq("calibrate", tmp_path / "t.db", "--max-error", 0.05, "--out", tmp_path / "c.json")
    assert "cannot support" in " ".join((said.stdout + said.stderr).split())


def test_a_shift_is_noted_without_labels(tmp_path):
    database = Database(str(tmp_path / "t.db"))

    def add(start, scores):
        made = (
            Exchange(str(start + n), {"verdict": "consistent"}, answers={"id": n}, score=score)
            for n, score in enumerate(scores)
        )
        database.add_many((each, []) for each in made)
        return summarise(database, "default", [])["shift"]

    assert add(0, [0, 0.5] * 200) is None
    assert "less certain" in add(400, [0.5, 1] * 100)
