"""A promise about all answers given holds only while the calibrated fallback answers."""

import re

import pytest

from llm_uq import Scorer
from tests.support.command import llm_uq
from tests.support.server import choice, error, kind_of, prompt_of
from tests.support.service import service

pytestmark = pytest.mark.scores_only

WORKING = {"model": "big-1", "choices": [choice("Red.")]}
FAULTS = {
    "down": error(400, "down"),
    "empty": {"model": "big-1", "choices": [choice("")]},
    "cut off": {"model": "big-1", "choices": [choice("Well, it is", finish="length")]},
    "refused": {"model": "big-1", "choices": [choice("I don't know.")]},
    "filtered": {"model": "big-1", "choices": [choice(None, finish="content_filter")]},
    "another model": {"model": "tiny", "choices": [choice("Blue.")]},
}


def first_model(request):
    """Of three boxes, it knows one, guesses at one, and dresses a wrong answer up as a question."""
    box, count = int(re.findall(r"box (\d+)", prompt_of(request))[0]), request.get("n", 1)
    guesses = ["Blue.", "Green."] * count if kind_of(request) == "samples" else ["Blue."]
    texts = [["Red."] * count, guesses, ["Did you know that it is blue?"] * count][box % 3]
    return {"choices": [choice(text, index=index) for index, text in enumerate(texts[:count])]}


@pytest.fixture
def promised(serve, configure, tmp_path):
    first, fallback = serve(first_model), serve(lambda request: WORKING)
    settings = {"fallback": {"name": "big", "base_url": fallback.url}, "sampling": {"n": 2}}
    llm_uq("run", configure(first.url, count=90, scores="dissent", **settings))
    llm_uq("calibrate", tmp_path / "run", "--fallback", "--max-error", 0.05, "--app", "shop")
    return first, fallback, tmp_path / "run/calibration.json"


@pytest.fixture(params=["Scorer", "service"])
def ask(request, promised):
    first, fallback, path = promised
    if request.param == "Scorer":
        helper = {"name": "big", "base_url": fallback.url}
        with Scorer(model="scripted", base_url=first.url, fallback=helper, calibration=path) as scorer:
            yield lambda box: scorer.ask(f"What colour is box {box}?").to_dict()
    else:
        fields = {"model": "scripted", "app": "shop", "top_p": 0.9, "max_tokens": 100}
        with service(
            "--base-url", first.url, "--fallback-base-url", fallback.url, "--calibration", path
        ) as running:
            yield lambda box: running.ask(f"What colour is box {box}?", **fields)


def test_what_was_certified_is_what_runs_and_only_while_the_fallback_works(promised, ask):
    _, fallback, _ = promised
    results = list(map(ask, range(3)))
    assert [(r["answer"], r["accepted"], r["answered_by"]) for r in results] == [
        ("Red.", True, model) for model in ("scripted", "big", "big")
    ]
    for name, fault in FAULTS.items():
        fallback.script = lambda request, fault=fault: fault
        sent_on, kept = ask(1), ask(0)
        assert sent_on["accepted"] is not True and sent_on["covered"] is False, name
        # The promise counted a faulty reply as wrong. It did not count on an outage, or on another model.
        holds = name in ("cut off", "refused", "filtered")
        assert (kept["answer"], kept["covered"], kept["accepted"]) == ("Red.", holds, holds or None), name
        fallback.script = lambda request: WORKING
        recovered = ask(0)
        assert (recovered["accepted"], recovered["answered_by"]) == (True, "scripted"), name
    asked = len(fallback.requests)
    assert ask(0)["accepted"] and len(fallback.requests) == asked
