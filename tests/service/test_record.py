"""From an application's own traffic to a promise that covers it."""

import stat

import pytest

from tests.support.command import llm_uq, table
from tests.support.routes import every_route
from tests.support.server import reply
from tests.support.service import chat, in_front_of

SYSTEM = "Name a colour."
ASK = {
    "chat": lambda client, text, **more: client.chat.completions.create(
        model="m", messages=[{"role": "system", "content": SYSTEM}, {"role": "user", "content": text}], **more
    ),
    "responses": lambda client, text, **more: client.responses.create(
        model="m", instructions=SYSTEM, input=text, **more
    ),
}


@pytest.mark.parametrize(("route", "flags"), [("chat", []), ("responses", ["--background"])])
@pytest.mark.slow
def test_record_label_run_calibrate_and_be_covered(serve, tmp_path, route, flags):
    server, record, run = serve(every_route), tmp_path / "traffic", tmp_path / "run"
    with in_front_of(server, "--record", record, "--samples", 4, "--scores", "seneca", *flags) as running:
        client, answers = running.client(), {}
        for number, made in enumerate([ASK[route](client, f"What colour is box {n}?") for n in range(70)]):
            text = made.output_text if route == "responses" else made.choices[0].message.content
            answers[made.uncertainty["id"]] = correct = "red" in text
            for label in [not correct] * (number == 0) + [correct]:
                assert (
                    running.call("/v1/feedback", {"id": made.id, "correct": label, "random": True})[0] == 200
                )
        ASK[route](client, "Nobody labels this.", temperature=2)
    assert [stat.S_IMODE(path.stat().st_mode) for path in (record, *record.iterdir())] == [0o700, 0o600]
    bought = len(server.requests)
    llm_uq("run", "--answers", record, "--entailment", "lexical", "--out", run)
    assert table(run).dropna(subset="correct").set_index("id").correct.astype(bool).to_dict() == answers
    assert "1 exchange without feedback" in llm_uq("calibrate", run, "--max-error", 0.4).stdout
    assert len(server.requests) == bought
    with in_front_of(server, "--calibration", run / "calibration.json") as running:
        client = running.client()
        found = ASK[route](client, "What colour is box 200?").uncertainty
        assert (found["not_covered_because"], found["covered"], found["accepted"]) == ([], True, True)
        assert ASK[route](client, "What colour is box 200?", temperature=2).uncertainty["covered"] is False
        other = next(each for each in ASK if each != route)
        assert "route" in ASK[other](client, "What colour is box 200?").uncertainty["not_covered_because"][0]
        headers = ASK[route](client.with_raw_response, "What colour is box 200?").headers
        assert (headers["X-LLM-UQ-Accepted"], float(headers["X-LLM-UQ-Risk"]) < 0.4) == ("true", True)
        without_the_system_prompt = running.headers("/v1/chat/completions", chat("What colour is box 200?"))
        assert without_the_system_prompt["X-LLM-UQ-Risk"] is None
        assert without_the_system_prompt["X-LLM-UQ-Accepted"] != "true"
        called = running.chat(tools=[{"type": "function"}], decline_text="No.")[1]["uncertainty"]
        assert [called[name] for name in ("scored", "covered", "accepted", "replaced")] == [
            True,
            False,
            None,
            False,
        ]
        asked = {"model": "m", "input": "What colour is box 1?", "extra_body": {"decline_text": "No."}}
        with client.responses.stream(**asked) as events:
            assert (
                events.get_final_response().output_text
                == client.responses.create(**asked).output_text
                == "No."
            )


@pytest.mark.slow
def test_a_kill_loses_nothing_that_was_acknowledged(serve, tmp_path):
    server, record = serve(), tmp_path / "traffic"
    photo = [{"type": "text", "text": "Box 1?"}, {"type": "image_url", "image_url": {"url": "data:private"}}]
    server.script = lambda request: reply(request | chat()) | {"id": "always the same"}
    with in_front_of(server, "--record", record, own_process=True) as running:
        ids = [running.chat(text)[1]["uncertainty"]["id"] for text in (photo, "Box 2? 😀")]
        running.call("/v1/feedback", {"id": ids[0], "correct": True})
        running.process.kill()
    llm_uq("run", "--answers", record, "--entailment", "lexical", "--out", tmp_path / "run")
    assert table(tmp_path / "run").id.tolist() == ids
    with in_front_of(server, "--record", record) as running:
        names = (ids[1], "always the same", "unknown")
        assert [running.call("/v1/feedback", {"id": n, "correct": False})[0] for n in names] == [
            200,
            409,
            404,
        ]
        running.chat()
    assert b"data:private" not in (record / "traffic.db").read_bytes()
    llm_uq("run", "--answers", record, "--entailment", "lexical", "--out", tmp_path / "run")
    assert table(tmp_path / "run").correct.fillna(-1).tolist() == [1, 0, -1]
