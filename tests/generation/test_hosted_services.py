"""Refusals in the shapes that hosted services give them, and reasoning in each family's markers."""

import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer
from llm_uq.generation.choices import read_reply
from llm_uq.generation.http.failures import retry_after
from llm_uq.generation.protocol import Request
from llm_uq.recipe.sources.follow_ups import read_probability_true
from llm_uq.records import Answer
from llm_uq.text.reasoning import answer_in
from tests.support.command import llm_uq, refused, table
from tests.support.server import Response, choice, error, kind_of, prompt_of, reply

pytestmark = pytest.mark.scores_only

NEUTRAL = ["top_k", "min_p", "repetition_penalty", "repeat_penalty"]


def unseeded(request):
    return reply({"seed": random.randrange(10**6)} | request)


def claude(request):
    if "top_p" in request:
        return error(400, "`temperature` and `top_p` cannot both be specified for this model.")
    if "n" in request:
        return error(400, "n: Input should be 1")
    return reply(request | {"logprobs": False})


def test_top_p_goes_if_it_is_refused_only_beside_a_temperature(serve, caplog):
    def either(request):
        both = {"top_p", "temperature"} <= request.keys()
        return error(400, "Give either `temperature` or `top_p`, not both.") if both else reply(request)

    with Scorer("lexical", model="m", base_url=serve(either).url) as scorer:
        assert scorer.ask("What colour is box 2?")["dse"] is not None
    assert "refuses top_p" in caplog.text


def gemini(request):
    if unknown := [field for field in (*NEUTRAL, "seed") if field in request]:
        message = "\n".join(f'Invalid JSON payload received. Unknown name "{field}".' for field in unknown)
        return Response(400, [{"error": {"code": 400, "message": message, "status": "INVALID_ARGUMENT"}}])
    if "logprobs" in request:
        return Response(400, [{"error": {"code": 400, "message": "Logprobs is not enabled for this model"}}])
    return unseeded(request)


def mistral(request):
    if extra := [field for field in (*NEUTRAL, "seed", "top_logprobs") if field in request]:
        detail = [{"type": "extra_forbidden", "loc": ["body", field], "input": request} for field in extra]
        return Response(422, {"object": "error", "message": {"detail": detail}})
    return (
        error(400, "Logprobs are not enabled for this model") if "logprobs" in request else unseeded(request)
    )


def openrouter(request):
    if "logprobs" in request:
        raw = {"raw": "You are not allowed to request logprobs from this model"}
        return {"error": {"code": 403, "message": "Provider returned error", "metadata": raw}}
    return reply(request | {"n": 1})


def azure(request):
    unknown = [field for field in NEUTRAL if field in request]
    return (
        error(400, f"Unrecognized request arguments supplied: {', '.join(unknown)}")
        if unknown
        else reply(request)
    )


@pytest.mark.parametrize(
    ("service", "kept", "warned"),
    [
        (claude, {"seed"}, ["refuses top_p"]),
        (gemini, {"top_p", "n"}, ["no seed", "no log-probs"]),
        (mistral, {"top_p", "n"}, ["no seed", "no log-probs"]),
        (openrouter, {"top_p", "seed"}, ["no log-probs"]),
        (azure, {"top_p", "seed", "n", "logprobs"}, []),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_a_service_answers_and_judges_with_all_that_it_takes(
    serve, configure, tmp_path, service, kept, warned
):
    server = serve(service)
    printed = llm_uq("run", configure(server.url, count=12, judges="consistency")).stderr
    assert table(tmp_path / "run")[["dse", "correct"]].notna().all().all()
    assert kept <= server.of_kind("samples")[-1].keys()
    assert printed.count("Warning: The server") == len(warned) and all(words in printed for words in warned)


@pytest.mark.parametrize("status", [400, 403, 422, 500])
@pytest.mark.parametrize("culprits", [{"n"}, {"seed"}, {"logprobs"}, {"top_p", "min_p"}], ids=max)
def test_a_refusal_that_names_nothing_is_found_by_experiment(serve, configure, status, culprits):
    server = serve(lambda r: error(status, "Nope.") if culprits & r.keys() else unseeded(r))
    llm_uq("run", configure(server.url))
    assert {"seed", "logprobs", "top_p"} - server.of_kind("samples")[-1].keys() == culprits - {"n", "min_p"}
    assert sum(bool(culprits & request.keys()) for request in server.requests) < 60


def test_a_passing_fault_costs_no_field(serve, configure, tmp_path):
    server = serve(lambda request: error(500, "Oops") if len(server.requests) <= 7 else reply(request))
    llm_uq("run", configure(server.url, model={"concurrency": 1}))
    assert table(tmp_path / "run").notna().all().all()


@pytest.mark.parametrize(
    ("field", "most", "message"),
    [("top_logprobs", 5, "Cannot request more than 5 logprobs."), ("n", 4, "N: at most 4")],
)
def test_a_count_is_lowered_to_the_servers_limit(serve, field, most, message):
    server = serve(lambda request: error(400, message) if request.get(field, 0) > most else reply(request))
    with Scorer("lexical", model="m", base_url=server.url, scores="default,p_true") as scorer:
        result = scorer.ask("Why?")
    assert len(result.samples) == 10 and not result.empty
    assert most in [request.get(field) for request in server.requests]


def test_a_config_leaves_fields_out(server, configure):
    llm_uq("run", configure(server.url, sampling={"top_p": None}, model={"omit": ["n", "logprobs", "top_k"]}))
    assert not any(
        request.keys() & {"top_p", "n", "logprobs", "top_logprobs", "top_k"} for request in server.requests
    )


@pytest.mark.parametrize(
    ("failure", "cause"),
    [
        (
            Response(429, {"error": {"message": "No.", "code": "project_spend_limit_exceeded"}}),
            "out of credit",
        ),
        (Response(429, {"error": {"message": "No.", "type": "insufficient_quota"}}), "out of credit"),
        (error(400, "Your credit balance is too low to access the API."), "out of credit"),
        (error(400, "Unsupported value: 'temperature' does not support 0.1"), "refuses the temperature"),
        (error(400, "API key not valid."), "wants a key"),
        (error(403, "Not in your country."), "Not in your country"),
        (error(200, "vLLM returned HTTP 404: no such model"), "has no model"),
    ],
)
def test_a_refusal_that_nothing_cures_stops_the_run_with_its_cause(serve, configure, failure, cause):
    server = serve(lambda request: failure)
    assert cause in refused("run", configure(server.url, count=1000, model={"concurrency": 4}))
    assert len(server.requests) < 60


@pytest.mark.parametrize("message", ['Your input was flagged for "violence"', "No."])
@pytest.mark.parametrize("box", [0, 7])
def test_a_flagged_prompt_fails_alone(serve, configure, tmp_path, box, message):
    server = serve(lambda r: error(403, message) if f"box {box}?" in prompt_of(r) else reply(r))
    for _ in range(2):
        llm_uq("run", configure(server.url, count=12), status=1)
    assert table(tmp_path / "run").g_nll.isna().tolist() == [number == box for number in range(12)]


def test_a_model_that_is_loading_is_waited_for(serve, configure):
    server = serve(
        lambda request: error(503, "Loading model") if len(server.requests) < 9 else reply(request)
    )
    llm_uq("run", configure(server.url, count=1, model={"retries": 0}))
    assert retry_after({"retry-after-ms": "250", "retry-after": "1"}) == 0.25


def test_azure_gets_its_version_and_its_header(server, configure, monkeypatch):
    monkeypatch.setenv("OPENAI_API_KEY", "secret")
    llm_uq(
        "run", configure(f"{server.url}?api-version=2024-10-21", count=1), "--api-key-env", "OPENAI_API_KEY"
    )
    assert server.paths == {"/v1/chat/completions?api-version=2024-10-21"}
    assert server.headers[0]["api-key"] == "secret"
    assert "keep keys out" in refused("run", configure(f"{server.url}?key=secret"))


@pytest.mark.scores_only(False)
def test_identical_samples_get_a_warning_and_a_cure(serve, configure, tmp_path):
    server = serve(lambda r: {"choices": reply(r | {"n": 1})["choices"] * r.get("n", 1)})
    assert "--one-per-request" in llm_uq("run", configure(server.url, count=6)).stderr
    server.requests.clear()
    assert "--one-per-request" not in llm_uq("run", tmp_path / "run", "--one-per-request").stderr
    assert [kind_of(request) for request in server.requests] == ["samples"] * 60


def test_logprobs_scaled_by_the_temperature_get_a_warning(serve, configure):
    server = serve(
        lambda r: {"choices": [choice("red", [-0.9 if r["temperature"] == 0 else -0.01], ["red"])]}
    )
    assert "SGLANG_RETURN_ORIGINAL_LOGPROB" in llm_uq("run", configure(server.url, count=1)).stderr


def test_true_is_read_in_any_tokenizers_spelling():
    check = Answer("True", first_token={"▁True": math.log(0.6), "ĠFalse": math.log(0.2)})
    assert read_probability_true(check) == pytest.approx(0.75)


def read(made):
    return read_reply({"choices": [made]}, Request("", 1, 1, 100, 0)).answers[0]


@pytest.mark.parametrize("made", [{"finish_reason": "length"}, choice("It is", finish="content_filter")])
def test_a_missing_or_filtered_message_is_cut_off(made):
    assert read(made).cut_off


@pytest.mark.parametrize(
    ("opening", "closing", "end"),
    [
        ("[THINK]", "[/THINK]", ""),
        ("<seed:think>", "</seed:think>", ""),
        ("<mm:think>", "</mm:think>\n", ""),
        ("<ifm|think_fast>", "</ifm|think_fast>", ""),
        ("◁think▷", "◁/think▷", ""),
        ("<think>\n", "\n</think>\n<answer>\n", "\n</answer>"),
        ("<|START_THINKING|>", "<|END_THINKING|><|START_RESPONSE|>", "<|END_RESPONSE|>"),
        ("<|channel>thought\n", "<channel|>", "<turn|>"),
        ("<|open|>think<|sep|>", "<|close|>think<|sep|><|open|>response<|sep|>", "<|close|>response<|sep|>"),
        ("to=self<|message|>", "<|eom|><|start|>assistant to=user<|message|>", "<|eot|>"),
        (
            "<|channel|>analysis<|message|>",
            "<|end|><|start|>assistant<|channel|>final<|message|>",
            "<|return|>",
        ),
        ("analysis", "assistantfinal", ""),
        ("Here is my thought process:", "Here is my response: ", ""),
    ],
)
def test_reasoning_is_removed_from_text_and_logprobs(opening, closing, end):
    tokens = [opening, "Many say Sydney.", closing, "Canberra", end]
    answer = read(choice("".join(tokens), [-1.0, -2.0, -4.0, -0.125, 0.0], tokens))
    assert (answer.text, sum(answer.logprobs)) == ("Canberra", -0.125)
    assert read(choice(opening + "Many say", finish="length")) == Answer("", cut_off=True, has_thought=True)


def test_markers_that_only_the_tokens_show_are_found_there():
    tokens = ["[THINK]", "Hmm.", "[/THINK]", "Canberra", "</s>"]
    assert read(choice("Hmm.Canberra", [-1.0, -2.0, -4.0, -0.5, -0.25], tokens)) == Answer(
        "Canberra", [-0.5, -0.25], tokens=tokens[3:]
    )


@given(st.text(st.characters(blacklist_characters="<[◁")))
def test_text_without_markers_stays_whole(text):
    assert answer_in(text) == text == answer_in(f"<think>a</think>x{text}x")[1:-1]
