"""What the real openai clients must see from a service in front of the demo's model."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from pydantic import BaseModel

from tests.support.data import ROOT

ASKED = {
    "messages": [{"role": "user", "content": "Capital of Norway?"}],
    "temperature": 0,
    "max_tokens": 20,
}


class Answer(BaseModel):
    is_oslo: bool


def assert_scored(text, uncertainty):
    assert "Oslo" in text
    assert uncertainty["answer"] == text.partition("\nQ:")[0].strip()  # less any turns that it made up
    assert len(set(uncertainty["samples"])) > 1
    assert None not in [uncertainty["scores"][key] for key in ("seneca", "dissent")]


def check_python(service):
    client = service.client()
    model = client.models.list().data[0].id
    whole = client.chat.completions.create(model=model, **ASKED, logprobs=True)
    assert_scored(whole.choices[0].message.content, whole.uncertainty)
    assert whole.model == model
    assert min(whole.uncertainty["scores"][key] for key in ("perplexity", "g_nll")) > 0
    chunks = list(
        client.chat.completions.create(
            model=model, **ASKED, stream=True, stream_options={"include_usage": True}
        )
    )
    assert_scored(
        "".join(c.delta.content or "" for chunk in chunks for c in chunk.choices), chunks[-1].uncertainty
    )
    assert chunks[-1].usage.completion_tokens > 1


def check_other_routes(service):
    client = service.client()
    model = client.models.list().data[0].id
    asked = {"model": model, "input": ASKED["messages"], "temperature": 0, "max_output_tokens": 20}
    whole = client.responses.create(**asked)
    assert_scored(whole.output_text, whole.uncertainty)
    *_, last = client.responses.create(**asked, stream=True)
    assert_scored(last.response.output_text, last.response.uncertainty)
    begun = {"model": model, "prompt": "Q: Capital of Norway?\nA: Oslo\nQ: Largest city of Norway?\nA:"}
    streamed = service.call("/v1/completions", begun | {"temperature": 0, "stream": True})[1]
    *chunks, last = re.findall(r"^data: (\{.*)", streamed, re.MULTILINE)
    assert_scored(
        "".join(json.loads(c)["choices"][0]["text"] for c in chunks), json.loads(last)["uncertainty"]
    )
    parsed = client.chat.completions.parse(model=model, **ASKED | {"max_tokens": 60}, response_format=Answer)
    assert parsed.uncertainty["fields"][0]["value"] == parsed.choices[0].message.parsed.is_oslo


def check_node(service):
    folder = ROOT / ".venv/node"
    if not (shutil.which("node") and (folder / "node_modules/openai").exists()):
        pytest.skip("needs node and npm, with which make test-slow fetches the openai client")
    model = service.call("/v1/models")[1]["data"][0]["id"]
    command = ["node", Path(__file__).with_name("client.mjs"), folder, service.url, model]
    for text, uncertainty in json.loads(subprocess.check_output(command)):
        assert_scored(text, uncertainty)
