import pytest

from tests.support.command import finish, llm_uq, refused, spawn, table

pytestmark = pytest.mark.scores_only

SETTINGS = {"count": 20, "judges": "consistency"}


@pytest.fixture
def single(serve, configure, tmp_path):
    llm_uq("run", configure(serve().url, "single", **SETTINGS))
    return table(tmp_path / "single")


def assert_bought_once(server):
    assert len(set(server.answers_bought())) == len(server.answers_bought()) == 20 * 13


@pytest.mark.slow
def test_three_shards_write_into_one_folder_at_once(single, server, configure, tmp_path):
    config = configure(server.url, **SETTINGS)
    for process in [spawn("run", config, "--shard", f"{index}/3") for index in range(3)]:
        finish(process)
    assert not (tmp_path / "run/scores.csv").exists()
    llm_uq("evaluate", tmp_path / "run")
    assert table(tmp_path / "run").equals(single)
    assert_bought_once(server)


@pytest.mark.scores_only(False)
@pytest.mark.slow
def test_a_run_resumes_with_another_number_of_shards(single, server, configure, tmp_path):
    config = configure(server.url, **SETTINGS)
    llm_uq("run", config, "--shard", "0/3")
    assert "The run is incomplete" in llm_uq("evaluate", config, status=1).stderr
    for stage in ("generate", "entail", "score", "judge"):
        for shard in ("0/2", "1/2"):
            llm_uq(stage, config, "--shard", shard)
    llm_uq("evaluate", config)
    assert table(tmp_path / "run").equals(single)
    assert_bought_once(server)


def test_separate_folders_merge_into_one_run(single, server, configure, tmp_path):
    parts = [tmp_path / f"part{index}" for index in range(3)]
    for index, part in enumerate(parts):
        config = configure(server.url, model={"concurrency": index + 1}, **SETTINGS)
        llm_uq("run", config, "--shard", f"{index}/3", "--out", part)
    llm_uq("merge", *parts[:2], "--out", tmp_path / "joined")
    llm_uq("merge", *parts, "--out", tmp_path / "joined")
    llm_uq("run", tmp_path / "joined")
    assert table(tmp_path / "joined").equals(single)
    assert_bought_once(server)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"sampling": {"temperature": 0.5}}, "sampling.temperature"),
        ({"seed": 1}, "seed"),
        ({"limit": 2}, "limit"),
    ],
)
def test_runs_with_other_settings_do_not_merge(server, configure, tmp_path, change, named):
    llm_uq("generate", configure(server.url, "first"))
    llm_uq("generate", configure(server.url, "second", **change))
    assert named in refused("merge", tmp_path / "first", tmp_path / "second", "--out", tmp_path / "joined")
    assert not (tmp_path / "joined").exists()


@pytest.mark.parametrize("shard", ["3/3", "1", "0/0", "a/b"])
def test_a_bad_shard_is_refused(server, configure, shard):
    assert "from 0 to N - 1" in refused("run", configure(server.url), "--shard", shard)
