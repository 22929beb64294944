"""Chats, system prompts, context and options: in files, configs, ask and Scorer."""

import json

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openai.types.chat import ChatCompletion

from llm_uq import Scorer, UsageError
from llm_uq.live.given import read_given_question
from tests.support.command import llm_uq, refused, stored_lines, table
from tests.support.data import write_jsonl
from tests.support.server import choice

pytestmark = pytest.mark.scores_only

CHAT = [{"role": "system", "content": "Be brief."}, {"role": "user", "content": "Capital of Peru?"}]
WARRANTY = {"question": "How long is the warranty?", "context": "It lasts two years.", "answer": "two years"}
GASES = {"question": "Which is a noble gas?", "choices": ["Nitrogen", "Oxygen", "Argon", "Chlorine"]}


@pytest.fixture
def run(serve, tmp_path):
    """Run rows against a server that always says one thing. Returns the chats sent, and the result."""

    def go(rows, *options, says="Lima", status=0):
        server = serve(lambda request: {"choices": [choice(says)] * request.get("n", 1)})
        path = rows if hasattr(rows, "suffix") else write_jsonl(tmp_path / "q.jsonl", rows)
        command = [
            "run",
            "--questions",
            path,
            "--model",
            "m",
            "--base-url",
            server.url,
            "--out",
            tmp_path / "run",
        ]
        result = llm_uq(*command, "--entailment", "lexical", "--judge", "match", *options, status=status)
        return [request["messages"] for request in server.requests], result

    return go


@pytest.mark.parametrize(
    ("column", "options"), [("messages", []), ("input", ["--column", "question=input"]), ("question", [])]
)
def test_a_chat_is_sent_as_it_is(run, tmp_path, column, options):
    sent, _ = run([{column: CHAT, "ideal": "Lima"}], *options, "--column", "references=ideal")
    assert sent == [CHAT] * 3
    assert table(tmp_path / "run").correct.tolist() == [1]


def test_a_list_of_texts_is_no_question(run):
    _, result = run([{"input": CHAT}], "--column", "question=input.content", status=2)
    assert "--column messages=NAME" in result.stderr


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_parts_survive_the_way_pandas_saves_them(run, tmp_path, suffix):
    frame = pd.DataFrame([{"messages": CHAT, "context": ["One.", "It's two."], "choices": ["Lima", "Cusco"]}])
    getattr(frame, "to_" + suffix.replace("xlsx", "excel"))(path := tmp_path / f"q.{suffix}", index=False)
    (system, user), *_ = run(path, "--use-context")[0]
    assert system == CHAT[0]
    assert user["content"].endswith("One.\n\nIt's two.\n\nCapital of Peru?\nA. Lima\nB. Cusco")


@pytest.mark.scores_only(False)
def test_a_context_is_sent_only_on_request(run):
    sent, result = run([WARRANTY])
    assert "two years" not in str(sent)
    assert result.stderr.count("has a context, which is not sent") == 1
    sent, result = run([WARRANTY], "--use-context")
    assert ["two years" in chat[0]["content"] for chat in sent] == [True] * 3
    assert "not sent" not in result.stderr


def test_a_prompt_places_the_context_and_an_unknown_placeholder_is_warned_of(server, configure, tmp_path):
    write_jsonl(tmp_path / "w.jsonl", [WARRANTY | {"system": "Use it.", "context": "{question} $1"}])
    (tmp_path / "p.txt").write_text(r"C: {context} {contxt} \boxed{answer} {question}")
    printed = llm_uq("run", configure(server.url, datasets="w.jsonl", prompts={"question": "p.txt"})).stderr
    assert server.requests[0]["messages"] == [
        {"role": "system", "content": "Use it."},
        {"role": "user", "content": r"C: {question} $1 {contxt} \boxed{answer} How long is the warranty?"},
    ]
    assert printed.count("is not a placeholder") == 1
    assert "Did you mean 'context'?" in printed


@pytest.mark.parametrize("part", ["system", "context", "choices"])
def test_rows_that_differ_in_a_sent_part_are_two_questions(server, configure, tmp_path, part):
    values = [["a", "b"], ["a", "c"]] if part == "choices" else ["One.", "Two."]
    write_jsonl(
        tmp_path / "w.jsonl", [{"question": "What colour is box 1?", part: value} for value in values]
    )
    llm_uq("run", configure(server.url, datasets="w.jsonl", use_context=True, kind="short"))
    assert len({request["seed"] for request in server.requests}) == 6
    assert len({json.loads(line)["key"] for line in stored_lines(tmp_path / "run", "entailment")}) == 2


def test_an_unsent_context_changes_no_request(server, configure, tmp_path):
    llm_uq("run", configure(server.url, count=1))
    write_jsonl(tmp_path / "w.jsonl", [{"question": "What colour is box 0?", "context": c} for c in "xy"])
    llm_uq("run", configure(server.url, datasets="w.jsonl"))
    assert len(server.requests) == 3


@pytest.mark.parametrize("reference", [2, "2", "C", "(c)", "argon", "C. Argon"])
def test_options_reach_the_model_and_the_reference_names_one(run, tmp_path, reference):
    sent, _ = run([GASES | {"answer": reference}], says="Argon is a noble gas.")
    assert sent[0][0]["content"].endswith("gas?\nA. Nitrogen\nB. Oxygen\nC. Argon\nD. Chlorine")
    assert table(tmp_path / "run").correct.tolist() == [1]


def test_an_ambiguous_reference_is_refused_unless_the_other_rows_settle_it(run, tmp_path):
    unclear = {"question": "1 + 1?", "choices": ["1", "2", "3"], "answer": 2}
    assert "an index from 0 (C) or an option's text (B)" in run([unclear], status=2)[1].stderr
    assert "none of the choices" in run([GASES | {"answer": 4}], status=2)[1].stderr
    _, result = run([unclear, GASES | {"answer": 2}], says="C")
    assert "Each is read as an index from 0" in result.stderr
    assert table(tmp_path / "run").correct.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("template", "expected"),
    [("<s>{system}|{prompt}", "Be brief.|Capital"), ("[{prompt}]", "[Be brief.\n\nCap")],
)
def test_a_template_takes_the_system_prompt(server, template, expected):
    with Scorer("lexical", model={"name": "m", "template": template}, base_url=server.url) as scorer:
        scorer.ask(CHAT)
        assert server.requests[0]["prompt"].startswith(expected)
        scorer.ask(longer := [*CHAT, {"role": "assistant", "content": "Lima"}, CHAT[1]])
        assert server.requests[-1]["messages"] == longer


def test_ask_takes_every_part(server):
    command = ["ask", "And of Chile?", "--model", "m", "--base-url", server.url, "--entailment", "lexical"]
    parts = [
        "--messages",
        json.dumps(CHAT[1:]),
        "--system",
        "S",
        "--context",
        "P",
        "--choice",
        "red",
        "--choice",
        "x",
    ]
    found = json.loads(llm_uq(*command, *parts, "--json").stdout)
    system, first, last = server.requests[0]["messages"]
    assert (system["content"], first) == ("S", CHAT[1])
    assert last["content"].endswith("P\n\nAnd of Chile?\nA. red\nB. x")
    assert found["question"] == "And of Chile?"
    assert "Give a question" in refused("ask")


def test_a_scorer_takes_a_prompt_as_text_and_a_key(server):
    with Scorer(
        "lexical", model="m", base_url=server.url, api_key="sk-1", prompt="Guess. {question}"
    ) as scorer:
        scorer.ask("Why?")
    assert server.requests[0]["messages"] == [{"role": "user", "content": "Guess. Why?"}]
    assert "Bearer sk-1" in server.headers[0].values()


def test_the_clients_own_replies_are_scored_with_their_logprobs():
    made = [
        choice(text, [p], [text], index=i) for i, (text, p) in enumerate([("Lima", -1.0), ("Cusco", -3.0)])
    ]
    body = {"id": "x", "created": 0, "model": "m", "object": "chat.completion", "choices": made}
    completion, scorer = ChatCompletion.model_validate(body), Scorer("lexical")
    for samples in (completion, [completion], completion.choices, body, made):
        result = scorer.score(CHAT, samples, best_guess=completion.choices[1])
        assert (result["pe"], result.answer, result.question) == (2, "Cusco", "Capital of Peru?")
        assert result["perplexity"] == pytest.approx(2.718281828**3)


JSON = st.recursive(
    st.none() | st.integers() | st.sampled_from(["user", "x", "[", "{}", "['a']"]) | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(
            st.sampled_from(["role", "content", "text", "label", "A", "choices"]), inner, max_size=3
        )
    ),
)


@given(st.sampled_from(["question", "messages", "system", "context", "choices", "samples"]), JSON)
def test_any_value_of_a_part_is_read_or_refused(column, value):
    try:
        assert read_given_question("Here", {"question": "Q?", "greedy": "a", column: value}, True).key
    except UsageError as error:
        assert str(error).startswith("Here")
