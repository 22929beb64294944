import io
import json
import math

import pandas as pd
import pytest
import scipy.stats

from llm_uq.inputs.count_tables import read_counts
from tests.support.command import llm_uq, refused
from tests.support.data import data

ONE, TWO = {"c": [3, 2, 1]}, {"north": [3, 2, 0], "south": [0, 1, 5]}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("species,count\noak,3\nelm,2\nNA,1\n", ONE),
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
        ("Plot,oak,elm\n1,3,2\n2,0,1\n", {"1": [3, 2], "2": [0, 1]}),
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
