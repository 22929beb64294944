import io
import json
import math
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import entropy
from llm_uq.diversity import sites
from llm_uq.diversity.resamples import seneca_of_rows
from llm_uq.estimators.by_name import SUPPORT
from llm_uq.inputs.species.count_tables import read_counts
from tests.support.command import llm_uq, refused
from tests.support.data import data

ONE, TWO = {"c": [3, 2, 1]}, {"north": [3, 2, 0], "south": [0, 1, 5]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species,count\noak,3\nelm,2\nNA,4\nash,1\n,2\n", ONE),
        ("oak,3\nelm,2\nash,1\n", ONE),
        ("Survey 2024;\n\nCount;Species\n3,0;oak\n2;elm\n;\n1;ash\n", ONE),
        (",species,abundance\n0,oak,3\n1,elm,2\n2,ash,1.0\n", ONE),
        ("species,count\noak,3\nelm,2\nash,1\nTotal,6\n", ONE),
        (",label\n0,a\n1,a\n2,a\n3,b\n4,b\n5,c\n", ONE),
        ("count\n3\n2\n1\n", ONE),
        ("Label\noak\nNone\noak\n007\nNone\noak\n", ONE),
        ("oak\nelm\noak\nash\nelm\noak\n", ONE),
        ("site,oak,elm,ash\nnorth,3,2,\nsouth,,1,5\n", TWO),
        ("oak\telm\tash\nnorth\t3\t2\t0\nsouth\t0\t1\t5\n", TWO),
        (",oak,elm,ash,Total\nnorth,3,2,0,5\nsouth,0,1,5,6\n", TWO),
        ("oak,elm,Site ID,ash,Year,Weather\n3e0,2,north,0,2020,wet\n0,1,south,5,2021,dry\n", TWO),
        ("species,seen by\n\u00e9lm,me\ne\u0301lm,me\n\u00e9lm,me\noak,you\noak,me\nash,me\n", ONE),
        ("site,a,b,c\nnorth,3,0.2E+01,0\nsouth,0,0.1E+01,5\n", TWO),
        ("Plot,oak,elm\n1,3,2\n2,0,1\n", {"1": [3, 2], "2": [0, 1]}),
        (
            "# Constructed from biom file\n#OTU ID\tnorth\tsouth\ttaxonomy\n"
            "1\t3.0\t0.0\tk__A\n2\t2.0\t1.0\tk__B\n3\t0.0\t5.0\tk__C\n",
            TWO,
        ),
        ("label\tGroup\tnumOtus\tOtu1\tOtu2\tOtu3\n0.03\tnorth\t3\t3\t2\t0\n0.03\tsouth\t3\t0\t1\t5\n", TWO),
        ("Representative_Sequence\ttotal\tnorth\tsouth\na\t3\t3\t0\nb\t3\t2\t1\nc\t5\t0\t5\n", TWO),
        (
            "#Compressed Format: groupIndex,abundance.\n#1,north\t2,south\n"
            "Representative_Sequence\ttotal\tnorth\tsouth\na\t3\t1,3\nb\t3\t1,2\t2,1\nc\t5\t2,5\n",
            TWO,
        ),
        (",north,south\nQuercus robur,3,0\nUlmus minor,2,1\nAcer rubrum,0,5\n", TWO),
        ("site,Treatment,Rep,Elevation (m),oak,elm,ash\nnorth,1,1,120,3,2,-\nsouth,2,1,80,-,1,5\n", TWO),
        (
            "locationID,scientificName,individualCount\nnorth,Oak,2\nNORTH,oak,1\nSouth,elm,1\n",
            {"north": [3], "South": [1]},
        ),
        ("species,north,south\noak,3,0\nelm,2,1\nash,0,5\n", TWO),
        (
            "site,species,count\nnorth,oak,3\nsouth,elm,1\nnorth,elm,1\nnorth,elm,1\n",
            {"north": [3, 2], "south": [1]},
        ),
    ],
)
def test_layouts_are_recognised(tmp_path, text, expected):
    (tmp_path / "c.csv").write_text(text, encoding="utf-16")
    assert read_counts(tmp_path / "c.csv") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("species,count\noak,0.5\nelm,0.5\n", "row 2, column 'count': '0.5' is not a whole number"),
        ("species,count\noak,-1\n", "0 or more"),
        ("species;count\noak;1.000\n", "thousands separator"),
        ("site,oak,elm\nnorth,NA,2\n", "row 2, column 'oak': 'NA' is not a count"),
        ("site,oak,elm\nnorth,1,2\nnorth,1,1\n", "row 3: the site 'north' appears twice"),
        ("site,oak,elm,ash\nnorth,1,2.5,1\nsouth,1,0.5,1\n", "column 'elm': '2.5' is not a whole number"),
        ("site,oak,elm,ash\nnorth,1,+,1\nsouth,1,r,1\n", "column 'elm': '+' is not a count"),
        ("3\n2\n1\n", "--layout list or --layout labels"),
        ("north,1,2\nsouth,3,4\n", "no header"),
        ("species,count\noak,0\n", "no observations"),
        ("", "is empty"),
    ],
)
def test_unclear_tables_are_refused(tmp_path, text, message):
    (tmp_path / "c.csv").write_text(text)
    assert message in refused("entropy", tmp_path / "c.csv")


def test_every_site_of_a_real_table_matches_scipy():
    plots = pd.read_csv(data("ecology/BCI.csv"), index_col=0)
    printed = llm_uq("entropy", data("ecology/BCI.csv"), "--method", "plugin", "--base", 2, "--csv").stdout
    found = pd.read_csv(io.StringIO(printed))
    assert found.entropy.tolist() == pytest.approx(scipy.stats.entropy(plots, axis=1, base=2))
    assert found.effective_species.tolist() == pytest.approx(2**found.entropy)
    assert found.coverage.tolist() == pytest.approx(
        (1 - (plots == 1).sum(axis=1) / plots.sum(axis=1)).tolist()
    )


def test_counts_on_the_command_line():
    (row,) = json.loads(llm_uq("entropy", "--counts", "9,1", "--json").stdout)
    expected = {"n": 10, "observed": 2, "entropy": 0.503518, "coverage": 1 - 0.070218, "richness": 3.051447}
    assert {key: row[key] for key in expected} == pytest.approx(expected, abs=1e-5)
    assert row["effective_species"] == pytest.approx(math.exp(0.503518))
    assert "proportions are not counts" in refused("entropy", "--counts", "0.5,0.5")
    assert "chao_wang_jost" in llm_uq("entropy", "--counts", "200" + ",1" * 20).stderr


@given(st.lists(st.lists(st.integers(0, 999), min_size=3, max_size=3).filter(any), min_size=2, max_size=5))
def test_every_layout_of_one_table_gives_the_same_counts(tmp_path_factory, counts):
    folder = tmp_path_factory.mktemp("t")
    sites = pd.DataFrame(counts, [f"Plot {n}" for n in range(len(counts))], ["Acer a", "Ulmus b", "Picea c"])
    sites.to_csv(folder / "vegan.csv")
    sites.T.to_csv(folder / "inext.csv")
    sites.stack().to_csv(folder / "long.csv", index_label=["site", "species"], header=["count"])
    biom = {
        "rows": [{"id": name} for name in sites.columns],
        "columns": [{"id": name} for name in sites.index],
        "matrix_type": "sparse",
        "data": [[j, i, n] for i, row in enumerate(counts) for j, n in enumerate(row) if n],
    }
    (folder / "table.biom").write_text(json.dumps(biom))
    for path in folder.iterdir():
        assert read_counts(path) == dict(zip(sites.index, counts, strict=True)), path.name


def test_columns_can_be_named_and_dropped(tmp_path):
    (tmp_path / "c.csv").write_text("oak,Tag,elm,Canopy\n3,7,2,80\n1,8,1,60\n")
    printed = llm_uq("entropy", tmp_path / "c.csv", "--column", "site=Tag", "--drop", "canopy", "--json")
    assert [(row["site"], row["n"]) for row in json.loads(printed.stdout)] == [("7", 5), ("8", 2)]
    assert "the species: oak, elm." in printed.stderr


def test_estimators_side_by_side_with_simpson():
    printed = llm_uq("entropy", "--counts", "5,3,1,1", "--method", "shannon,seneca", "--json").stdout
    shannon, seneca = json.loads(printed)
    assert shannon["entropy"] == pytest.approx(scipy.stats.entropy([5, 3, 1, 1]))
    assert seneca["ci_low"] < shannon["entropy"] < seneca["entropy"] < seneca["ci_high"]
    assert (seneca["simpson"], seneca["inverse_simpson"]) == pytest.approx((1 - 26 / 90, 90 / 26))
    assert "disagree at 'counts': 54 effective" in llm_uq("entropy", "--counts", "1," * 9 + "1").stderr


def test_a_sample_of_singletons_sets_no_upper_end_unless_the_species_are_known():
    singletons = "entropy", "--counts", "1," * 9 + "1"
    printed = llm_uq(*singletons)
    assert "or more" in printed.stdout and "cannot bound the entropy from above" in printed.stderr
    assert ",inf," in llm_uq(*singletons, "--csv").stdout
    assert json.loads(llm_uq(*singletons, "--json").stdout)[0]["ci_high"] is None
    (known,) = json.loads(llm_uq(*singletons, "--support", 1000, "--json").stdout)
    assert known["ci_high"] == pytest.approx(max(math.log(1000), known["entropy"]))


@pytest.mark.slow
def test_the_interval_holds_about_as_often_as_it_says():
    from llm_uq.studies.coverage import measure_coverage

    assert measure_coverage(trials=3, seed=5).groupby("method").coverage.mean().min() > 0.9


@given(
    st.lists(st.integers(1, 400), min_size=1, max_size=40),
    st.sampled_from([1, 2, 5, 30, 900]),
    st.sampled_from(["rwc_s", "chao1", "observed"]),
)
def test_seneca_of_many_resamples_equals_seneca_of_each(weights, n, support):
    rows = np.random.default_rng(0).multinomial(n, np.divide(weights, sum(weights)), 8)
    with warnings.catch_warnings(action="ignore"):
        expected = [entropy(row, support=support) for row in rows]
    assert seneca_of_rows(SUPPORT[support])(rows) == pytest.approx(expected, abs=1e-9, nan_ok=True)


@pytest.mark.slow
def test_sites_that_are_shared_among_processes_get_the_same_rows(monkeypatch):
    counts = {f"plot {number}": [number % 7, 3, 1, 1] for number in range(25)} | {"bare": [0]}
    in_one = sites.diversity(counts, ["seneca", "plugin"], None, None, None)
    monkeypatch.setattr(sites, "_SITES_FOR_A_PROCESS", 10)
    monkeypatch.setattr(sites, "cpu_count", lambda: 2)
    assert sites.diversity(counts, ["seneca", "plugin"], None, None, None) == [
        pytest.approx(row) for row in in_one
    ]
