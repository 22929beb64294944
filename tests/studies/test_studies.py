import itertools
import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from llm_uq import UsageError, studies
from llm_uq.studies import outcomes
from llm_uq.studies.real_collections import borda
from tests.support.command import llm_uq, refused, table
from tests.support.data import data

KEYS = ["n", "quantity", "family", "regime", "column"]


def beside(name, ours):
    theirs = pd.read_csv(data(f"expected/{name}.csv")).replace({"quantity": {"mass": "missing_mass"}})
    both = theirs.merge(ours, on=KEYS)
    assert len(both) == 336
    return both.assign(gap=(both.rmse_x - both.rmse_y).abs(), dirichlet=both.family.str.startswith("Diri"))


@pytest.fixture(scope="module")
def exact():
    return studies.simulation(exact=True).regimes


@pytest.mark.slow
def test_exact_tables_match_the_expected_and_the_printed_ones(exact):
    assert beside("exact_tables", exact).gap.max() < 1e-5
    for row in beside("paper_tables", exact).itertuples():
        if (row.n, row.regime, row.column) == (20, "under", "SENECA"):
            assert row.rmse_y < row.rmse_x  # the cells that the paper's own method does not reproduce
        elif row.quantity == "entropy":
            assert row.gap <= (0.04 if row.dirichlet else 0.015)
        else:
            assert row.gap <= ((0.008, 0.07) if row.column == "LB" else (0.004, 0.01))[row.dirichlet]


def test_enumeration_matches_listing_every_sequence():
    p, found = np.array([0.5, 0.3, 0.2]), outcomes.enumerate_outcomes(np.array([0.5, 0.3, 0.2]), 4)
    sequences = np.array(list(itertools.product(range(3), repeat=4)))
    chances, unseen = p[sequences].prod(axis=1), np.array([1 - p[list(set(s))].sum() for s in sequences])
    mass = found.missing_mass
    assert found.weights.sum() == pytest.approx(1)
    assert found.weights @ (mass.variance + mass.mean**2) == pytest.approx(chances @ unseen**2)


def test_borda_gives_a_point_per_estimator_beaten_and_none_for_a_tie():
    rmse = [("a", 10, "x", 0.1), ("a", 10, "y", 0.2), ("a", 10, "z", 0.3)]
    rmse += [("b", 10, "x", 0.5), ("b", 10, "y", 0.5), ("b", 10, "z", 0.9)]
    found = borda(pd.DataFrame(rmse, columns=["collection", "n", "method", "rmse"]), 0)
    assert dict(zip(found.method, found.borda, strict=True)) == {"x": 3, "y": 2, "z": 0}


def test_biodiversity_error_matches_a_derivation(tmp_path):
    (tmp_path / "pond.csv").write_text("species,count\nnewt,30\nfrog,30\n")
    printed = llm_uq("study", "biodiversity", tmp_path / "pond.csv", "--out", tmp_path).stdout
    k = np.arange(11)
    errors = scipy.stats.entropy([k, 10 - k]) - math.log(2)
    found = table(tmp_path, "rmse").query("method == 'plugin' and n == 10").rmse.item()
    assert found == pytest.approx(math.sqrt(scipy.stats.binom.pmf(k, 10, 0.5) @ errors**2), abs=0.015)
    assert "not the SENECA paper's 58" in printed
    assert table(tmp_path, "borda").borda.sum() == 5 * 28
    assert all(
        (tmp_path / name).exists() for name in ("figures/borda.pdf", "figures/collections.pdf", "borda.tex")
    )


def test_an_own_estimator_and_distribution_give_the_figures_of_their_twins_by_name():
    estimators = {"plugin": "plugin", "scipy": scipy.stats.entropy}
    distributions = {"Uniform": "Uniform", "flat": lambda size: [7] * size}
    found = studies.simulation(estimators, distributions=distributions, sizes=[5], exact=True)
    [(name, rmse)] = found.tables.items()
    assert name == "entropy_rmse_n5"
    assert rmse.scipy.tolist() == pytest.approx(rmse.ML.tolist())
    assert rmse.loc["flat"].to_numpy() == pytest.approx(rmse.loc["Uniform"].to_numpy())
    k = np.arange(6)
    bias = scipy.stats.binom.pmf(k, 5, 0.5) @ scipy.stats.entropy([k, 5 - k]) - math.log(2)
    assert found.cells.query("support == 2").bias.tolist() == pytest.approx([bias] * 4)


def test_an_estimators_figures_do_not_depend_on_who_else_takes_part():
    ponds = {"pond": [30, 12, 1], "ditch": {"newt": 4, "frog": 9}}
    alone, beside_others = (
        studies.biodiversity(ponds, names, sizes=[6], trials=50).rmse for names in (["seneca"], None)
    )
    assert alone.rmse.tolist() == beside_others.query("method == 'seneca'").rmse.tolist()
    assert (alone.rmse_low <= alone.rmse).all() and (alone.rmse <= alone.rmse_high).all()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"estimators": ["senecca"]}, "seneca"),
        ({"estimators": [lambda _: 1.0, lambda _: 2.0]}, "its own title"),
        ({"estimators": {"mine": lambda _: math.nan}}, "'mine' gave nan for the counts"),
        ({"distributions": {"short": lambda _: [1.0]}}, "2 positive weights"),
        ({"distributions": ["Zipf"]}, "no distribution 'Zipf'"),
        ({"sizes": [1]}, "2 or more"),
        ({"sizes": [200], "exact": True}, "up to 30"),
    ],
)
def test_a_choice_that_cannot_work_is_named(choices, message):
    with pytest.raises(UsageError, match=message):
        studies.simulation(**choices)


def test_the_command_takes_estimators_and_sizes_and_marks_the_best_in_latex(tmp_path, monkeypatch):
    monkeypatch.setattr(studies, "write_simulation_figures", lambda *_: None)
    choices = ("--estimators", "plugin,chao_shen,seneca", "--sizes", 4, "--trials", 200)
    printed = llm_uq("study", "simulation", *choices, "--out", tmp_path).stdout
    assert "CS: Chao-Shen" in printed and "±" not in printed and not (tmp_path / "coverage.csv").exists()
    rmse = table(tmp_path, "tables").query("family == 'Uniform' and regime == 'under'").rmse.sort_values()
    [line] = [
        line for line in (tmp_path / "entropy_rmse_n4.tex").open() if line.startswith("Uniform & under")
    ]
    assert f"\\textbf{{{rmse.iloc[0]:.2f}}}" in line and f"\\underline{{{rmse.iloc[1]:.2f}}}" in line
    assert "whole numbers" in refused("study", "simulation", "--sizes", "ten")


@pytest.mark.slow
def test_the_sampled_simulation_agrees_with_the_exact_one_and_repeats(exact, tmp_path):
    llm_uq("study", "simulation", "--out", tmp_path)
    sampled = table(tmp_path, "tables")
    both = sampled.merge(exact, on=KEYS).query("not family.str.startswith('Diri')")
    assert (both.rmse_x - both.rmse_y).abs().max() < 0.03
    assert 0.88 < both.rmse_y.between(both.ci_low_x, both.ci_high_x).mean() < 1
    cells = table(tmp_path, "cells")
    assert len(cells.query("n == 10")[["family", "support"]].drop_duplicates()) == 72
    assert (cells.rmse**2).tolist() == pytest.approx((cells.bias**2 + cells.variance).tolist(), abs=1e-4)
    assert table(tmp_path, "residuals").rmse.is_monotonic_increasing
    again = sampled.merge(studies.simulation().regimes, on=KEYS)
    assert again.rmse_x.tolist() == pytest.approx(again.rmse_y.tolist(), abs=1e-6)
