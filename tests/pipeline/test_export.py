"""An export holds a whole run, is safe in a spreadsheet, and reads back to the same scores."""

import csv
import json
import shutil

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import load_run, load_scores
from llm_uq.inputs.exported import escape, unescape
from tests.support.command import llm_uq, refused, write_config
from tests.support.data import ROOT, write_jsonl
from tests.support.server import questions

FORMATS = ["jsonl", "csv", "parquet"]
AWKWARD = [
    "=1+1",
    "'quoted'",
    "-5",
    "007",
    "None",
    'a,"b"\r\nc',
    "\x1b[31mred",
    "@x",
    "[1, 2]",
    "Ünï 😀",
    "\"'",
]


def there_and_back(folder, suffix):
    llm_uq("export", folder, "--out", path := folder.with_suffix(f".{suffix}"))
    llm_uq("run", "--answers", path, "--out", back := folder.with_name("back"))
    return path, back


@pytest.mark.parametrize("suffix", FORMATS)
def test_two_models_with_every_source_read_back(configure, server, tmp_path, suffix):
    rows = [
        row | {"Topic": "ab"[i % 2], "year": 2000 + i, "dse": "theirs"} for i, row in enumerate(questions(6))
    ]
    models = [{"name": name, "base_url": server.url} for name in ("one", "two")]
    settings = {"scores": "default,p_true,token_sar", "second": "others", "entailment_only": True}
    llm_uq(
        "run",
        configure(
            server.url, models=models, datasets=str(write_jsonl(tmp_path / "q.jsonl", rows)), **settings
        ),
    )
    first = load_run(tmp_path / "run")
    assert first.loc[1, ["question", "references", "topic", "year", "input_dse"]].tolist() == [
        "What colour is box 1?",
        ["red"],
        "b",
        2001,
        "theirs",
    ]
    assert [len(first.loc[1, name]) for name in ("samples", "clusters", "token_logprobs")] == [10] * 3
    assert first.consensus.notna().all() and first.p_true.notna().all()
    again = load_run(there_and_back(tmp_path / "run", suffix)[1])
    pd.testing.assert_frame_equal(again.astype({"year": int})[list(first)], first, check_like=True)


@pytest.mark.parametrize("suffix", FORMATS)
def test_awkward_texts_read_back_exactly(tmp_path, suffix):
    rows = [
        {
            "id": text,
            "question": text,
            "references": [text],
            "samples": [text, ""],
            "note": text,
            "sure": i / 7,
        }
        | {"best_guess": "" if i == 0 else text, "context": [text]}
        for i, text in enumerate(AWKWARD)
    ]
    source = write_jsonl(tmp_path / "a.jsonl", rows)
    llm_uq(
        "run",
        "--answers",
        source,
        "--entailment",
        "lexical",
        "--confidence-column",
        "sure",
        "--out",
        tmp_path / "run",
    )
    path, back = there_and_back(tmp_path / "run", suffix)
    first, again = load_run(tmp_path / "run"), load_run(back)
    assert first.question.tolist() == first.note.tolist() == AWKWARD
    pd.testing.assert_frame_equal(again.astype({"input_sure": float}), first, check_like=True)
    if suffix == "csv":
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells = [
                row[name] for row in csv.DictReader(file) for name in ("id", "question", "best_guess", "note")
            ]
        assert not [cell for cell in cells if cell.startswith(("=", "+", "-", "@")) or "\x1b" in cell]


@given(st.text(st.sampled_from("'\"=+- \t\r\n\\a\x00")) | st.text())
def test_any_text_survives_a_cell(text):
    cell = escape(text)
    assert unescape(cell.strip()) == text and cell[0] not in "=+-@\t\r"


@pytest.mark.parametrize("name", sorted(p.parent.name for p in ROOT.glob("tests/stored/*/manifest.json")))
def test_folders_of_earlier_releases_export(name, tmp_path):
    folder = shutil.copytree(ROOT / "tests/stored" / name, tmp_path / "run")
    llm_uq("export", folder, "--out", tmp_path / "all.jsonl")
    exported = pd.read_json(tmp_path / "all.jsonl", lines=True, dtype={"id": str}, precise_float=True)
    scores = load_scores(folder)
    pd.testing.assert_frame_equal(exported[scores.columns[4:]].astype(float), scores.iloc[:, 4:])


def test_a_damaged_or_later_export_is_refused_with_its_row(configure, server, tmp_path):
    llm_uq("run", configure(server.url))
    assert ".jsonl, .csv or .parquet" in refused("export", tmp_path / "run", "--out", tmp_path / "a.xlsx")
    llm_uq("export", tmp_path / "run", "--out", tmp_path / "a.jsonl")
    rows = list(map(json.loads, (tmp_path / "a.jsonl").read_text().splitlines()))
    changes = [
        {"samples": ["only one"]},
        {"best_guess": None},
        {"details": "{"},
        {"llm_uq_export": '{"format": 9}'},
    ]
    for change in changes:
        write_jsonl(tmp_path / "b.jsonl", [rows[0], rows[1] | change])
        assert "b.jsonl, line 2" in refused(
            "run", write_config(tmp_path / "c.yaml", answers="b.jsonl", entailment="lexical")
        )
