"""The record in a database: shared, private, erasable, and never in the way of the answers."""

import os
import shutil
import socket
import sqlite3
import stat
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest
import yaml
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from llm_uq.traffic.database import Database
from llm_uq.traffic.sample import read_exchanges
from llm_uq.traffic.schema import METADATA
from tests.support import postgres
from tests.support.command import free_port, llm_uq, refused, table, wait_until
from tests.support.data import ROOT
from tests.support.server import choice, error, kind_of, reply
from tests.support.service import Service, chat, in_front_of, service
from tests.support.traffic import QUICK

SECRET = "sk-a-callers-own-key"
PATH = {"PATH": os.environ["PATH"]}


def test_the_migrations_give_todays_schema(address):
    with Database(address).reading() as connection:
        context = MigrationContext.configure(connection, opts={"version_table": "llm_uq_version"})
        assert compare_metadata(context, METADATA) == []


def test_a_later_format_or_another_programs_file_is_refused(tmp_path):
    Database(str(tmp_path / "later.db")).close()
    with sqlite3.connect(tmp_path / "later.db") as later, sqlite3.connect(tmp_path / "other.db") as other:
        later.execute("UPDATE llm_uq_version SET version_num = '99'")
        other.execute("CREATE TABLE customers (name)")
    (tmp_path / "text.db").write_text("not a database, but long enough to look like one's header " * 9)
    for name, said in {
        "later": "Upgrade llm-uq",
        "other": "another program",
        "text": "not a database",
    }.items():
        assert said in refused("calibrate", tmp_path / f"{name}.db")


def test_two_services_act_as_one(serve, address, tmp_path):
    server = serve(
        lambda request: (
            error(400, f"bad {request}")
            if "box 13" in str(request) and kind_of(request) == "samples"
            else reply(request)
        )
    )
    with (
        in_front_of(server, *QUICK, "--record", address) as one,
        in_front_of(server, *QUICK, LLM_UQ_RECORD=address) as two,
    ):
        kept = one.ask(
            "Half \ud83d, a NUL \0 and 100% of box 2?", app="shop", api_key=SECRET, extra={"token": SECRET}
        )
        gone, failed = two.ask("Ann's private box 4?"), one.ask("Box 13? box 13", api_key=SECRET)
        assert (kept["scored"], kept["recorded"], failed["scored"]) == (True, True, False)
        assert two.call(f"/v1/uncertainty/{kept['id']}") == (200, kept)
        two.label(kept, False, comment="<b>no</b>", sentence_correct=[False], random=True)
        one.label(gone, True)
        shown = one.call(f"/v1/exchanges/{kept['id']}")[1]
        assert [shown[name] for name in ("app", "correct", "comment", "sentence_correct", "random")] == [
            "shop",
            False,
            "<b>no</b>",
            [False],
            True,
        ]

        def listed(query):
            return [each["id"] for each in two.call(f"/v1/exchanges?{query}")[1]["data"]]

        assert listed("app=shop") == listed("label=wrong") == listed("search=BOX+%25") == [kept["id"]]
        page = two.call("/v1/exchanges?limit=2")[1]
        assert (
            listed(f"before={page['next']}") == [kept["id"]] and two.call("/v1/exchanges?limit=0")[0] == 422
        )
        assert one.call(f"/v1/exchanges/{gone['id']}", method="DELETE")[0] == 200
        for each in (one, two):
            assert [each.call(f"/v1/{route}/{gone['id']}")[0] for route in ("uncertainty", "exchanges")] == [
                404,
                404,
            ]
        stored = [two.call(f"/v1/exchanges/{each['id']}") for each in (kept, failed)]
        files = b"".join(path.read_bytes() for path in tmp_path.glob("t.db*"))
        assert SECRET not in str(stored) and SECRET.encode() not in files and b"Ann's" not in files
    llm_uq("run", "--answers", address, "--entailment", "lexical", "--out", tmp_path / "run")
    assert table(tmp_path / "run").id.tolist() == [kept["id"]]
    assert stat.S_IMODE((tmp_path / "run").stat().st_mode) == 0o700
    written = b"".join(path.read_bytes() for path in (tmp_path / "run").rglob("*") if path.is_file())
    assert SECRET.encode() not in written and postgres.PASSWORD.encode() not in written


@pytest.mark.slow
def test_after_a_kill_under_load_each_exchange_that_was_given_out_is_there_once(server, address):
    given = []

    def call(service):
        with suppress(Exception):  # the kill ends it
            while True:
                given.append(service.ask()["id"])

    with (
        in_front_of(server, *QUICK, "--record", address, own_process=True) as running,
        ThreadPoolExecutor(8) as callers,
    ):
        for _ in range(8):
            callers.submit(call, running)
        wait_until(lambda: len(given) > 100)
        running.process.kill()
    stored = [row["id"] for row in read_exchanges(Database(address))]
    assert set(given) <= set(stored) and len(stored) == len(set(stored))


@pytest.mark.slow
def test_answers_flow_while_the_database_is_down(server, database):
    with in_front_of(
        server,
        *QUICK,
        "--record",
        database.address.replace("uq@", f"uq:{postgres.PASSWORD}@"),
        own_process=True,
    ) as running:
        before = running.ask()
        database.stop()
        assert [(found["scored"], found["recorded"]) for found in (running.ask(), running.ask())] == [
            (True, False)
        ] * 2
        assert running.call("/v1/feedback", {"id": before["id"], "correct": True})[0] == 503
        state = {"kind": "database", "is_up": False, "lost": 2}
        assert running.call("/ready") == (200, {"status": "ready", "record": state})
        assert (running.call("/v1/status")[1]["record"], running.metric("llm_uq_unrecorded_total")) == (
            state,
            2,
        )
        database.start()
        wait_until(lambda: running.ask()["recorded"])
        running.label(before, True)
        server.die()
        wait_until(lambda: running.call("/ready")[0] == 503, 10)
        assert running.call("/health")[0] == 200
    assert postgres.PASSWORD not in running.process.stderr.read()


@pytest.mark.slow
def test_old_exchanges_go_and_pending_ones_are_known_to_all(server, tmp_path):
    with in_front_of(
        server, *QUICK, "--record", tmp_path / "t.db", "--background", "--keep-days", 5 / 86_400
    ) as running:
        name = running.ask()["id"]
        assert Database(str(tmp_path / "t.db")).find(name)["time"] > time.time() - 60
        wait_until(lambda: running.call(f"/v1/uncertainty/{name}")[1].get("scored"))
        wait_until(lambda: running.call(f"/v1/uncertainty/{name}")[0] == 404)


def test_a_folder_holds_a_database_which_takes_a_huge_sample_and_merges_whole(serve, tmp_path):
    folder, huge = tmp_path / "traffic", {"choices": [choice("x" * 150_000)]}
    server = serve(
        lambda request: huge if "box 7" in str(request) and kind_of(request) == "samples" else reply(request)
    )
    with in_front_of(server, *QUICK, "--record", folder) as running:
        found = [running.ask(f"What colour is box {n}?") for n in (7, 8)]
        running.label(found[1], False, comment="No.", random=True)
    for added in (2, 0):
        assert f"Added {added} " in llm_uq("merge", folder, "--out", tmp_path / "t.db").stderr
    merged = Database(str(tmp_path / "t.db"))
    rows = [merged.find(row["id"]) for row in read_exchanges(merged)]
    assert [row["uncertainty"] for row in rows] == found
    assert [[each.label.comment for each in row["labels"]] for row in rows] == [[], ["No."]]


@pytest.mark.slow
@pytest.mark.parametrize("encoding", ["LATIN1", "SQL_ASCII"])
def test_a_database_that_cannot_hold_every_text_is_refused_at_the_start(server, database, encoding):
    flags = ("--model", "m", "--base-url", server.url, "--entailment", "lexical", "--port", 0)
    said = refused("serve", *flags, "--record", database.create("narrow", encoding))
    assert encoding in said and "createdb --encoding UTF8" in said


@pytest.mark.slow
def test_the_front_goes_round_a_service_that_is_down_and_each_is_scraped_apart(server, tmp_path):
    if not shutil.which("caddy"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("Caddy is not installed")
    front = Service(None, f"http://127.0.0.1:{free_port()}/v1")
    with in_front_of(server, *QUICK) as one, ExitStack() as stack:
        two = stack.enter_context(in_front_of(server, *QUICK))
        config = (ROOT / "Caddyfile").read_text().replace("\n:8080", f"\nhttp://:{front.port}")
        config = config.replace("auto_https off", "auto_https off\n\tdefault_bind 127.0.0.1")
        for name, running in (("one", one), ("two", two)):
            config = config.replace(f"{name}:8080", f"127.0.0.1:{running.port}")
        (tmp_path / "Caddyfile").write_text(config)
        with subprocess.Popen(["caddy", "run"], cwd=tmp_path, env={"HOME": str(tmp_path)} | PATH) as caddy:
            try:
                wait_until(lambda: socket.socket().connect_ex(("127.0.0.1", front.port)) == 0)
                one.ask()
                counts = [front.call(f"/{name}/metrics")[1] for name in ("one", "two")]
                assert ["llm_uq_answers_total{" in text for text in counts] == [True, False]
                assert front.call("/metrics")[0] == 404
                stack.close()
                if b"2.6." in subprocess.check_output(["caddy", "version"]):  # Debian's cannot retry a POST
                    time.sleep(3)  # so it gets time for a health check
                assert [front.chat()[0] for _ in range(40)] == [200] * 40
            finally:
                caddy.terminate()


@pytest.mark.slow
def test_the_service_starts_with_the_compose_files_settings(server, database):
    (described,) = {
        id(each): each
        for each in yaml.safe_load((ROOT / "compose.yaml").read_text())["services"].values()
        if "build" in each
    }.values()
    given = {"LLM_UQ_MODEL": "m", "LLM_UQ_BASE_URL": server.url, "PGPASSWORD": postgres.PASSWORD}
    given |= {"LLM_UQ_API_KEY": "callers", "LLM_UQ_ADMIN_KEY": "owners"}
    given |= {"MODEL_API_KEY": "the-models-key", "LLM_UQ_API_KEY_ENV": "MODEL_API_KEY"}
    settings = {
        name: given.get(name, "") if "$" in value else value
        for name, value in described["environment"].items()
    }
    with service("--entailment", "lexical", **settings | {"LLM_UQ_RECORD": database.address}) as running:
        check = described["healthcheck"]["test"][-1].replace("8080", str(running.port))
        subprocess.run([sys.executable, "-c", check], check=True, env={})
        assert running.call("/v1/chat/completions", chat(), Authorization="Bearer callers")[1]["uncertainty"][
            "recorded"
        ]
    assert {sent.get("authorization") or sent["Authorization"] for sent in server.headers} == {
        "Bearer the-models-key"
    }
