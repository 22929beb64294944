"""What earlier releases stored opens whole. Never regenerate the files in tests/stored."""

import json
import shutil
import sys

import pytest

from llm_uq import Calibration, Scorer, load_scores, rules
from llm_uq.pipeline.storage.opening import open_run
from tests.kinds.test_long_answers import CONTEXT, RIGHT, WRONG, labelled
from tests.stats.test_learning import record
from tests.support.command import llm_uq, refused, stored_lines, table, write_config
from tests.support.data import ROOT, write_jsonl

STORED = ROOT / "tests/stored"
RUNS = sorted(path.name for path in STORED.glob("run-*"))


@pytest.fixture
def copy(tmp_path, monkeypatch):
    """A stored run whose servers are gone, and whose entailment model could not be loaded."""
    monkeypatch.chdir(tmp_path)
    return lambda name: shutil.copytree(STORED / name, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_same(found, written):
    """What rests on the word rules may change with them, but must be there."""
    columns = [name for name in written.columns[3:-2] if name in found]
    assert found[columns].notna().equals(written[columns].notna())
    if written.entailment[0] == "lexical":
        columns = [name for name in columns if name in ("pe", "surprise", "g_nll", "perplexity")]
    columns = [name for name in columns if name != "ungrounded"]  # it is blended with word overlap
    assert found[columns].to_numpy(float) == pytest.approx(written[columns].to_numpy(float), nan_ok=True)


@pytest.mark.parametrize("raised", [0, 7], ids=["today's rules", "later rules"])
@pytest.mark.parametrize("name", RUNS)
def test_a_finished_folder_opens_whole_and_asks_for_nothing(copy, monkeypatch, name, raised):
    for rule, version in rules.VERSIONS.items():
        monkeypatch.setitem(rules.VERSIONS, rule, version + raised)
    folder = copy(name)
    written, before, replies = table(folder), contents(folder), stored_lines(folder, "replies")
    assert_same(load_scores(folder), written)
    assert "Nothing left" in llm_uq("run", folder, "--dry-run").stdout
    rows = [line.split() for line in llm_uq("status", folder).stdout.splitlines() if line.startswith("score")]
    assert {row[-3] for row in rows} == {"0"}
    assert contents(folder) == before
    llm_uq("evaluate", folder)
    assert_same(table(folder), written)
    llm_uq("run", folder)
    assert stored_lines(folder, "replies") == replies


def test_a_finished_folder_asks_for_nothing_from_its_config_either(copy):
    folder = copy("run-format-1-served")
    written, replies, pairs = (
        table(folder),
        stored_lines(folder, "replies"),
        stored_lines(folder, "entailment"),
    )
    for _ in range(2):  # the first run rewrites the manifest
        llm_uq("run", folder / "config.yaml")
    assert json.loads((folder / "manifest.json").read_text())["format"] > 1
    assert_same(table(folder), written)
    assert (stored_lines(folder, "replies"), stored_lines(folder, "entailment")) == (replies, pairs)


def test_own_scores_outlive_their_code_and_a_change_of_rules(copy, monkeypatch, caplog):
    monkeypatch.setitem(rules.VERSIONS, "scores", 99)
    folder = copy("run-format-1-served")
    manifest = folder / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"config_folder": "run"', '"config_folder": "gone"'))
    monkeypatch.delitem(sys.modules, "lengths", raising=False)
    assert_same(load_scores(folder), table(folder))
    assert "keep the values that they had" in caplog.text


def test_a_calibration_under_older_rules_decides_with_one_warning(monkeypatch, caplog):
    monkeypatch.setitem(rules.VERSIONS, "lexical", 99)
    scorer = Scorer(calibration=STORED / "calibration-format-1.json")
    assert [scorer.score("Q?", ["Lima"] * 10).accepted for _ in range(2)] == [True, True]
    assert ["Recalibrating is free" in message for message in caplog.messages] == [True]


def test_a_calibration_that_kept_only_its_prompts_digest_takes_that_prompt(server):
    path = STORED / "calibration-format-1-own-prompt.json"
    command = ["ask", "What colour is box 2?", "--base-url", server.url, "--calibration", path, "--json"]
    assert "--prompt" in refused(*command)
    assert json.loads(llm_uq(*command, "--prompt", "Guess. {question}").stdout)["risk"] < 0.5


@pytest.mark.parametrize("path", sorted(STORED.glob("calibration-*.json")), ids=lambda path: path.name)
def test_a_calibration_is_saved_again_as_it_was(path, tmp_path):
    Calibration.load(path).save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text()) == json.loads(path.read_text())


@pytest.mark.parametrize(
    ("name", "number", "rule"), [("run-format-2-long", 2, "blend"), ("run-format-3-context", 3, "covering")]
)
def test_what_was_made_before_a_rule_for_sentences_stays_without_it(
    copy, deberta, tmp_path, name, number, rule
):
    with open_run(copy(name)) as run:
        assert getattr(run.config.entailment, rule) is False
    path, item = write_jsonl(tmp_path / "a.jsonl", labelled(12)), labelled(1)[0]
    config = {"answers": str(path), "entailment": {"model": str(deberta), rule: False}, "kind": "long"}
    llm_uq("run", write_config(tmp_path / "c.yaml", out="new", **config))
    llm_uq("calibrate", "new")
    stored = json.loads((tmp_path / "new/calibration.json").read_text()) | {"format": number}
    stored["settings"].pop(rule, None)
    (tmp_path / "old.json").write_text(json.dumps(stored))
    with Scorer(calibration="old.json") as scorer:
        assert scorer.score_many([item])[0]["ungrounded"] == pytest.approx(
            table(tmp_path / "new").ungrounded[0], abs=1e-5
        )


def test_calibrations_of_format_2_still_decide(caplog):
    with Scorer(calibration=STORED / "calibration-format-2-sentences.json") as scorer:
        result = scorer.score("Who?", best_guess=f"{RIGHT} {WRONG}", context=CONTEXT)
    assert result.kept_text == RIGHT and "calibrate again" in caplog.text
    with Scorer(calibration=STORED / "calibration-format-2-learned.json") as scorer:
        assert [result.accepted for result in scorer.score_many(map(record, (600, 601)))] == [False, True]


def test_a_probe_of_format_3_reads_the_states_that_were_stored_with_it():
    replies = [
        json.loads(line)["answers"][0] for line in stored_lines(STORED / "run-format-3-inside", "replies")
    ]
    choices = [{"text": each["text"], "finish_reason": "stop", "inside": each["inside"]} for each in replies]
    with Scorer(calibration=STORED / "calibration-format-3-probe.json") as scorer:
        results = scorer.score_many({"question": "Q?", "best_guess": each} for each in choices)
    written = table(STORED / "run-format-3-inside")
    assert sum(result["probe"] < 0.5 for result in results) == pytest.approx(written.correct.sum(), abs=5)
