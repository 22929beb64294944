import numpy as np
import pytest
from sklearn.metrics import roc_auc_score
from statsmodels.stats.meta_analysis import combine_effects
from statsmodels.stats.multitest import multipletests

from tests.support.command import llm_uq, table, write_config
from tests.support.data import data, read_jsonl, write_jsonl
from tests.support.server import questions


def run_answers(path, out, *options):
    return llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", out, *options)


@pytest.mark.slow
def test_real_answers_are_scored_and_the_rest_left_empty_with_the_reason(tmp_path):
    result = run_answers(data("runs/llama2-7b-chat_triviaqa.jsonl"), tmp_path, "--judge", "match")
    scores, rated = table(tmp_path), table(tmp_path, "auroc").set_index("method")
    assert scores.id.tolist() == [row["id"] for row in read_jsonl(data("runs/llama2-7b-chat_triviaqa.jsonl"))]
    assert rated.n["dse"] == 2831
    assert rated.auroc["dse"] == pytest.approx(0.80, abs=0.03)
    assert rated.auroc["kle"] == pytest.approx(roc_auc_score(1 - scores.correct, scores.kle))
    assert rated.auroc.max() > 0.816
    assert scores[["se", "pe", "surprise", "g_nll"]].isna().all().all()
    assert "log-probs" in rated.note["se"]
    assert "SE, PE, Surprise: empty for 2,831 questions (no usable log-probs" in result.stdout


@pytest.mark.parametrize(
    ("name", "to_beat"),
    [pytest.param("llama2-7b-chat_nq-open", 0.735, marks=pytest.mark.slow), ("gpt-3.5_hotpotqa", 0.859)],
)
@pytest.mark.slow
def test_lexical_beats_plain_word_overlap(tmp_path, name, to_beat):
    run_answers(data(f"runs/{name}.jsonl"), tmp_path, "--scores", "u_eigv,dse")
    assert table(tmp_path, "pooled").auroc[0] > to_beat


def test_cells_are_pooled_and_compared_as_statsmodels_would(server, configure, tmp_path):
    rows = questions(90)
    sets = [write_jsonl(tmp_path / f"set{i}.jsonl", rows[i * 30 : i * 30 + 30]).name for i in range(3)]
    llm_uq("run", configure(server.url, datasets=sets, scores=["dse", "pe", "dissent"], baseline="pe"))
    folder = tmp_path / "run"
    cells, pooled = (
        table(folder, "auroc").query("method == 'dse'"),
        table(folder, "pooled").set_index("method"),
    )
    theirs = combine_effects(cells.auroc.to_numpy(), cells.variance.to_numpy(), method_re="dl", use_t=True)
    mean, bounds = (
        (theirs.mean_effect_re, theirs.conf_int()[3])
        if theirs.tau2 > 0
        else (theirs.mean_effect_fe, theirs.conf_int()[2])
    )
    assert pooled.loc["dse", ["k", "auroc", "ci_low", "ci_high"]].tolist() == pytest.approx(
        [3, mean, *np.clip(bounds, 0, 1)]
    )
    assert pooled.auroc.is_monotonic_decreasing
    compared = table(folder, "comparisons")
    assert set(zip(compared.method, compared.baseline, strict=True)) == {("dse", "pe"), ("dissent", "pe")}
    assert compared.p.tolist() == pytest.approx(multipletests(compared.p_unadjusted, method="holm")[1])
    assert len(table(folder, "metrics")) == 3 * 3 * 6


def test_files_start_with_the_promised_columns(server, configure, tmp_path):
    llm_uq("run", configure(server.url, count=12, scores="paper"))
    for name, start in {
        "scores": "model,dataset,id,correct,dse,se,pe,surprise,g_nll,kle,u_eigv,seneca,seneca_m,",
        "auroc": "model,dataset,method,n,auroc,ci_low,ci_high,",
        "pooled": "method,k,auroc,ci_low,ci_high,tau2,i2,",
        "comparisons": "method,baseline,difference,ci_low,ci_high,p,",
    }.items():
        assert (tmp_path / f"run/{name}.csv").read_text().startswith(start)
        assert set(table(tmp_path / "run", name).entailment) == {"lexical"}


@pytest.mark.report
@pytest.mark.slow
def test_a_cell_of_one_class_says_why_and_is_not_pooled(tmp_path):
    rows = [{"question": f"Q{i}?", "samples": ["a", "ab"[i % 2]], "correct": i % 3 > 0} for i in range(12)]
    write_jsonl(tmp_path / "mixed.jsonl", rows)
    write_jsonl(tmp_path / "easy.jsonl", [row | {"correct": True} for row in rows])
    config = write_config(
        tmp_path / "c.yaml", out="run", answers=["mixed.jsonl", "easy.jsonl"], entailment="lexical"
    )
    assert "on easy: every judged answer is correct" in llm_uq("run", config).stdout
    assert table(tmp_path / "run", "pooled").k.max() == 1


@pytest.mark.report
def test_without_references_the_scores_are_still_written(tmp_path):
    write_jsonl(tmp_path / "a.jsonl", [{"question": "Q?", "samples": ["yes", "no"]}])
    printed = run_answers(tmp_path / "a.jsonl", tmp_path / "run").stdout
    assert "1 of 1 answer is doubtful" in printed
    assert table(tmp_path / "run").dse[0] == pytest.approx(np.log(2))
    assert table(tmp_path / "run").correct.isna().all()
    assert "1 of 1 answer is doubtful" in (tmp_path / "run/report.html").read_text()
