"""What the outputs say is significant, and what they say of the rest."""

import numpy as np
import pytest

from tests.support.command import llm_uq, table, write_config
from tests.support.data import write_jsonl


def rows(seed, size, edge, gaps=False):
    """G-NLL and perplexity are noisy signs of error, and perplexity is better by `edge`."""
    random, made = np.random.default_rng(seed), []
    for number in range(size):
        wrong = number % 2
        first, second = 8 + wrong + random.normal(), 8 + (1 + edge) * wrong + random.normal()
        made.append(
            {
                "question": f"Question {seed} {number}?",
                "greedy": "a",
                "greedy_token_logprobs": [-first],
                "best_guess": "a",
                "best_guess_token_logprobs": None if gaps and first > 9 else [-second],
                "correct": not wrong,
            }
        )
    return made


@pytest.fixture
def run(tmp_path):
    def go(*files):
        names = [write_jsonl(tmp_path / f"set{i}.jsonl", each).name for i, each in enumerate(files)]
        settings = {"answers": names, "scores": ["g_nll", "perplexity"], "bootstrap": 20}
        return llm_uq("run", write_config(tmp_path / "c.yaml", out=".", **settings)).stdout

    return go


def test_a_lead_that_could_be_chance_names_no_winner(run, tmp_path):
    printed = run(rows(0, 200, 0.15))
    assert 0.05 < table(tmp_path, "comparisons").p[0] < 0.5
    assert "scores may be the best on these questions" in printed
    assert "leads" not in printed and "significantly" not in printed


def test_a_real_lead_is_named_with_one_p_value_everywhere(run, tmp_path):
    printed = run(rows(0, 200, 0.35))
    compared, by_cell = table(tmp_path, "comparisons"), table(tmp_path, "comparisons_by_cell")
    assert "Perplexity leads" in printed and "The other score is significantly behind" in printed
    assert compared.p[0] == pytest.approx(compared.p_here[0]) == pytest.approx(by_cell.p[0])
    assert 0.001 < compared.p[0] < 0.05
    assert (
        f" {compared.p[0]:.3f} " in printed
        and f" {compared.p[0]:.3f} " in (tmp_path / "ranking.md").read_text()
    )
    assert list(by_cell)[:8] == [
        "model",
        "dataset",
        "method",
        "baseline",
        "difference",
        "ci_low",
        "ci_high",
        "p",
    ]


@pytest.mark.slow
def test_few_cells_prove_a_lead_here_but_only_five_generalise(run):
    printed = run(*(rows(seed, 300, 0.8) for seed in range(2)))
    assert "Perplexity leads" in printed and "too few to generalise" in printed
    assert "Perplexity can be expected to do better than G-NLL" in run(*(rows(s, 300, 0.8) for s in range(5)))


@pytest.mark.slow
def test_a_repeated_question_is_no_new_evidence(run, tmp_path):
    assert "scores may be the best on these questions" in run(rows(0, 200, 0.15) * 10)


def test_a_collapsed_interval_is_widened_where_it_is_shown(run, tmp_path):
    twin = [row | {"question": row["question"] + "!"} for row in rows(0, 100, 0)]
    twin[0]["greedy_token_logprobs"] = [twin[0]["greedy_token_logprobs"][0] + 0.3]
    run(rows(0, 100, 0), twin)
    pooled = table(tmp_path, "pooled").set_index("method").loc["g_nll"]
    assert pooled.widened
    assert pooled.ci_high - pooled.ci_low < 0.05 < pooled.here_ci_high - pooled.here_ci_low
    assert pooled.shown_ci_low < pooled.here_ci_low
    for name in ("ranking.md", "model_by_set.md", "model_by_set.txt", "model_by_set.tex"):
        assert "Knapp and Hartung" in (tmp_path / name).read_text()


def test_a_score_rated_on_fewer_questions_is_marked(run, tmp_path):
    printed, rated = run(rows(0, 200, 0, gaps=True)), table(tmp_path, "auroc").set_index("method").n
    assert "Perplexity †" in printed
    assert f"† Perplexity: rated on {rated['perplexity']} of 200 questions" in printed


@pytest.mark.report
@pytest.mark.slow
def test_the_curve_over_samples_equals_runs_with_fewer_and_asks_for_nothing(server, configure, tmp_path):
    settings = {"count": 30, "scores": ["dse", "se", "kle", "dissent"]}
    llm_uq("run", configure(server.url, **settings))
    curve = table(tmp_path / "run", "auroc_by_samples")
    assert (len(server.requests), sorted(set(curve.samples))) == (60, list(range(2, 11)))
    (tmp_path / "run/report.html").unlink()
    llm_uq("evaluate", configure(server.url, sampling={"n": 3}, **settings), status=0)
    fewer = table(tmp_path / "run", "auroc").set_index("method").auroc
    assert curve.query("samples == 3").set_index("method").auroc.to_dict() == pytest.approx(fewer.to_dict())
