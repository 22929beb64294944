"""No caller sees, labels or erases another's exchange by an id that the model's server repeats."""

import sqlite3

import pytest

from llm_uq.traffic.database import Database
from tests.support.command import wait_until
from tests.support.server import reply
from tests.support.service import in_front_of
from tests.support.traffic import QUICK

REPEATED = "chatcmpl-417"


@pytest.fixture
def repeating(serve):
    return serve(lambda request: reply(request) | {"id": REPEATED})


def attempts(running):
    """The statuses of all that a caller can do with the repeated id."""
    return {
        running.call(f"/v1/uncertainty/{REPEATED}")[0],
        running.call(f"/v1/exchanges/{REPEATED}")[0],
        running.call("/v1/feedback", {"id": REPEATED, "correct": False})[0],
        running.call(f"/v1/exchanges/{REPEATED}", method="DELETE")[0],
    }


def test_a_repeated_reply_id_finds_nothing_and_our_own_id_still_works(repeating):
    with in_front_of(repeating, "--samples", 3) as running:
        mine = running.chat("Ann's question about box 1?")[1]
        assert running.call(f"/v1/uncertainty/{REPEATED}")[1]["question"].startswith("Ann's")
        running.chat("Bo's private question about box 2?")
        status, found = running.call(f"/v1/uncertainty/{REPEATED}")
        assert (status, found["error"]["code"]) == (409, "ambiguous_id") and "Bo's" not in str(found)
        assert running.call(f"/v1/uncertainty/{mine['uncertainty']['id']}")[1]["question"].startswith("Ann's")


@pytest.mark.parametrize("how", ["erased", "too old", "lost"])
def test_the_id_of_an_exchange_that_is_gone_finds_no_later_one_in_any_service(repeating, tmp_path, how):
    path = tmp_path / "t.db"
    with in_front_of(repeating, *QUICK, "--record", path) as running:
        with sqlite3.connect(path, isolation_level=None) as other:
            refusal = "CREATE TRIGGER no BEFORE INSERT ON contents BEGIN SELECT RAISE(FAIL, 'full'); END"
            other.execute(refusal if how == "lost" else "SELECT 1")
            ann = running.ask("Ann's box 1?")
            other.execute("DROP TRIGGER IF EXISTS no")
        assert ann["recorded"] is (how != "lost")
        if how == "erased":
            assert running.call(f"/v1/exchanges/{REPEATED}", method="DELETE")[1]["id"] == ann["id"]
        if how == "too old":
            Database(str(path)).erase_older(0)
        wait_until(lambda: running.call("/ready")[1]["record"]["is_up"])
    with in_front_of(repeating, *QUICK, "--record", path) as running:
        bo = running.ask("Bo's private box 2?")
        assert attempts(running) == {409}
        assert running.call(f"/v1/exchanges/{bo['id']}")[1]["correct"] is None
