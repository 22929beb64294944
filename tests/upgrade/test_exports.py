"""An export of an earlier release reads back whole."""

import pandas as pd
import pytest

from llm_uq import load_run
from tests.support.command import llm_uq
from tests.support.data import ROOT


def test_an_export_of_format_1_keeps_its_scores_and_its_own_column_rating(tmp_path):
    file = ROOT / "tests/stored/export-format-1.jsonl"
    llm_uq("run", "--answers", file, "--out", tmp_path / "run")
    stored, found = pd.read_json(file, lines=True), load_run(tmp_path / "run")
    assert found.input_rating.tolist() == stored.rating.tolist() == [3, 4, 5]
    assert found.seneca.tolist() == pytest.approx(stored.seneca.tolist())
