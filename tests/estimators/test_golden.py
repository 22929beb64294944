import json
import math

import mpmath
import numpy as np
import pytest

import llm_uq
from llm_uq.estimators.fingerprint import Fingerprint
from llm_uq.estimators.supports import inverse_floor, rwc_coefficients
from tests.support.data import data

FRONT_DOORS = {"entropy": llm_uq.entropy, "support": llm_uq.support_size, "missing_mass": llm_uq.missing_mass}
pytestmark = pytest.mark.filterwarnings("ignore:SENECA is made", "ignore:chao1 is undefined")


@pytest.fixture(scope="module")
def cases():
    cases = json.loads(data("expected/golden_estimators.json").read_text())["cases"]
    assert len(cases) == 69
    return cases


def tolerance(method):
    if method in ("seneca", "self_consistent", "rwc", "rwc_s"):
        return 1e-4
    return 1e-5 if "valiant" in method else 1e-9


@pytest.mark.parametrize("quantity", FRONT_DOORS)
def test_every_estimator_matches_the_golden_samples(cases, quantity):
    for case in cases:
        for method, expected in case[quantity].items():
            found, tol = FRONT_DOORS[quantity](case["counts"], method), tolerance(method)
            wanted = pytest.approx(math.nan if expected is None else expected, rel=tol, abs=tol, nan_ok=True)
            assert found == wanted, (method, case["counts"])


def test_seneca_with_a_known_support_matches_the_golden_samples(cases):
    for case in cases:
        for given in case["seneca_given_support"]:
            for quantity in ("entropy", "missing_mass"):
                found = FRONT_DOORS[quantity](case["counts"], support=given["support"])
                assert found == pytest.approx(given[quantity], rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(("n", "k"), [(2, 2), (3, 4), (10, 35), (200, 1456), (10**6, 16626508)])
def test_probability_floor(n, k):
    assert inverse_floor(Fingerprint.of([n - 1, 1])) == k


def test_rwc_coefficients():
    assert rwc_coefficients(20, 89, 10) == pytest.approx([2.225638, -0.719188], abs=1e-5)
    assert rwc_coefficients(200, 1456, 106) == pytest.approx(
        [4.325117, -6.163229, 0.530874, 3.834117], abs=1e-4
    )


@pytest.mark.parametrize("counts", [[99] + [2] * 50 + [1], [1] * 300, [500, 1, 1]])
def test_chao_wang_jost_matches_its_published_form_in_high_precision(counts):
    n, f1, f2 = sum(counts), counts.count(1), counts.count(2)
    with mpmath.workdps(120):
        a = mpmath.mpf(2 * f2) / ((n - 1) * f1 + 2 * f2) if f2 else mpmath.mpf(2) / ((n - 1) * (f1 - 1) + 2)
        tail = (1 - a) ** (1 - n) * (-mpmath.log(a) - sum((1 - a) ** r / r for r in range(1, n)))
        expected = sum(c / n * sum(1 / k for k in range(c, n)) for c in counts) + f1 / n * float(tail)
    assert llm_uq.entropy(counts, "chao_wang_jost") == pytest.approx(expected, rel=1e-12)


def test_the_smallest_of_several_roots_is_taken():
    def excess(m):
        q = (1 - m) / 2
        return 2 * q * (1 - q) ** 10 + m * (1 - m / 85) ** 10 - m

    grid = np.linspace(0, 1, 10001)
    crossings = grid[np.flatnonzero(np.diff(np.sign(excess(grid))))]
    assert len(crossings) == 3
    assert llm_uq.missing_mass([5, 5], support=87) == pytest.approx(crossings[0], abs=1e-4)
