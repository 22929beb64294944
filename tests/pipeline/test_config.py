import pytest

from llm_uq.pipeline.settings.config_file import read_config
from tests.support.command import refused
from tests.support.data import ROOT

MODEL = "models: {name: m, base_url: 'http://127.0.0.1:1/v1'}\ndatasets: q.csv\n"
LAUGHS = "a0: &a0 [x, x, x, x, x]\n" + "".join(f"a{i}: &a{i} [{f'*a{i - 1}, ' * 9}]\n" for i in range(1, 30))


@pytest.mark.parametrize("path", sorted((ROOT / "configs").glob("*.yaml")), ids=lambda path: path.name)
def test_every_example_loads(path):
    config = read_config(path)
    assert config.models
    assert config.out == str(ROOT.resolve() / "runs" / path.stem)


def test_the_papers_config_is_the_papers_grid():
    config = read_config(ROOT / "configs/paper.yaml")
    assert (len(config.models), len(config.datasets), len(config.scores)) == (5, 6, 9)
    assert [judge.kind for judge in config.judges] == ["consistency", "binary"]
    assert config.entailment_only and config.entailment.half is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            MODEL + "sampling: {temprature: 1}",
            "sampling: unknown key 'temprature'. Did you mean 'temperature'?",
        ),
        (MODEL + "sampling: {n: 100000}", "sampling.n: Input should be less than or equal to 1000"),
        (MODEL + "scores: [senca]", "Did you mean 'seneca'?"),
        (MODEL + "entailment: {gpus: 1.5}", "a whole number of them"),
        (MODEL + "judges: mach", "Did you mean 'match'?"),
        (MODEL + "judges: given", "answers file"),
        (MODEL + "baseline: p_true", "is not scored"),
        (MODEL + "seed: 1\nseed: 2", "line 4: not valid YAML ('seed' appears twice)"),
        (MODEL + "limit: [1", "line 3"),
        (MODEL + "prompts: {question: c.yaml}", "lacks {question}"),
        (MODEL + "entailment: ./no-folder", "no-folder does not exist"),
        (MODEL.replace("q.csv", "gone.csv"), "gone.csv does not exist"),
        (MODEL.replace("q.csv", "[q.csv, q.csv]"), "appears twice"),
        (MODEL.replace("q.csv", "squad"), "Did you mean 'squad_v2'?"),
        (MODEL.replace("q.csv", "bioasq"), "Register"),
        (MODEL.replace("name: m", "name: m, api_key: sk-secret"), "api_key_env"),
        (MODEL.replace("name: m", "name: m, api_key_env: sk-secret"), "not the key"),
        (
            MODEL.replace("name: m", "name: m, api_key_env: UNSET_KEY") + "entailment: lexical",
            "UNSET_KEY is not set",
        ),
        (MODEL.replace("http://", "http://me:sk-secret@"), "keep keys out"),
        (MODEL.replace("http://", ""), "is not an address"),
        (MODEL.replace("name: m", "name: m, template: hello"), "needs {prompt}"),
        ("models: m\ndatasets: q.csv", "needs its server's address"),
        ("seed: 1", "name both 'models' and 'datasets'"),
        ("- a\n- b", "expected settings"),
        ("", "is empty"),
        ("x: !!python/object/apply:os.getcwd []", "not valid YAML"),
        pytest.param(LAUGHS, "past the limit", id="aliases"),
        pytest.param("a: &a [*a]", "past the limit", id="cycle"),
        pytest.param("a: " + "[" * 5000, "past the limit", id="nesting"),
        pytest.param("#" * 1_000_001, "over the limit", id="size"),
    ],
)
def test_a_bad_config_gets_the_cause_and_the_cure(tmp_path, text, message):
    (tmp_path / "q.csv").write_text("question\nWhy?\n")
    (tmp_path / "c.yaml").write_text(text)
    printed = refused("run", tmp_path / "c.yaml")
    assert message in printed
    assert "sk-secret" not in printed


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_reads_the_same_as_windows_saves_it(tmp_path, encoding):
    text = "Answers:\r\n  - {path: café.csv, model: 007, dataset: no}\r\nKLE t: 1e-1\r\n"
    (tmp_path / "c.yaml").write_bytes(text.encode(encoding))
    config = read_config(tmp_path / "c.yaml")
    (source,) = config.answers
    assert (source.path, source.model, source.dataset) == (str(tmp_path / "café.csv"), "007", "no")
    assert config.kle_t == 0.1
