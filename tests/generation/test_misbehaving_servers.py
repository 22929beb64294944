"""The ways in which real servers have been seen to misbehave, each through the whole pipeline."""

import asyncio
import itertools
import time
from collections import Counter

import pytest

from llm_uq import load_run
from llm_uq.pipeline.storage.opening import open_run
from tests.support.command import free_port, llm_uq, refused, table
from tests.support.server import DROP, Response, choice, error, kind_of, prompt_of, reply

pytestmark = pytest.mark.scores_only

LOGPROB_SCORES = ["se", "pe", "surprise", "g_nll", "perplexity", "cocoa"]


@pytest.fixture
def run(serve, configure, tmp_path):
    """Run against a script. Returns the server, the command's result and scores.csv."""

    def go(script, status=0, name="run", **settings):
        server = serve(script)
        result = llm_uq("run", configure(server.url, name, **settings), status=status)
        return server, result, table(tmp_path / name)

    return go


@pytest.fixture
def healthy(run):
    return run(reply, name="healthy")[2]


def first_answers(folder):
    with open_run(folder) as opened:
        return next(opened.items(opened.cells[0]))[1]


def always(*arguments, **options):
    return lambda request: {"choices": [choice(*arguments, **options)] * request.get("n", 1)}


def test_requests_follow_the_protocol(run):
    server, _, _ = run(reply, count=1, judges="consistency")
    sent = {
        kind_of(r): (r.get("n", 1), r["temperature"], r["top_p"], r["max_tokens"]) for r in server.requests
    }
    assert sent == {
        "samples": (10, 1.0, 0.9, 100),
        "greedy": (1, 0, 1.0, 100),
        "best_guess": (1, 0.1, 0.9, 100),
        "judge": (1, 0.1, 1.0, 100),
    }
    assert "short, complete sentence" in prompt_of(server.of_kind("samples")[0])
    assert "short, complete sentence" not in prompt_of(server.of_kind("judge")[0])


@pytest.mark.parametrize(
    "failure",
    [
        error(500, "boom"),
        error(400, "This model's maximum context length is 8 tokens; reduce max_tokens"),
        error(200, "worker crashed"),
        {"choices": []},
        {"choices": [{"surprise": 1}]},
        Response(200, b"<html>"),
    ],
)
@pytest.mark.scores_only(False)
def test_a_failing_question_fails_alone_and_is_tried_again(run, healthy, tmp_path, failure):
    server, result, scores = run(lambda r: failure if "box 1" in prompt_of(r) else reply(r), status=1)
    assert "1 failed" in result.stderr
    assert scores.drop(index=1).astype({"correct": int}).to_dict() == healthy.drop(index=1).to_dict()
    assert scores.loc[1, "correct":"cocoa"].isna().all()
    assert table(tmp_path / "run", "quality").failed[0] == 1
    server.script, server.requests = reply, []
    llm_uq("run", tmp_path / "run")
    assert len(server.requests) == 3
    assert table(tmp_path / "run").equals(healthy)


@pytest.mark.parametrize("failure", [error(429, "slow down"), error(500, "oops"), error(503, "busy"), DROP])
def test_passing_trouble_is_retried(run, healthy, failure):
    tries = Counter()

    def script(request):
        tries[request["seed"]] += 1
        return failure if tries[request["seed"]] <= 2 else reply(request)

    assert run(script)[2].equals(healthy)
    assert set(tries.values()) == {3}


def test_waits_honour_retry_after_grow_and_vary(run, monkeypatch):
    waits, sleep, tries = [], asyncio.sleep, Counter()

    async def note(seconds):
        if 0 < seconds != 20:
            waits.append(seconds)
            seconds = 0
        await sleep(seconds)

    def script(request):
        tries[request["seed"]] += 1
        is_limited = kind_of(request) == "greedy" and tries[request["seed"]] <= 4
        return error(429, "slow down", Retry_After=7) if is_limited else reply(request)

    monkeypatch.setattr("llm_uq.generation.http.server._FIRST_BACKOFF", 1)
    monkeypatch.setattr(asyncio, "sleep", note)
    run(script, count=1)
    assert len(waits) == 4
    assert all(7 + 2**i / 2 < wait < 7 + 2**i for i, wait in enumerate(waits))


@pytest.mark.parametrize(
    ("failure", "cure"),
    [
        (error(401, "Incorrect API key: sk-secret"), "OPENAI_API_KEY"),
        (error(404, "no such model"), "It serves: served-name"),
        (error(429, "insufficient_quota"), "out of credit"),
    ],
)
def test_a_hopeless_error_stops_at_once(serve, configure, monkeypatch, failure, cure):
    monkeypatch.setenv("OPENAI_API_KEY", "sk-secret")
    monkeypatch.setattr("llm_uq.generation.http.server._HEAD_START", 30)
    server = serve(lambda request: failure)
    message = refused("run", configure(server.url, count=1000), "--api-key-env", "OPENAI_API_KEY")
    assert cure in message
    assert "sk-secret" not in message
    assert len(server.requests) == 1


def test_an_absent_server_is_named(configure):
    url = f"http://127.0.0.1:{free_port()}/v1"
    assert f"Cannot reach the server at {url}" in refused("run", configure(url, count=1000))


def test_a_server_that_fails_everything_is_given_up_on(serve, configure):
    server = serve(lambda request: error(200, "broken"))
    assert "in a row failed" in refused("run", configure(server.url, count=1000, model={"concurrency": 4}))
    assert len(server.requests) < 100


def test_the_key_reaches_the_server_and_no_file(run, monkeypatch, tmp_path):
    monkeypatch.setenv("MY_KEY", "sk-secret")
    server, result, _ = run(
        lambda r: error(500, "bad header Bearer sk-secret") if "box 1" in prompt_of(r) else reply(r),
        status=1,
        model={"api_key_env": "MY_KEY"},
    )
    assert "Bearer sk-secret" in server.headers[0].values()
    written = b"".join(path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())
    assert "sk-secret" not in written.decode() + result.output


def test_a_cold_start_is_waited_for_and_shown(run, monkeypatch):
    monkeypatch.setattr("llm_uq.generation.http.server._QUIET_SECONDS", 0.1)
    server, result, _ = run(lambda request: time.sleep(0.6) or reply(request), count=1)
    assert "Waiting for scripted" in result.stderr
    assert len(server.requests) == 3


@pytest.mark.parametrize(
    "script",
    [
        lambda r: reply(r | {"n": 1}),
        lambda r: reply(r | {"n": min(r.get("n", 1), 4)}),
        lambda r: error(400, "'n' must be 1") if "n" in r else reply(r),
        lambda r: error(422, "Bad request") if "n" in r else reply(r),
    ],
    ids=["ignored", "capped", "refused", "refused-without-reason"],
)
def test_missing_choices_are_topped_up_with_fresh_seeds(run, healthy, script):
    assert run(script)[2].equals(healthy)


def test_neutral_sampling_options_are_sent(run):
    server, _, _ = run(reply)
    assert all((r["top_k"], r["min_p"], r["repetition_penalty"]) == (-1, 0, 1) for r in server.requests)


@pytest.mark.parametrize(
    "unknown", [["top_k", "min_p", "repetition_penalty", "repeat_penalty"], ["repeat_penalty"]]
)
def test_only_the_options_that_a_server_refuses_are_dropped(run, healthy, unknown):
    def script(request):
        field = next((field for field in unknown if field in request), None)
        return error(400, f"Unrecognized request argument supplied: {field}") if field else reply(request)

    server, _, scores = run(script)
    assert scores.equals(healthy)
    assert ("top_k" in server.requests[-1]) == ("top_k" not in unknown)


@pytest.mark.parametrize(("culprit", "innocent"), [("n", "top_k"), ("top_k", "n")])
def test_a_refusal_without_a_reason_costs_only_its_cause(run, culprit, innocent):
    server, _, _ = run(
        lambda r: error(400, "Bad request") if culprit in r else reply(r), model={"concurrency": 1}
    )
    assert innocent in server.of_kind("samples")[-1]


def test_top_k_is_turned_off_in_the_way_the_server_takes(run):
    server, _, _ = run(lambda r: error(400, "top_k must be >= 0") if r["top_k"] < 0 else reply(r))
    assert server.requests[-1]["top_k"] == 0


def test_the_cap_goes_in_the_field_that_the_server_wants(run, healthy):
    wants = error(400, "'max_tokens' is not supported with this model. Use 'max_completion_tokens' instead.")
    server, _, scores = run(lambda r: wants if "max_tokens" in r else reply(r))
    assert scores.equals(healthy)
    assert server.requests[-1]["max_completion_tokens"] == 100


def test_the_cap_holds_when_the_server_ignores_it(run, tmp_path):
    run(always("a b c d e f g h"), sampling={"max_tokens": 5})
    greedy = first_answers(tmp_path / "run").greedy
    assert (greedy.text, len(greedy.logprobs), greedy.cut_off) == ("a b c", 5, True)


@pytest.mark.parametrize("gap", ["absent", "refused", -9999, None])
@pytest.mark.scores_only(False)
def test_scores_without_their_logprobs_are_empty_and_counted(run, healthy, gap):
    def script(request):
        if gap == "refused" and "logprobs" in request:
            return error(400, "logprobs is not supported")
        body = reply(request | ({"logprobs": False} if isinstance(gap, str) else {}))
        if not isinstance(gap, str):
            body["choices"][-1]["logprobs"]["content"][0]["logprob"] = gap
        return body

    _, result, scores = run(script)
    assert scores[LOGPROB_SCORES].isna().all().all()
    assert scores.drop(columns=LOGPROB_SCORES).equals(healthy.drop(columns=LOGPROB_SCORES))
    assert "SE, PE, Surprise: empty for 4 questions (no usable log-probs" in result.stdout


def test_processed_logprobs_leave_their_scores_empty(run):
    _, result, scores = run(lambda r: always("red", [0.0, 0.0])(r) if kind_of(r) == "greedy" else reply(r))
    assert result.stderr.count("processed, not raw") == 1
    assert scores[["g_nll", "cocoa"]].isna().all().all() and scores[["se", "perplexity"]].notna().all().all()


@pytest.mark.scores_only(False)
def test_logprobs_that_are_scaled_by_the_temperature_leave_their_scores_empty(run):
    logprobs = {"greedy": [-0.5, -0.5], "best_guess": [-0.01, -0.01]}
    _, result, scores = run(
        lambda r: always("red", logprobs[kind_of(r)])(r) if kind_of(r) in logprobs else reply(r)
    )
    assert "Perplexity: empty for 4 questions (the server scales log-probs" in result.stdout
    assert scores.perplexity.isna().all() and scores[["se", "g_nll"]].notna().all().all()


@pytest.mark.scores_only(False)
def test_samples_that_are_copies_leave_the_scores_of_their_spread_empty(serve, configure, tmp_path):
    def cached(request):
        return {"choices": reply(request | {"n": 1})["choices"] * request.get("n", 1)}

    said = llm_uq("run", configure(serve(cached).url, count=8)).stdout
    assert "empty for 8 questions (the samples are copies" in said
    for scores in (table(tmp_path / "run"), load_run(tmp_path / "run")):
        assert scores[["dse", "seneca", "kle"]].isna().all().all() and scores.dissent.notna().all()


@pytest.mark.parametrize("content", ["", None])
@pytest.mark.scores_only(False)
def test_empty_content_is_an_empty_answer(run, tmp_path, content):
    _, result, scores = run(lambda r: always(content)(r) if "box 0" in prompt_of(r) else reply(r))
    assert (scores.dse.isna().tolist(), scores.correct[0]) == ([True, False, False, False], 0)
    assert "12 empty" in result.stdout
    assert table(tmp_path / "run", "quality").empty_answers[0] == 12


@pytest.mark.parametrize("form", ["both tags", "closing tag", "own field", "split tag"])
def test_reasoning_is_no_part_of_the_answer_or_its_logprobs(run, tmp_path, form):
    def script(request):
        tags = ["</", "think", ">"] if form == "split tag" else ["</think>"]
        tokens = [
            *(["<think>"] if form == "both tags" else []),
            "maybe",
            " red",
            *tags,
            "\n\n",
            "red",
            ".",
            "",
        ]
        made = choice("".join(tokens), [-5.0] * (len(tokens) - 3) + [-0.5, -0.25, -0.125], tokens)
        if form == "own field":
            made["message"] = {"content": "red.", "reasoning_content": "maybe red"}
        return {"choices": [made] * request.get("n", 1)}

    assert run(script, count=1)[2].g_nll[0] == 0.875
    assert first_answers(tmp_path / "run").greedy.text == "red."


@pytest.mark.scores_only(False)
def test_an_answer_cut_off_while_thinking_is_empty_and_warned_of(run, tmp_path):
    _, result, scores = run(always("<think>perhaps red", finish="length"))
    assert scores.g_nll.isna().all()
    assert (scores.correct == 0).all()
    assert "were cut off" in result.stderr
    assert table(tmp_path / "run", "quality").cut_off_answers[0] == 48


def test_half_a_character_is_stored_and_read_back(run, tmp_path):
    run(always("red \ud83d"), count=1)
    assert first_answers(tmp_path / "run").greedy.text == "red \ufffd"


@pytest.mark.parametrize("model", [{}, {"extra_body": {"add_special_tokens": False}}])
def test_a_template_gets_one_start_token(run, model):
    server, _, scores = run(reply, model={"template": "<s>[INST] {prompt} [/INST]", **model})
    assert scores.g_nll.notna().all()
    for request in server.requests:
        assert request["prompt"].count("<s>") + request.get("add_special_tokens", True) == 1
        assert request["prompt"].endswith("? [/INST]")


def test_requests_spread_over_servers_and_go_on_when_one_dies(serve, configure, tmp_path):
    def script(request):
        if next(served) == 20:
            doomed.die()
        return reply(request)

    served = itertools.count()
    steady, doomed = serve(), serve(script)
    llm_uq("run", configure(steady.url, "single", count=30))
    llm_uq("run", configure([steady.url, doomed.url], count=30, model={"concurrency": 4}))
    assert doomed.is_dead
    assert table(tmp_path / "run").equals(table(tmp_path / "single"))


def test_one_absent_server_of_two_is_only_a_warning(server, configure):
    absent = f"http://127.0.0.1:{free_port()}/v1"
    assert f"{absent} cannot be reached" in llm_uq("run", configure([absent, server.url])).stderr
