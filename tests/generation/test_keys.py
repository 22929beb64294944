"""No key reaches a server that it was not meant for."""

import pytest

from llm_uq import Scorer
from llm_uq.generation.keys import key_variable
from llm_uq.generation.model import Model
from tests.support.command import llm_uq, refused
from tests.support.server import Response, error, reply
from tests.support.service import in_front_of

pytestmark = pytest.mark.scores_only

ASK = ("ask", "What colour is box 2?", "--model", "m", "--entailment", "lexical", "--samples", 2)


@pytest.fixture(autouse=True)
def keys(monkeypatch):
    for name in ("OPENAI_API_KEY", "OPENAI_ADMIN_KEY", "OPENAI_ORG_ID", "MINE", "JUDGES"):
        monkeypatch.setenv(name, f"secret-{name}")
    monkeypatch.setenv("OPENAI_CUSTOM_HEADERS", "X-Gateway-Key: secret-gateway")


def secrets_at(server):
    assert server.headers
    return {value.split()[-1] for sent in server.headers for value in sent.values() if "secret" in value}


@pytest.mark.parametrize(
    ("urls", "is_sent"),
    [
        (["https://api.openai.com/v1"], True),
        (["https://eu.api.openai.com/v1/"], True),
        (["https://GATEWAY.test:443/openai/"], True),
        (["https://gateway.test/groq"], False),
        (["http://gateway.test/openai"], False),
        (["http://api.openai.com/v1"], False),
        (["https://api.openai.com.example.test/v1"], False),
        (["https://notapi.openai.com/v1"], False),
        (["https://api.openai.com/v1", "http://localhost:8000/v1"], False),
    ],
)
def test_the_default_key_is_for_openai_and_the_address_in_its_place(monkeypatch, urls, is_sent):
    monkeypatch.setenv("OPENAI_BASE_URL", "https://gateway.test/openai")
    assert key_variable(Model(name="m", base_url=urls)) == ("OPENAI_API_KEY" if is_sent else None)


def test_another_server_gets_only_the_key_that_is_named(serve, monkeypatch):
    plain, named, default = serve(), serve(), serve()
    monkeypatch.setenv("OPENAI_BASE_URL", default.url)
    llm_uq(*ASK, "--base-url", plain.url)
    llm_uq(*ASK, "--base-url", named.url, "--api-key-env", "OPENAI_API_KEY")
    llm_uq(*ASK, "--base-url", default.url)
    assert not any("authorization" in map(str.lower, sent) for sent in plain.headers)
    assert (secrets_at(plain), secrets_at(named)) == (set(), {"secret-OPENAI_API_KEY"})
    assert "secret-OPENAI_API_KEY" in secrets_at(default)


def test_a_401_names_the_flag(serve):
    locked = serve(lambda request: error(401, "Unauthorized"))
    assert "--api-key-env" in refused(*ASK, "--base-url", locked.url)
    with in_front_of(locked) as running:
        status, body = running.chat()
    assert status == 401 and "--api-key-env" in body["error"]["message"] and not secrets_at(locked)


def test_no_key_follows_a_redirect(serve):
    elsewhere = serve()
    moved = serve(lambda request: Response(307, {}, {"Location": f"{elsewhere.url}/chat/completions"}))
    llm_uq(*ASK, "--base-url", f"{moved.url}?api-version=1", "--api-key-env", "MINE")
    assert (secrets_at(moved), secrets_at(elsewhere)) == ({"secret-MINE"}, set())


def test_each_role_has_its_own_key_or_that_of_the_models_own_server(serve, configure):
    own, judge, other = serve(), serve(), serve()
    roles = {
        "judge_model": {"name": "j", "base_url": own.url},
        "second": {"name": "s", "base_url": other.url},
    }
    roles["entailment"] = {"llm": {"name": "e", "base_url": own.url}}
    config = configure(own.url, count=1, model={"api_key_env": "MINE"}, judges="consistency", **roles)
    llm_uq("run", config, "--samples", 3)
    assert {sent.get("authorization") or sent["Authorization"] for sent in own.headers} == {
        "Bearer secret-MINE"
    }
    assert {request["model"] for request in own.requests} == {"scripted", "j", "e"}
    assert secrets_at(other) == set()
    flags = ("--judge-model", "k", "--judge-base-url", judge.url, "--judge-api-key-env", "JUDGES")
    llm_uq("run", config, "--samples", 3, *flags)
    assert secrets_at(judge) == {"secret-JUDGES"}


def test_a_configs_key_stays_behind_when_a_flag_moves_the_model(serve, configure):
    first, moved, judge = serve(), serve(), serve()
    config = configure(first.url, count=1, model={"api_key_env": "MINE"}, judges="consistency")
    llm_uq("run", config, "--base-url", moved.url, "--judge-base-url", judge.url)
    assert secrets_at(moved) == secrets_at(judge) == set()


def test_one_flag_cannot_send_a_key_to_two_servers(serve, configure):
    models = [{"name": name, "base_url": serve().url} for name in "ab"]
    assert "several" in refused("run", configure("", models=models), "--api-key-env", "MINE")


def test_a_scorers_key_goes_only_to_its_models_server(serve):
    own, other = serve(), serve(reply)
    second = [{"name": "near"}, {"name": "far", "base_url": other.url}]
    with Scorer("lexical", model="m", base_url=own.url, api_key="secret-given", second=second) as scorer:
        scorer.ask("What colour is box 2?")
    assert (secrets_at(own), secrets_at(other)) == ({"secret-given"}, set())
