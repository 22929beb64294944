"""The run folders of every release open whole. Never regenerate the files in tests/stored."""

import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from llm_uq import load_scores, rules
from llm_uq.pipeline.storage.opening import open_run
from tests.support.command import llm_uq, refused, stored_lines, table, write_config
from tests.support.data import ROOT

STORED = ROOT / "tests/stored"
RUNS = sorted(path.name for path in STORED.glob("run-*"))
# Today's rules ask their NLI models for new pairs, and those models are not here.
NEED_NEW_PAIRS = ("run-format-2-long", "run-format-3-context")


class KilledError(Exception):
    pass


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A stored run whose servers are gone, and whose entailment model could not be loaded."""
    monkeypatch.chdir(tmp_path)
    return lambda name: shutil.copytree(STORED / name, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def paid_for(folder):
    """The replies, whatever their keys."""
    return sorted(line.partition(b",")[2] for line in stored_lines(folder, "replies"))


def assert_same(found, written):
    """What rests on the word rules may change with them, but must be there."""
    assert found.correct.fillna(-1).tolist() == written.correct.fillna(-1).tolist()
    columns = list(written.columns[4:-2])
    assert [name for name in found.columns[4:] if name not in ("entailment", "judge")] == columns
    assert found[columns].notna().equals(written[columns].notna())
    if written.entailment[0] == "lexical":
        columns = [name for name in columns if name in ("pe", "surprise", "g_nll", "perplexity", "p_true")]
    columns = [name for name in columns if name != "ungrounded"]  # it is blended with word overlap
    assert found[columns].to_numpy(float) == pytest.approx(written[columns].to_numpy(float), nan_ok=True)


@pytest.mark.parametrize(
    "raised", [0, pytest.param(7, marks=pytest.mark.slow)], ids=["today's rules", "later rules"]
)
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_folder_opens_whole_and_asks_for_nothing(copy, monkeypatch, name, raised):
    for rule, version in rules.VERSIONS.items():
        monkeypatch.setitem(rules.VERSIONS, rule, version + raised)
    folder = copy(name)
    written, before, replies = table(folder), contents(folder), paid_for(folder)
    assert_same(load_scores(folder), written)
    assert "Nothing left" in llm_uq("run", folder, "--dry-run").stdout
    rows = [line.split() for line in llm_uq("status", folder).stdout.splitlines() if line.startswith("score")]
    assert {row[-3] for row in rows} == {"0"}
    assert contents(folder) == before
    llm_uq("evaluate" if name in NEED_NEW_PAIRS else "run", folder)
    assert_same(table(folder), written)
    assert paid_for(folder) == replies and json.loads((folder / "manifest.json").read_text())["format"] == 5


@pytest.mark.parametrize("name", [name for name in RUNS if (STORED / name / "config.yaml").exists()])
def test_a_finished_folder_asks_for_nothing_from_its_config_either(copy, name):
    folder = copy(name)
    written, replies, pairs = table(folder), paid_for(folder), stored_lines(folder, "entailment")
    if "czech" in name:  # an earlier release guessed its encoding
        assert "--encoding" in refused("run", folder / "config.yaml")
        assert "Nothing left" not in llm_uq("run", folder, "--encoding", "cp1250", "--dry-run").stdout
        return
    for _ in range(2):  # the first run converts the folder
        llm_uq("run", folder / "config.yaml")
    assert_same(table(folder), written)
    assert paid_for(folder) == replies
    assert written.entailment[0] != "nobody/nli" or stored_lines(folder, "entailment") == pairs


@pytest.mark.parametrize("name", ["run-format-1-served", "run-format-3-chat", "run-format-3-judged-long"])
def test_a_conversion_that_is_killed_at_any_write_loses_nothing(copy, monkeypatch, name):
    """Every write ends with fsync, so the process is stopped at each in turn."""
    folder = copy(name)
    written, replies = table(folder), paid_for(folder)
    for last in range(1, 100):
        writes = iter(range(1, 1000))

        def sync(descriptor, writes=writes, last=last):
            if next(writes) >= last:
                raise KilledError

        with monkeypatch.context() as patched:
            patched.setattr("os.fsync", sync)
            try:
                open_run(folder, write=True).store.close()
                break
            except KilledError:
                assert paid_for(folder) == replies
    assert 1 < last < 99
    llm_uq("run", folder)
    assert_same(table(folder), written)


def test_shards_that_start_together_convert_a_folder_once(copy):
    folder = copy("run-format-3-judged-long")
    with ThreadPoolExecutor(3) as shards:
        list(shards.map(lambda _: open_run(folder, write=True).store.close(), range(3)))
    assert len(stored_lines(folder, "splits")) == 1 and not list(folder.glob(".*"))


def test_provisional_scores_give_way_to_todays_and_give_no_promise(copy, deberta):
    folder = copy("run-format-3-context")
    assert "llm-uq run" in refused("calibrate", folder)
    assert "other rules" in llm_uq("evaluate", folder).stderr
    assert "other rules" not in llm_uq("run", folder, "--entailment", deberta).stderr
    assert table(folder).ungrounded.notna().all()


def test_own_scores_outlive_their_code_and_a_change_of_rules(copy, monkeypatch, caplog):
    monkeypatch.setitem(rules.VERSIONS, "scores", 99)
    folder = copy("run-format-1-served")
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"config_folder": "run"', '"config_folder": "gone"'))
    monkeypatch.delitem(sys.modules, "lengths", raising=False)
    assert_same(load_scores(folder), table(folder))
    assert "keep the values that they had" in caplog.text


@pytest.mark.parametrize("key", ["blend", "covering"])
def test_a_removed_key_gets_one_line_that_says_what_to_do(tmp_path, key):
    config = write_config(tmp_path / "c.yaml", answers="a.jsonl", entailment={key: False})
    (line,) = refused("run", config).splitlines()
    assert key in line and "Delete the key" in line
