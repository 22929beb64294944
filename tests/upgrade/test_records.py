"""The records of every release open whole. Never regenerate the files in tests/stored."""

import fcntl
import json
import shutil
import sqlite3

import pytest
import sqlalchemy
from alembic import command
from alembic.config import Config
from sqlalchemy import MetaData

from llm_uq import UsageError
from llm_uq.traffic.connecting import create_engine
from llm_uq.traffic.database import Database
from llm_uq.traffic.listing import Filters, list_exchanges
from llm_uq.traffic.opening import open_for_writing
from tests.support.command import llm_uq, table
from tests.support.data import ROOT
from tests.support.service import in_front_of
from tests.upgrade.test_runs import STORED, contents

SECRET = b"sk-a-callers-own-key"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STORED / "record-format-1", tmp_path / "traffic")


def labels_of(record, tmp_path):
    llm_uq("run", "--answers", record, "--entailment", "lexical", "--out", tmp_path / "run")
    assert not any(SECRET in content for content in contents(tmp_path / "run").values())
    return table(tmp_path / "run").correct.fillna(-1).tolist()


def test_a_folder_is_read_and_merged_as_it_stands(folder, tmp_path):
    before = contents(folder)
    llm_uq("merge", folder, "--out", tmp_path / "t.db")
    assert labels_of(folder, tmp_path) == labels_of(tmp_path / "t.db", tmp_path) == [1, 0, -1]
    assert contents(folder) == before and SECRET not in (tmp_path / "t.db").read_bytes()


def test_a_service_moves_a_folder_into_its_database_where_erasing_is_for_good(server, folder, tmp_path):
    first = json.loads((folder / "answers.jsonl").read_text().splitlines()[0])
    with in_front_of(server, "--record", folder) as running:
        assert running.call(f"/v1/exchanges/{first['id']}")[1]["correct"] is True
        assert running.call(f"/v1/exchanges/{first['id']}", method="DELETE")[1]["deleted"]
    open_for_writing(str(folder)).close()
    assert [path.name for path in folder.iterdir()] == ["traffic.db"]
    assert not any(text in (folder / "traffic.db").read_bytes() for text in (SECRET, b"box 2?"))
    assert labels_of(folder, tmp_path) == [0, -1]


def test_lines_that_cannot_be_moved_stay_and_are_named(folder, tmp_path, caplog):
    left = {"answers.jsonl": "{damaged\n", "feedback.jsonl": '{"id": "rotated away", "correct": true}\n'}
    for name, line in left.items():
        (folder / name).write_text((folder / name).read_text() + line)
    open_for_writing(str(folder)).close()
    assert {name: (folder / name).read_text() for name in left} == left
    assert "line 4 is damaged" in caplog.text and labels_of(folder, tmp_path) == [1, 0, -1]


@pytest.mark.parametrize("writes", [0, 1])
def test_a_move_that_is_killed_loses_no_label(folder, tmp_path, monkeypatch, writes):
    allowed = [None] * writes
    with monkeypatch.context() as patched, pytest.raises(IndexError):
        patched.setattr("os.fsync", lambda _: allowed.pop())
        open_for_writing(str(folder))
    assert labels_of(folder, tmp_path) == [1, 0, -1]
    open_for_writing(str(folder)).close()
    assert not list(folder.glob("*.jsonl")) and labels_of(folder, tmp_path) == [1, 0, -1]


def test_a_folder_that_an_earlier_service_still_writes_to_is_left_alone(folder):
    with (folder / "answers.jsonl").open() as held, pytest.raises(UsageError, match="Stop it"):
        fcntl.flock(held, fcntl.LOCK_EX)
        open_for_writing(str(folder))


def test_a_database_of_format_1_opens_whole_but_for_the_text_of_unscored_replies(tmp_path):
    unscored = {
        "id": "x",
        "verdict": "unscored",
        "scored": False,
        "question": "PRIVATE",
        "usage": {"requests": 2},
    }
    with sqlite3.connect(record := tmp_path / "t.db") as connection:
        connection.executescript((STORED / "record-format-1.sql").read_text())
        connection.execute("INSERT INTO contents VALUES ('x', ?, NULL)", [json.dumps(unscored)])
        connection.execute(
            "INSERT INTO exchanges (id, time, app, verdict, is_promised, is_sent_on, has_answers, tokens, "
            "question, answer) VALUES ('x', 0, 'default', 'unscored', 0, 0, 0, 0, '', '')"
        )
    connection.close()
    assert labels_of(record, tmp_path) == [1, 0, -1] and b"PRIVATE" not in record.read_bytes()
    assert Database(str(record)).find("x")["uncertainty"]["usage"] == {"requests": 2}


def test_format_1_gains_its_labels_history_and_search_in_either_database(address, tmp_path):
    with sqlite3.connect(stored := tmp_path / "stored.db") as connection:
        connection.executescript((STORED / "record-format-1.sql").read_text())
    config, engine, tables = Config(), create_engine(address), MetaData()
    config.set_main_option("script_location", str(ROOT / "llm_uq/upgrade/migrations"))
    with engine.begin() as new, sqlalchemy.create_engine(f"sqlite:///{stored}").connect() as old:
        config.attributes["connection"] = new
        command.upgrade(config, "1")
        tables.reflect(old)
        rows = {
            name: old.execute(tables.tables[name].select()).mappings().all()
            for name in ("exchanges", "contents")
        }
        for name, listed in rows.items():
            new.execute(tables.tables[name].insert(), list(map(dict, listed)))
    engine.dispose()
    database = Database(address)
    for row in rows["exchanges"]:
        found = database.find(row["id"])
        assert [found[name] for name in ("time", "correct", "question")] == [
            row[name] for name in ("time", "correct", "question")
        ]
        assert [each.label.correct for each in found["labels"]][-1:] == [row["correct"]] * bool(row["label"])
        assert row["id"] in [
            each["id"] for each in list_exchanges(database, Filters(search=row["question"].upper()))["data"]
        ]
    assert labels_of(address, tmp_path) == [1, 0, -1]
