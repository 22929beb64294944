"""A run, a Scorer and the service give equal scores and decisions for the same replies."""

import json
import random
import re

import pytest

from llm_uq import Calibration, Scorer, load_scores
from llm_uq.calibrating.from_run import list_rows
from llm_uq.guard.certify import ExclusionCounts, Goal, replay
from llm_uq.methods.table import DEFAULT_SCORES, LIVE_SCORES
from llm_uq.pipeline.storage.opening import open_run
from tests.support.command import llm_uq, table, write_config
from tests.support.data import write_jsonl
from tests.support.server import choice, error, prompt_of, reply
from tests.support.service import chat, in_front_of

COLOURS = ["red", "blue", "green"]
WORDINGS = {
    "short": "It is {}.",
    "reasoned": "I look closely.\nFinal answer: {}",
    "choice": "The answer is {}.",
    "long": "The box is {}. It stands on a shelf.",
    "structured": '{{"colour": "{}", "lid": true}}',
    "code": "```python\ndef colour():\n    return '{}'\n```",
}
FOLLOW_UPS = "p_true,verbalised"
CONTEXT = "The box is red. It stands on a shelf."


def scripted(kind):
    """Its replies follow from the box, the model and the temperature, whatever the prompt and the seed."""

    def script(request):
        prompt, box = prompt_of(request), int(re.findall(r"box (\d+)", json.dumps(request))[0])
        if "True or False" in prompt:
            return {"choices": [choice("True")]}
        if "How likely" in prompt:
            return {"choices": [choice(f"<rating>{20 + box}</rating>")]}
        if "numbered sentences" in prompt:
            return {"choices": [choice("1: The box has a colour.\n2: The box stands on a shelf.")]}
        draw = random.Random(f"{box} {request['model']} {request['temperature']}")
        said = [draw.choice(COLOURS) if box % 2 else "red" for _ in range(request.get("n", 1))]
        texts = ["I don't know." if box == 4 else WORDINGS[kind].format(colour) for colour in said]
        return {"choices": [choice(text, index=index) for index, text in enumerate(texts)]}

    return script


@pytest.mark.parametrize("kind", WORDINGS)
@pytest.mark.slow
def test_every_kind_with_every_source(kind, serve, tmp_path):
    url, scores = serve(scripted(kind)).url, f"default,consensus,second_opinion,{FOLLOW_UPS}"
    parts = {"choices": COLOURS} if kind == "choice" else {"context": CONTEXT}
    texts = [f"What colour is box {n}?" for n in range(30)]
    reference = WORDINGS[kind].format("red") if kind in ("structured", "code") else "red"
    write_jsonl(
        tmp_path / "q.jsonl", [{"question": each, "references": [reference]} | parts for each in texts]
    )
    settings = {"kind": kind, "scores": scores, "claims": kind == "long", "use_context": True}
    models = {"models": [{"name": "m", "base_url": url}], "second": {"name": "other", "base_url": url}}
    config = {
        "datasets": "q.jsonl",
        "entailment": "lexical",
        "judges": "match",
        "out": "run",
        "bootstrap": 20,
    }
    llm_uq("run", write_config(tmp_path / "c.yaml", **settings, **models, **config))
    calibrated = "dse" if kind == "code" else "consensus"
    if kind != "code":  # `match` judges no wrong program
        llm_uq("calibrate", tmp_path / "run", "--whole-answers", "--max-error", 0.5)
    else:
        Calibration.fit(range(50), [0] * 50, score="dse", eligible=[1] * 50).save(
            tmp_path / "run/calibration.json"
        )
    path, by_run = tmp_path / "run/calibration.json", load_scores(tmp_path / "run").iloc[:6, 4:]

    with Scorer(
        "lexical", model="m", base_url=url, second="other", calibration=path, scores=scores, kind=kind
    ) as scorer:
        by_scorer = [scorer.ask(text, **parts).to_dict() for text in texts[:6]]
    flags = ["--calibration", path, "--scores", scores, "--second-model", "other", "--kind", kind]
    options = "".join(f"\n{letter}. {colour}" for letter, colour in zip("ABC", COLOURS, strict=True))
    with in_front_of(serve(scripted(kind)), *flags) as running:
        asked = [chat(text + options) if kind == "choice" else chat(text, **parts) for text in texts[:6]]
        by_service = [running.call("/v1/chat/completions", each)[1]["uncertainty"] for each in asked]

    for (_, row), *results in zip(by_run.iterrows(), by_scorer, by_service, strict=True):
        for result in results:
            filled = {key: value for key, value in result["scores"].items() if value is not None}
            of_every_pair = [key for key in DEFAULT_SCORES if key not in (*LIVE_SCORES, *filled)]
            assert filled == pytest.approx(row.drop(of_every_pair, errors="ignore").dropna().to_dict())
        # The service's requests are not the run's, so only the Scorer's are covered. Both decline alike.
        assert len({result["accepted"] is False for result in results}) == 1
    assert {"p_true", "verbalised", "consensus"} <= set(by_run.dropna(axis=1, how="all"))
    if kind != "code":
        with open_run(tmp_path / "run") as run:
            goal, account = Goal(calibrated, [calibrated]), ExclusionCounts()
            replayed = replay(list_rows(run, run.cells, run.judges[0], goal, account), goal, account).data
        accepted = replayed.decisions(Calibration.load(path))[1][:6].tolist()
        assert accepted == [result["accepted"] for result in by_scorer] and len(set(accepted)) == 2


def test_a_record_with_a_context_gets_ungrounded_everywhere(server, tmp_path):
    record = {
        "question": "Who?",
        "samples": ["Ada"] * 2,
        "best_guess": "Ada ruled Peru.",
        "context": "Ada wrote.",
    }
    llm_uq(
        "run",
        "--answers",
        write_jsonl(tmp_path / "a.jsonl", [record]),
        "--entailment",
        "lexical",
        "--out",
        tmp_path,
    )
    with in_front_of(server) as running:
        served = running.call("/v1/score", record)[1]["scores"]["ungrounded"]
    assert Scorer("lexical").score(**record)["ungrounded"] == served == table(tmp_path).ungrounded[0] > 0.4


def test_the_record_keeps_the_follow_ups(serve, tmp_path):
    scores = ["--scores", f"seneca,{FOLLOW_UPS}"]
    with in_front_of(serve(scripted("short")), *scores, "--record", tmp_path / "traffic") as running:
        served = running.chat()[1]["uncertainty"]["scores"]
    llm_uq(
        "run",
        "--answers",
        tmp_path / "traffic",
        "--entailment",
        "lexical",
        *scores,
        "--out",
        tmp_path / "run",
    )
    assert table(tmp_path / "run")[list(served)].iloc[0].to_dict() == pytest.approx(served)


def thinks(request):
    if request["max_tokens"] < 500:
        return {"choices": [choice("<think>Hm", finish="length")] * request.get("n", 1)}
    wordings = ["Red.", "It is red."]
    return {"choices": [choice(f"<think>Hm</think>{wordings[i % 2]}") for i in range(request.get("n", 1))]}


def test_a_model_that_thinks_gets_a_larger_cap_in_a_run_too_and_under_its_calibration(
    serve, configure, tmp_path
):
    server = serve(thinks)
    assert "set sampling.max_tokens" in llm_uq("run", configure(server.url, count=12, scores="dse")).stderr
    assert set(table(tmp_path / "run").correct) == {1} and set(table(tmp_path / "run").dse) == {0}
    asked = len(server.requests)
    llm_uq("run", tmp_path / "run")
    llm_uq("calibrate", tmp_path / "run")
    assert len(server.requests) == asked
    for calibration in (None, tmp_path / "run/calibration.json"):
        with Scorer("lexical", model="scripted", base_url=server.url, calibration=calibration) as scorer:
            assert scorer.ask("Colour?").answer == "Red."


def test_a_follow_up_that_is_refused_costs_no_other_caller_a_score(serve):
    refusal = error(400, "Unsupported value: 'temperature' does not support 0 with this model.")
    server = serve(lambda request: refusal if request.get("temperature") == 0 else reply(request))
    with in_front_of(server, "--samples", 3, "--scores", "seneca,verbalised") as running:
        found = [running.chat(f"What colour is box {n}?", temperature=1)[1]["uncertainty"] for n in range(5)]
    assert all(each["scored"] and "takes no temperature" in each["empty"]["verbalised"] for each in found)


def test_a_follow_up_continues_the_chat(server):
    turns = [
        {"role": "system", "content": "Passage: box 7 is amber."},
        {"role": "user", "content": "Tell me of box 7."},
        {"role": "assistant", "content": "It is wooden."},
        {"role": "user", "content": "And its colour?"},
    ]
    with Scorer("lexical", model="m", base_url=server.url, scores=FOLLOW_UPS, sampling={"n": 2}) as scorer:
        answer = scorer.ask(turns).answer
    asked = [request["messages"] for request in server.requests if request["temperature"] == 0]
    assert [messages[:-1] for messages in asked] == [[*turns, {"role": "assistant", "content": answer}]] * 2
