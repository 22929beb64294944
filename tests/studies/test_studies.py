import itertools
import math

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from llm_uq.studies import biodiversity, intervals, outcomes
from llm_uq.studies.simulation import simulate
from tests.support.command import llm_uq, table
from tests.support.data import data

KEYS = ["n", "quantity", "family", "regime", "column"]


def beside(name, ours):
    theirs = pd.read_csv(data(f"expected/{name}.csv")).replace({"quantity": {"mass": "missing_mass"}})
    both = theirs.merge(ours, on=KEYS)
    assert len(both) == 336
    return both.assign(gap=(both.rmse_x - both.rmse_y).abs(), dirichlet=both.family.str.startswith("Diri"))


@pytest.fixture(scope="module")
def exact():
    return simulate(None, 0).regimes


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


def test_borda_gives_a_point_per_estimator_beaten():
    rmse = [("a", 10, "x", 0.1), ("a", 10, "y", 0.2), ("a", 10, "z", 0.3)]
    rmse += [("b", 10, "x", 0.5), ("b", 10, "y", 0.5), ("b", 10, "z", 0.9)]
    found = biodiversity.borda(pd.DataFrame(rmse, columns=["collection", "n", "method", "rmse"]), 0)
    assert dict(zip(found.method, found.borda, strict=True)) == {"x": 3.5, "y": 2.5, "z": 0}


def test_biodiversity_error_matches_a_derivation(tmp_path):
    (tmp_path / "pond.csv").write_text("species,count\nnewt,30\nfrog,30\n")
    printed = llm_uq("study", "biodiversity", tmp_path / "pond.csv", "--out", tmp_path).stdout
    k = np.arange(11)
    errors = scipy.stats.entropy([k, 10 - k]) - math.log(2)
    found = table(tmp_path, "rmse").query("method == 'plugin' and n == 10").rmse.item()
    assert found == pytest.approx(math.sqrt(scipy.stats.binom.pmf(k, 10, 0.5) @ errors**2), abs=0.015)
    assert "not the SENECA paper's 58" in printed
    assert table(tmp_path, "borda").borda.sum() == 5 * 28
    assert (tmp_path / "figures/borda.pdf").exists()


@pytest.mark.slow
def test_the_sampled_simulation_agrees_with_the_exact_one_and_repeats(exact, tmp_path, monkeypatch):
    monkeypatch.setattr(intervals, "_SIZES", (10,))  # the coverage at larger sizes takes minutes
    llm_uq("study", "simulation", "--out", tmp_path)
    sampled = table(tmp_path, "tables")
    both = sampled.merge(exact, on=KEYS).query("not family.str.startswith('Diri')")
    assert (both.rmse_x - both.rmse_y).abs().max() < 0.03
    assert 0.88 < both.rmse_y.between(both.ci_low_x, both.ci_high_x).mean() < 1
    cells = table(tmp_path, "cells")
    assert len(cells.query("n == 10")[["family", "support"]].drop_duplicates()) == 72
    assert (cells.rmse**2).tolist() == pytest.approx((cells.bias**2 + cells.variance).tolist(), abs=1e-4)
    assert table(tmp_path, "residuals").rmse.is_monotonic_increasing
    again = sampled.merge(simulate(1000, 0).regimes, on=KEYS)
    assert again.rmse_x.tolist() == pytest.approx(again.rmse_y.tolist(), abs=1e-6)
