import json
import math
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import Calibration, Scorer, UsageError
from llm_uq.generation.choices import as_choice, read_given
from llm_uq.kinds.json_schemas import find_breach
from llm_uq.kinds.json_values import structure
from llm_uq.records import Answer
from tests.support.command import llm_uq, table
from tests.support.data import write_jsonl
from tests.support.server import reply


def calls(*each):
    listed = [
        {
            "id": f"c{random.random()}",
            "type": "function",
            "function": {"name": name, "arguments": json.dumps(a)},
        }
        for name, a in each
    ]
    return {"role": "assistant", "content": None, "tool_calls": listed}


def text(*each):
    return json.dumps([{"name": name, "arguments": arguments} for name, arguments in each])


SAME = [
    ('{"a": 2, "b": [1]}', 'Sure:\n```json\n{"b":[1.0],\n"a":2.0}\n```'),
    ('{"a": "{\\"x\\": 1, \\"y\\": 2}"}', '{"a": {"y": 2, "x": 1}}'),
    ('{"why": "the box is red today"}', '{"why": "Today the box is red."}'),
    (text(("f", {"a": 1}), ("f", {"a": 2})), text(("f", {"a": 2}), ("f", {"a": 1}))),
    (text(("f", {"a": 1, "b": None})), '<tool_call>{"name": "f", "arguments": {"a": 1}}</tool_call>'),
]
DIFFERENT = [
    ('{"ok": true}', '{"ok": false}'),
    ('{"ok": true}', '{"ok": 1}'),
    ('{"from": 5, "to": 9}', '{"from": 9, "to": 5}'),
    ('{"id": "AB-12"}', '{"id": "ab-12"}'),
    ('{"a": [1, 2]}', '{"a": [2, 1]}'),
    ('{"a": 9007199254740993}', '{"a": 9007199254740992}'),
    ('{"a": 1}', '{"a": 1, "b": 2}'),
    ('{"a": 1}', '{"a": 1'),
    ('{"note": "it costs 5 euros a day"}', '{"note": "it costs 6 euros a day"}'),
    (text(("f", {"a": 1})), text(("g", {"a": 1}))),
    (text(("f", {"a": 1})), text(("f", {"a": 1}), ("f", {"a": 1}))),
    (text(("f", {"a": 1})), "I would call f with a = 1."),
]
PARAMETERS = {"type": "object", "properties": {"order": {}, "unit": {"default": "kg"}}}
TOOLS = [{"type": "function", "function": {"name": "refund", "parameters": PARAMETERS}}]
scorer = Scorer("lexical")


@pytest.mark.parametrize("pair", SAME + DIFFERENT)
def test_two_answers_agree_if_every_field_does(pair):
    result = scorer.score("Fill it in.", pair)
    assert (result.kind, result["num_clusters"]) == ("structured", 1 if pair in SAME else 2)


def test_the_doubtful_field_and_its_rivals():
    samples = [calls(("refund", {"order": order, "a/b": 1, "unit": "kg"})) for order in (14, 14, 41, 77)]
    samples[0] = calls(("refund", {"order": 14, "a/b": 1, "rush": True}))
    answer = calls(("refund", {"a/b": 1, "order": 41}))
    result = scorer.score("Refund it.", samples, best_guess=answer, second_samples=[answer], tools=TOOLS)
    assert {f.path: f.scores["field_dissent"] for f in result.fields} == {
        "/0/name": 0,
        "/0/arguments/a~1b": 0,
        "/0/arguments/order": 0.75,
        "/0/arguments/rush": 0.25,
    }
    order = result.fields[2]
    assert [(rival.value, rival.count) for rival in order.rivals] == [(14, 2), (77, 1)]
    assert (result["field_dissent"], order.scores["consensus"], result.fields[3].missing) == (
        0.75,
        0.375,
        True,
    )
    assert json.loads(json.dumps(result.to_dict()))["fields"][2]["rivals"][0]["value"] == 14


def test_a_value_that_the_context_lacks_is_ungrounded():
    answer = '{"vendor": "Acme Tools", "total": 1250.5, "tax": 99, "paid": true}'
    result = scorer.score("Extract.", [answer] * 2, context="Acme Tools billed us $1,250.50 in March.")
    assert [field.scores["ungrounded"] for field in result.fields] == [0, 0, 1, None]
    assert [field.path for field in result.fields if field.doubtful] == ["/tax"]


def test_broken_replies_never_agree():
    assert scorer.score("Q?", ['{"a": 1,'] * 4, best_guess='{"a": 1}')["dse"] == pytest.approx(math.log(4))


@pytest.mark.parametrize("reply", [json.dumps(list(range(5001))), '{"a":' * 51 + "1" + "}" * 51], ids=len)
def test_an_answer_past_a_limit_is_refused(reply):
    with pytest.raises(UsageError, match=r"limit of (5,000 fields|50 levels)"):
        Scorer("lexical", kind="structured").score("Q?", [reply] * 2)


LEAVES = st.none() | st.booleans() | st.integers() | st.text("abc~/ ", max_size=4)
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner) | st.dictionaries(st.text("ab~/", max_size=2), inner)
)
OBJECTS = st.dictionaries(st.text("ab~/", max_size=2), VALUES, min_size=1)


@given(OBJECTS)
def test_each_path_leads_to_its_value_however_the_json_is_written(value):
    result = scorer.score(
        "Q?", [json.dumps(value, indent=2, sort_keys=True)] * 2, best_guess=json.dumps(value)
    )
    assert result["field_dissent"] == 0
    for field in result.fields:
        found = value
        for step in field.path.split("/")[1:]:
            found = found[
                int(step) if isinstance(found, list) else step.replace("~1", "/").replace("~0", "~")
            ]
        assert found == field.value


@given(st.text('{}[]":,\\u8d0 1`\ntrue'))
def test_any_text_has_a_value_or_none(reply):
    assert (found := structure(reply)) is None or structure(found.text) == found


@given(OBJECTS, st.booleans(), st.booleans(), st.none() | st.lists(st.floats(-9, 0), min_size=1))
def test_an_answer_survives_openais_format(arguments, is_call, cut_off, logprobs):
    answer = Answer(text(("f", arguments)), logprobs, cut_off, withheld="tool" if is_call else None)
    assert read_given([json.loads(json.dumps(as_choice(answer)))]) == [answer]


def test_tools_are_sent_as_they_are_and_are_part_of_the_question(serve, tmp_path):
    def script(request):
        return reply(request) | {
            "choices": [{"message": calls(("refund", {"order": 1}))}] * request.get("n", 1)
        }

    server, row = serve(script), {"question": "Refund 1.", "reference": calls(("refund", {"order": 1}))}
    path = write_jsonl(
        tmp_path / "q.jsonl", [row | {"tools": TOOLS}, row | {"tools": TOOLS, "tool_choice": "required"}]
    )
    asked = "--questions", path, "--model", "m", "--base-url", server.url, "--entailment", "lexical"
    llm_uq("run", *asked, "--judge", "match", "--out", tmp_path / "run")
    assert len(server.requests) == 6 and all(request["tools"] == TOOLS for request in server.requests)
    assert table(tmp_path / "run")[["correct", "field_dissent"]].to_numpy().tolist() == [[1, 0]] * 2


@pytest.fixture(scope="module")
def orders(tmp_path_factory):
    """The amount is guessed in every third question, and its key is a formula."""
    draw, folder = random.Random(0), tmp_path_factory.mktemp("orders")

    def said(number):
        return json.dumps(
            {"<b>id</b>": "=1+1", "n": number, "sum": draw.randrange(9) if number % 3 == 0 else 0}
        )

    rows = [
        {
            "question": f"Order {n}?",
            "samples": [said(n) for _ in range(5)],
            "best_guess": said(n),
            "reference": {"<b>id</b>": "=1+1", "n": n, "sum": 0},
        }
        for n in range(300)
    ]
    return write_jsonl(folder / "a.jsonl", rows)


@pytest.mark.report
@pytest.mark.slow
def test_a_run_judges_rates_shows_and_certifies_each_field(orders, tmp_path, request):
    printed = llm_uq("run", "--answers", orders, "--entailment", "lexical", "--out", tmp_path)
    assert "Wrong fields are found" in printed.stdout and "'structured'" in printed.stderr
    fields = table(tmp_path, "fields")
    assert set(fields.path[fields.correct == 0]) == {"/sum"} and fields.value[0] == "'=1+1"
    assert table(tmp_path, "field_metrics").query("metric == 'auroc'").value.item() > 0.98
    llm_uq("calibrate", tmp_path, "--max-error", 0.05)
    assert Calibration.load(tmp_path / "calibration.json").unit == "field"
    samples = [json.dumps({"n": 3, "sum": each}) for each in range(1, 6)]
    guarded = Scorer(calibration=tmp_path / "calibration.json")
    result = guarded.score("Order 3?", samples, best_guess='{"n": 3, "sum": 8}')
    assert ([field.accepted for field in result.fields], result.accepted) == ([True, False], False)
    page = request.getfixturevalue("browser").new_page()
    page.goto((tmp_path / "report.html").as_uri())
    page.click("#list summary")
    assert "/<b>id<~1b>" in page.inner_text(".fields") and page.locator(".fields mark").count() == 1


@pytest.mark.parametrize("remark", ["Ask for {total} in cents.", "Use {{name}} or {}."])
def test_braces_in_a_remark_do_not_hide_the_value(remark):
    reply = f'Here is the invoice:\n{{"total": 80.5}}\n{remark}'
    assert (
        Scorer("lexical").score("Invoice?", ['{"total": 80.5}'] * 2, best_guess=reply)["field_dissent"] == 0
    )


@pytest.mark.parametrize(
    ("parameters", "arguments", "breach"),
    [
        ({"properties": {"id": {"type": "integer"}}, "required": ["id"]}, {"id": 1}, None),
        ({"properties": {"id": {"type": "integer"}}, "required": ["id"]}, {}, "is a required property"),
        (
            {"properties": {"id": {"$ref": "#/$defs/n"}}, "$defs": {"n": {"enum": [1]}}},
            {"id": 2},
            "is not one of",
        ),
        ({"properties": {"id": {"pattern": "^[a-z]+$"}}}, {"id": "A1"}, "does not match"),
        ({"properties": {"id": {"pattern": "^(a|a)+$"}}}, {"id": "a" * 60 + "!"}, None),
        ({"properties": {"id": {"$ref": "http://127.0.0.1:1/never"}}}, {"id": 1}, None),
        ({"type": "dict"}, {"id": 1}, None),
        ({"type": "object"}, "{broken", "is not of type"),
    ],
    ids=["sound", "required", "ref", "pattern", "endless pattern", "remote ref", "no JSON Schema", "broken"],
)
def test_a_call_is_held_to_its_tools_schema(parameters, arguments, breach):
    answer = Answer(json.dumps([{"name": "get", "arguments": arguments}]), withheld="tool")
    problem = find_breach(answer, {"tools": [{"function": {"name": "get", "parameters": parameters}}]})
    assert problem is None if breach is None else breach in problem
