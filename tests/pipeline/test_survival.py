"""Whatever ends a run, a rerun loses only the requests in flight."""

import os
import resource
import signal
import threading
from collections import Counter
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq.hashing import digest
from llm_uq.pipeline.storage import positions
from llm_uq.pipeline.storage.store import RecordLog
from tests.support.command import finish, llm_uq, spawn, stored_lines, table, wait_until
from tests.support.server import reply

pytestmark = pytest.mark.scores_only

COUNT, AT_ONCE = 30, 4


@pytest.fixture
def unbroken(serve, configure, tmp_path):
    llm_uq("run", configure(serve().url, "unbroken", count=COUNT, judges="consistency"))
    return table(tmp_path / "unbroken")


@pytest.mark.parametrize(
    ("death", "status", "after"),
    [(signal.SIGKILL, -9, 25), (signal.SIGKILL, -9, 100), (signal.SIGINT, 130, 40)],
    ids=["kill-while-generating", "kill-while-judging", "ctrl-c"],
)
@pytest.mark.slow
def test_a_killed_run_resumes(serve, configure, unbroken, tmp_path, death, status, after):
    release = threading.Event()
    server = serve(lambda request: (len(server.requests) <= after or release.wait(60)) and reply(request))
    config = configure(server.url, count=COUNT, judges="consistency", model={"concurrency": AT_ONCE})
    process = spawn("run", config, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    wait_until(lambda: len(server.requests) > after)
    process.send_signal(death)
    assert "Traceback" not in finish(process, status)[1]
    release.set()
    llm_uq("run", config)
    assert table(tmp_path / "run").equals(unbroken)
    assert len(server.requests) <= 4 * COUNT + AT_ONCE


@pytest.mark.slow
def test_a_full_disk_stops_the_run_cleanly(server, configure, unbroken, tmp_path):
    config = configure(server.url, count=COUNT, judges="consistency", model={"concurrency": AT_ONCE})
    process = spawn(
        "run",
        config,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (9000, 9000)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # or later commands import files cut at the limit
    )
    errors = finish(process, status=2)[1]
    assert "Free some space" in errors
    assert "Traceback" not in errors
    llm_uq("run", config)
    assert table(tmp_path / "run").equals(unbroken)
    assert len(server.requests) <= 4 * COUNT + AT_ONCE + 1


def test_torn_and_damaged_lines_are_made_again(server, configure, unbroken, tmp_path):
    config = configure(server.url, count=COUNT, judges="consistency")
    llm_uq("run", config)
    for path in (tmp_path / "run/records").rglob("*.jsonl"):
        content = path.read_bytes()
        path.write_bytes(content[:60] + b"\0\0" + content[62:-20])
    assert "damaged line" in llm_uq("run", config).stderr
    assert table(tmp_path / "run").equals(unbroken)
    assert Counter(Counter(request["seed"] for request in server.requests).values()) == {
        1: 4 * COUNT - 2,
        2: 2,
    }


@given(st.lists(st.tuples(st.integers(0, 3), st.text()), min_size=1), st.floats(0, 1))
def test_a_segment_cut_anywhere_keeps_its_whole_records(tmp_path_factory, records, share):
    folder = tmp_path_factory.mktemp("table")
    writer = RecordLog(folder)
    for key, text in records:
        writer.add(digest(key), {"text": text})
    writer.close()
    (path,) = folder.iterdir()
    path.write_bytes(kept := path.read_bytes()[: round(share * path.stat().st_size)])
    reader = RecordLog(folder)
    reader.add(digest(0), {"text": "after"})
    expected = [*records[: kept.count(b"\n")], (0, "after")]
    for key in range(4):
        assert [r["text"] for r in RecordLog(folder).get(digest(key))] == [
            text for k, text in expected if k == key
        ]
    reader.close()


@given(st.lists(st.text("abc", max_size=3), max_size=40), st.integers(1, 5))
def test_packed_positions_are_those_of_a_plain_dict(keys, pack_at):
    index, lines = positions.Positions(), [(n // 7, 2**33 + n, 2**31 + n) for n in range(len(keys))]
    with patch.object(positions, "_FEWEST_TO_PACK", pack_at):
        for key, line in zip(keys, lines, strict=True):
            index.add(key, line)
    for key in {*keys, "absent"}:
        assert index.find(key) == [line for each, line in zip(keys, lines, strict=True) if each == key]
    assert list(index.in_file_order()) == lines and index.count_keys() == len(set(keys))


def test_entailment_runs_while_the_server_is_still_generating(serve, configure, deberta, tmp_path):
    def script(request):
        if "box 3" in str(request):
            wait_until(lambda: stored_lines(tmp_path / "run", "entailment"), seconds=60)
        return reply(request)

    llm_uq("run", configure(serve(script).url, entailment=str(deberta), model={"retries": 0}))
    assert table(tmp_path / "run").kle.notna().all()
