"""A user's own score is rated, drawn and calibrated like ours, and is never stale."""

import shutil
import sys
import uuid

import pytest

import llm_uq as package
from llm_uq import Scorer, UsageError, load_scores
from tests.support.command import llm_uq, refused, table, write_config
from tests.support.data import write_jsonl
from tests.support.server import kind_of

SOURCE = """
import json, os, pathlib
import llm_uq

@llm_uq.score(title="Spread", reads="samples")
def spread(evidence, power=1):
    \"\"\"The number of different last words.\"\"\"
    return len({text.split()[-1] for text in evidence.samples}) ** power

@llm_uq.score(reads="answer")
def tuned(evidence):
    settings = json.loads(pathlib.Path(__file__).with_name("knobs.json").read_text())
    return settings["k"] + int(os.environ.get("OFFSET", 0))
"""


@pytest.fixture
def module(tmp_path):
    name = f"mine_{uuid.uuid4().hex}"
    (tmp_path / f"{name}.py").write_text(SOURCE)
    (tmp_path / "knobs.json").write_text('{"k": 1}')
    return name


@pytest.mark.report
@pytest.mark.slow
def test_one_function_under_two_settings_is_in_every_table_and_a_calibration(
    configure, server, tmp_path, module, monkeypatch
):
    entries = [
        {"use": f"{module}:spread", "name": f"p{power}", "params": {"power": power}} for power in (1, 2)
    ]
    llm_uq("run", configure(server.url, count=60, scores=entries, sampling={"n": 4}))
    folder = tmp_path / "run"
    assert (table(folder).p2 == table(folder).p1 ** 2).all()
    assert not server.of_kind("greedy") and not (folder / "records/entailment").exists()
    for name in ("auroc", "pooled", "metrics", "auroc_by_samples", "auroc_by_cost"):
        assert set(table(folder, name).method) == {"p1", "p2"}
    assert "Spread (p2)" in (folder / "ranking.tex").read_text()
    assert "The number of different last words." in (folder / "report.html").read_text()
    assert "Spread (p2) of" in llm_uq("calibrate", folder, "--score", "p2", "--max-error", 0.5).stdout
    monkeypatch.chdir(tmp_path)
    found = Scorer(calibration=folder / "calibration.json", scores=f"{module}:spread").score(
        "Q?", ["red", "red", "red", "blue"]
    )
    assert found["p2"] == 4 and found.risk is not None


def test_values_follow_a_settings_file_and_can_be_recomputed(
    configure, server, tmp_path, module, monkeypatch
):
    config = configure(server.url, scores=[f"{module}:tuned"])
    llm_uq("run", config)
    assert set(map(kind_of, server.requests)) == {"best_guess"}
    (tmp_path / "knobs.json").write_text('{"k": 2}')
    assert set(load_scores(tmp_path / "run")[f"{module}:tuned"]) == {2}
    monkeypatch.setenv("OFFSET", "5")
    llm_uq("score", config, "--recompute")
    assert set(load_scores(tmp_path / "run")[f"{module}:tuned"]) == {7}


def test_a_shared_folder_has_no_absolute_path_and_opens_without_the_module(
    configure, server, tmp_path, module, tmp_path_factory
):
    llm_uq(
        "run", configure(server.url, count=20, scores=["dse", {"use": f"{module}:spread", "name": "mine"}])
    )
    written = table(tmp_path / "run")
    shared = shutil.move(tmp_path / "run", tmp_path_factory.mktemp("colleague") / "run")
    del sys.modules[module]
    assert str(tmp_path) not in (shared / "manifest.json").read_text()
    for command in ("evaluate", "run"):
        assert "Spread (mine)" in llm_uq(command, shared).stdout
    assert load_scores(shared).mine.tolist() == written.mine.tolist()


@pytest.mark.parametrize(
    ("entry", "said"),
    [
        ({"use": "nowhere:spread"}, "no such module"),
        ({"use": "MODULE:sprad"}, "has no 'sprad'"),
        ({"use": "MODULE:spread", "params": {"powr": 2}}, "powr"),
        ({"use": "MODULE:spread", "param": {}}, "'params'"),
        ({"use": "MODULE:spread", "name": "dse"}, "already that of another"),
        ({"name": "x"}, "either 'use'"),
    ],
)
def test_a_dry_run_finds_a_bad_entry_and_runs_no_code(configure, server, module, entry, said):
    entry = entry | ({"use": entry["use"].replace("MODULE", module)} if "use" in entry else {})
    assert said in refused("run", configure(server.url, scores=[entry]), "--dry-run")
    assert module not in sys.modules and not server.requests


def test_a_scorer_takes_the_function_itself():
    @package.score(reads="token_logprobs")
    def first_token_of_first(evidence):
        return -evidence.token_logprobs[0][0]

    scorer = Scorer("lexical", scores=["dse", first_token_of_first, lambda evidence: max(evidence.clusters)])
    found = scorer.score("Q?", ["red", "blue"], token_logprobs=[[-0.5], [-1.0]])
    assert (found["first_token_of_first"], found["<lambda>"]) == (0.5, 1)
    assert "log-probs" in scorer.score("Q?", ["red", "blue"]).empty["first_token_of_first"]
    with pytest.raises(UsageError, match="Did you mean 'clusters'"):
        package.score(reads="cluster")(len)


def rated(tmp_path, values, *flags):
    rows = [
        {"question": f"Q{i}?", "best_guess": "a", "correct": i < 2, "My Tool": v}
        for i, v in enumerate(values)
    ]
    path = write_jsonl(tmp_path / "a.jsonl", rows)
    return "run", "--answers", path, "--entailment", "lexical", "--out", tmp_path / "run", *flags


@pytest.mark.parametrize(("flag", "area"), [("--score-column", 0.75), ("--confidence-column", 0.25)])
def test_another_tools_column_is_rated(tmp_path, flag, area):
    llm_uq(*rated(tmp_path, [0.1, "0,4", "0.35", 8e-1], flag, "My Tool"))
    assert table(tmp_path / "run", "auroc").set_index("method").auroc["My Tool"] == area


def test_a_column_joins_a_finished_run_and_a_changed_value_is_read(tmp_path):
    llm_uq(*rated(tmp_path, [1, 2, 3, 4]))
    llm_uq("run", tmp_path / "run", "--score-column", "my_tool")
    llm_uq(*rated(tmp_path, [1, 2, 3, 0], "--score-column", "my_tool"))
    assert table(tmp_path / "run").my_tool.tolist() == [1, 2, 3, 0]


@pytest.mark.parametrize(
    ("value", "said"), [("high", "holds 'high'"), (None, "no value"), ("1,234", "holds"), ("inf", "finite")]
)
def test_text_or_a_gap_in_a_score_column_is_refused_with_its_row(tmp_path, value, said):
    message = refused(*rated(tmp_path, [1, 2, value, 4], "--score-column", "my_tool"))
    assert "a.jsonl, line 3" in message and said in message


def test_gaps_are_counted_where_they_are_allowed(tmp_path):
    rated(tmp_path, [1, 2, None, 4])
    scores = [{"column": "my_tool", "may_be_empty": True}]
    llm_uq("run", write_config(tmp_path / "c.yaml", out="run", answers="a.jsonl", scores=scores))
    assert table(tmp_path / "run", "auroc").n.tolist() == [3]
