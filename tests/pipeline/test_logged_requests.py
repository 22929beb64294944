"""A logged answer's samples are drawn by the request that gave it."""

import json
import subprocess
import sys
from itertools import cycle

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Scorer, UsageError
from llm_uq.inputs import logged_requests
from llm_uq.inputs.rows import Row
from tests.pipeline.test_own_answers import LEXICAL, logs, run
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl
from tests.support.server import Response, choice
from tests.support.traffic import Boxes

OURS = ("temperature", "seed", "n", "logprobs", "top_logprobs")
CHAT = [{"role": "user", "content": "What colour is box 2?"}]
LM_EVAL = {"doc_id": 0, "doc": {"question": "box 2?"}, "resps": [["Red."]], "target": "red"}
INSPECT_TASK = '''
from inspect_ai import Task, eval
from inspect_ai.dataset import Sample
from inspect_ai.model import ChatMessageAssistant, ChatMessageUser, ContentText, GenerateConfig
from inspect_ai.scorer import model_graded_qa
from inspect_ai.solver import generate, prompt_template, use_tools
from inspect_ai.tool import tool

@tool
def look():
    async def execute(box: int):
        """Look at a box.

        Args:
            box: Its number.
        """
        return "red " * 50
    return execute

chat = [ChatMessageUser(content="box 0?"), ChatMessageAssistant(content="Blue.")]
chat.append(ChatMessageUser(content=[ContentText(text="box 2?")]))
config = GenerateConfig(
    max_tokens=33, top_p=0.8, stop_seqs=["END"], system_message="Be brief.", extra_body={"top_k": 5}
)
samples = [Sample("A long one. " * 20 + "box 4?", target="red"), Sample(chat, target="red")]
solver = [use_tools(look()), prompt_template("Q: {prompt}"), generate()]
task = Task(samples, solver=solver, scorer=model_graded_qa(), config=config)
eval(task, model="openai-api/x/m", display="none", log_dir="logs")
'''


def not_ours(requests):
    return [{name: value for name, value in each.items() if name not in OURS} for each in requests]


def always(text, **more):
    return lambda asked: {"choices": [choice(text, index=n, **more) for n in range(asked.get("n", 1))]}


def batch(folder, body):
    reply = {"status_code": 200, "body": {"choices": [choice("Blue.")]}}
    asked = write_jsonl(folder / "in.jsonl", [{"custom_id": "a", "body": body}])
    return write_jsonl(folder / "out.jsonl", [{"custom_id": "a", "response": reply}]), ("--questions", asked)


def lm_eval(folder, prompt):
    options = {"until": ["\n"], "max_gen_toks": 32, "do_sample": False}
    row = LM_EVAL | {"arguments": {"gen_args_0": {"arg_0": prompt, "arg_1": options}}}
    return write_jsonl(folder / "samples.jsonl", [row])


@pytest.mark.parametrize(
    ("logged", "sent"),
    [("Q: box 2?\nA:", {"prompt": "Q: box 2?\nA:"}), ([json.dumps(CHAT)], {"messages": CHAT})],
)
def test_lm_evals_text_is_continued_and_its_chat_is_a_chat(logged, sent, serve, tmp_path):
    server = serve(Boxes())
    run(lm_eval(tmp_path, logged), server, tmp_path / "run")
    assert not_ours(server.requests) == [sent | {"model": "m", "stop": ["\n"], "max_tokens": 32}]


def test_a_server_that_only_chats_is_sent_the_questions_when_told(serve, tmp_path):
    server = serve(lambda asked: Boxes()(asked) if "messages" in asked else Response(404, {"error": "no"}))
    path, flags = lm_eval(tmp_path, "Q: box 2?\nA:"), ("--model", "served-name", "--base-url", server.url)
    said = refused("run", "--answers", path, *flags, *LEXICAL, "--out", tmp_path / "first")
    assert "--column question=doc.question" in said
    run(path, server, tmp_path / "run", "--column", "question=doc.question")
    assert server.requests[-1]["messages"] == [{"role": "user", "content": "box 2?"}]


@pytest.mark.parametrize("asked", [{"messages": CHAT}, {"prompt": "box 2 is"}])
def test_a_batchs_whole_request_is_sent_again_without_its_secrets(asked, serve, tmp_path):
    body = asked | {
        "model": "m",
        "max_tokens": 9,
        "top_k": 20,
        "presence_penalty": 0,
        "reasoning_effort": "low",
    }
    server = serve(Boxes())
    path, flags = batch(tmp_path, body | {"temperature": 0, "seed": 1, "user": "ann", "api_key": "sk-hidden"})
    run(path, server, tmp_path / "run", *flags)
    assert not_ours(server.requests) == [body] and server.requests[0]["temperature"] == 1
    assert table(tmp_path / "run", "suspects")[["answer", "rivals"]].to_numpy().tolist() == [
        ["Blue.", "Red. (10)"]
    ]
    assert not any(b"sk-hidden" in file.read_bytes() for file in (tmp_path / "run").rglob("*.json*"))


def test_a_tables_settings_are_sent_and_its_cap_is_never_raised(serve, tmp_path):
    rows = {"question": ["Q?", "Q?"], "response": ["a", "a"], "Max Tokens": [7, None], "top_p": ["0,9", None]}
    pd.DataFrame(rows).to_csv(tmp_path / "logs.csv", sep=";", index=False)
    server = serve(always("<think>Let me see", finish="length"))
    said = run(tmp_path / "logs.csv", server, tmp_path / "run")
    assert {(each.get("max_tokens"), each.get("top_p")) for each in server.requests} == {
        (7, 0.9),
        (None, None),
    }
    assert "request: max_tokens, top_p (1)" in said


@pytest.mark.parametrize(
    ("settings", "unlike"),
    [([{"max_tokens": 7}], None), ([{"max_tokens": 7}, {}], "cap or stops"), ([{"top_k": 5}], "top_k")],
)
def test_a_promise_covers_only_samples_that_are_drawn_as_the_logs_were(settings, unlike, serve, tmp_path):
    rows = [
        row | {"correct": row["response"] == "Red."} | each for row, each in zip(logs(60), cycle(settings))
    ]
    server, folder = serve(Boxes()), tmp_path / "run"
    run(write_jsonl(tmp_path / "logs.jsonl", rows), server, folder, "--scores", "dissent")
    llm_uq("calibrate", folder, "--max-error", 0.3)
    with Scorer(calibration=folder / "calibration.json", model="m", base_url=server.url) as scorer:
        assert scorer.score("What colour is box 100?", ["Red."] * 10, best_guess="Red.").accepted
        drawn = scorer.score("What colour is box 100?", best_guess="Red.")
    if unlike:
        assert not drawn.accepted and f"each row's own {unlike}," in str(drawn.to_dict())
    else:
        assert drawn.accepted and server.requests[-1]["max_tokens"] == 7


@pytest.mark.slow
def test_samples_are_asked_as_inspect_ai_asked(serve, tmp_path):
    def agent(asked):
        if "tools" not in asked or asked["messages"][-1]["role"] == "tool":
            return {"model": "m"} | always("Red." if "tools" in asked else "GRADE: C")(asked)
        call = {"id": "c1", "type": "function", "function": {"name": "look", "arguments": '{"box": 2}'}}
        message = {"role": "assistant", "content": None, "tool_calls": [call]}
        return {"model": "m", "choices": [{"index": 0, "finish_reason": "tool_calls", "message": message}]}

    theirs, ours = serve(agent), serve(agent)
    environment = {"HOME": str(tmp_path), "X_API_KEY": "k", "X_BASE_URL": theirs.url}
    (tmp_path / "task.py").write_text(INSPECT_TASK)
    subprocess.run([sys.executable, "task.py"], cwd=tmp_path, env=environment, check=True)
    run(next(tmp_path.glob("logs/*.eval")), ours, tmp_path / "run")
    last = [each for each in theirs.requests if each["messages"][-1]["role"] == "tool"]
    for each in last:
        del each["tools"][0]["function"]["strict"]  # its provider's own addition, which the log's tools lack
    assert len(last) == 2 == len(ours.requests) and all(each in last for each in not_ours(ours.requests))


@pytest.mark.parametrize(
    ("answer", "same", "other", "flags"),
    [
        ('{"town": "Oslo", "year": 1624}', '{"year": 1624, "town": "Oslo"}', '{"town": "Moss"}', ()),
        ("2 and 2 make 4. Answer: 4", "So, the answer is 4.", "Answer: 5", ("--kind", "reasoned")),
        ("```python\nx = 1\n```", "```python\nx=1  # one\n```", "```python\nx = 2\n```", ()),
        ("Oslo is in Norway. It has a fjord.", None, "Rome has hills. Many are old.", ("--kind", "long")),
    ],
)
def test_every_kind_of_answer_gets_its_samples_and_its_place(answer, same, other, flags, serve, tmp_path):
    server = serve(lambda asked: always(other if "2" in str(asked["messages"]) else same or answer)(asked))
    rows = [{"question": f"Task {n}", "response": answer} for n in range(4)]
    said = run(write_jsonl(tmp_path / "logs.jsonl", rows), server, tmp_path / "run", *flags)
    assert all(each.keys() == {"model", "messages"} for each in not_ours(server.requests))
    assert {each["messages"][0]["content"] for each in server.requests} == {row["question"] for row in rows}
    assert (
        table(tmp_path / "run", "suspects").question[0] == "Task 2" and "1 of 4 answers is doubtful" in said
    )


def test_a_word_for_nothing_is_no_setting_and_a_cap_is_never_guessed():
    values = {"max_tokens": "512.0", "top_p": "NULL", "stop": "length", "reasoning_effort": "none"}
    assert logged_requests.of_columns(Row("", values)) == {"max_tokens": 512, "reasoning_effort": "none"}
    with pytest.raises(UsageError, match=r"row 2: 'max_tokens' .* plain number"):
        logged_requests.of_columns(Row("row 2", {"max_tokens": "4.000"}))


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 99) | st.floats() | st.text(max_size=4),
    st.lists,
    max_leaves=3,
)


@given(st.dictionaries(st.sampled_from(["max_tokens", "top_p", "top_k", "stop", "reasoning_effort"]), VALUES))
def test_any_settings_give_a_request_that_can_be_sent_or_an_error_with_the_row(values):
    row = Row("logs.csv, row 2", values)
    try:
        request = logged_requests.checked_request(row, logged_requests.of_columns(row))
    except UsageError as error:
        assert str(error).startswith(row.place)
    else:
        json.dumps(request, allow_nan=False)
        assert request.get("max_tokens", 1) >= 1 and 0 < request.get("top_p", 1) <= 1


def test_each_line_of_a_batch_is_an_answer_with_all_its_samples(serve, tmp_path):
    said = {"a": "Red.", "b": "Blue."}
    asked = [{"custom_id": name, "body": {"messages": CHAT}} for name in said]
    replies = [{"custom_id": name, "response": {"choices": [choice(text)]}} for name, text in said.items()]
    server, flags = serve(Boxes()), ("--questions", write_jsonl(tmp_path / "in.jsonl", asked))
    run(write_jsonl(tmp_path / "out.jsonl", replies), server, tmp_path / "run", *flags)
    suspects = table(tmp_path / "run", "suspects").fillna("")
    assert suspects[["id", "score", "rivals"]].to_numpy().tolist() == [["b", 1, "Red. (10)"], ["a", 0, ""]]
    assert len(server.requests) == 1


@pytest.mark.parametrize("role", ["second", "fallback"])
def test_another_model_is_sent_the_logged_request_less_the_first_models_fields(role, serve, tmp_path):
    body = {"messages": CHAT, "max_tokens": 9, "stop": ["END"]}
    path, flags = batch(tmp_path, body | {"top_k": 20})
    other = serve(Boxes())
    helper = (f"--{role}-model", "other", f"--{role}-base-url", other.url)
    run(path, serve(Boxes()), tmp_path / "run", *flags, *helper)
    assert not_ours(other.requests) == [body | {"model": "other"}]


def test_a_scorers_second_model_is_asked_as_its_first(serve):
    first, second = serve(Boxes()), serve(Boxes())
    with Scorer(
        "lexical", model="m", base_url=first.url, second={"name": "m", "base_url": second.url}
    ) as scorer:
        assert scorer.score("What colour is box 2?", best_guess="Blue.")["second_opinion"] == 1
    assert not_ours(first.requests) == not_ours(second.requests) == [{"model": "m", "messages": CHAT}]


@pytest.mark.parametrize("settings", [{}, {"top_p": 0.5}])
def test_a_promise_from_logs_covers_only_a_second_opinion_that_is_asked_as_theirs(settings, serve, tmp_path):
    rows = [row | {"correct": row["response"] == "Red."} | settings for row in logs(60)]
    server, folder = serve(Boxes()), tmp_path / "run"
    flags = ("--second-model", "other", "--scores", "consensus")
    run(write_jsonl(tmp_path / "logs.jsonl", rows), server, folder, *flags)
    llm_uq("calibrate", folder, "--max-error", 0.3)
    with Scorer(
        calibration=folder / "calibration.json", second={"name": "other", "base_url": server.url}
    ) as scorer:
        result = scorer.score("What colour is box 2?", ["Red."] * 10, best_guess="Red.")
    assert not_ours(server.requests[-1:]) == [{"model": "other", "messages": CHAT}]
    assert result.covered is (not settings)


@pytest.mark.parametrize(
    ("column", "cure", "flag", "sent"),
    [
        ("System Prompt", "system=system_prompt", "system=system_prompt", ["More.", "box 2?"]),
        ("instructions", "system= (", "system=", ["box 2?"]),
        ("instructions", "system=instructions", "question=instructions", ["More."]),
        ("prompt", "question=prompt", "question=prompt", ["More."]),
        ("full_prompt", "question=full_prompt", "question=question", ["box 2?"]),
        ("chat_history", "a column 'messages'", "messages=", ["box 2?"]),
    ],
)
def test_a_part_of_the_request_is_not_left_out_unless_told(column, cure, flag, sent, serve, tmp_path):
    path, server = tmp_path / "logs.csv", serve(always("Red."))
    pd.DataFrame([{"question": "box 2?", "response": "Red.", column: "More."}]).to_csv(path, index=False)
    assert cure in run(path, server, tmp_path / "run", status=2) and not server.requests
    run(path, server, tmp_path / "run", "--column", flag)
    assert [message["content"] for message in server.requests[0]["messages"]] == sent


def test_the_answers_of_two_models_are_not_sampled_by_one(serve, tmp_path):
    idle = {"prompt": None, "history": [], "system_prompt": ""}
    rows = [row | idle | {"model": name} for row, name in zip(logs(4), ["m", "M ", None, "big"], strict=True)]
    server = serve(Boxes())
    said = run(write_jsonl(tmp_path / "logs.jsonl", rows), server, tmp_path / "run", status=2)
    assert "line 4: 'model' is 'big' here, and 'm' at line 1" in said and not server.requests
    run(write_jsonl(tmp_path / "logs.jsonl", rows[:3]), server, tmp_path / "run")
