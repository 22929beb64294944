"""Files as people save them."""

import csv
import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import UsageError
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.questions import Findings
from llm_uq.pipeline.settings.answers_file import AnswersFile

HEADER = ["id", "question", "answer"]
ROWS = [
    ["007", "Who is the spy, 007; or M?", "007"],
    ["b", 'What is "nothing" in Python?', "None"],
    ["c", "Où est le café?\nDites-moi.", "NA"],
    ["d", "How many?", "51"],
    ["e", "Which interval?", "[0, 1]"],
]
EXPECTED = [(id_, question, [answer]) for id_, question, answer in ROWS]


def read(path, kind=Dataset, **settings):
    return list(kind(path=str(path), **settings).questions(Findings()))


def summary(path, **settings):
    return [(q.id, q.text, q.references) for q in read(path, **settings)]


def delimited(rows, delimiter=","):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows(rows)
    return text.getvalue()


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("delimiter", [",", ";", "\t"])
def test_encodings_and_delimiters_read_the_same(tmp_path, encoding, delimiter):
    rows = [
        ["My quiz, 2nd draft"],
        [],
        ["ID", " Question ", "ANSWER"],
        *ROWS[:2],
        ["", "", ""],
        *ROWS[2:],
        [],
    ]
    (tmp_path / "q.csv").write_bytes(delimited(rows, delimiter).encode(encoding))
    named = encoding if encoding in ("utf-16-le", "utf-16-be", "cp1252") else None  # these have no mark
    assert summary(tmp_path / "q.csv", encoding=named) == EXPECTED


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Какая река самая длинная в Европе и где она начинается?", "cp1251"),
        ("日本で一番高い山は何ですか。", "cp932"),
        ("Kde je Plzeň?", "cp1250"),
        ("Où est le café?", "cp1252"),
        ("北坡", "gbk"),
    ],
)
def test_another_encoding_is_never_guessed_and_is_read_once_it_is_named(tmp_path, text, encoding):
    filler = "Which?\n" * 3000
    (tmp_path / "q.csv").write_bytes(f"question\n{filler}{text}\n".encode(encoding))
    with pytest.raises(UsageError, match=r"line 3002: .*CSV UTF-8.*--encoding"):
        read(tmp_path / "q.csv")
    assert read(tmp_path / "q.csv", encoding=encoding)[-1].text == text


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("q.jsonl", lambda frame, path: frame.to_json(path, orient="records", lines=True)),
        ("lines.json", lambda frame, path: frame.to_json(path, orient="records", lines=True)),
        ("list.json", lambda frame, path: frame.to_json(path, orient="records", indent=2)),
        ("columns.json", pd.DataFrame.to_json),
        ("q.parquet", pd.DataFrame.to_parquet),
        ("q.xlsx", lambda frame, path: frame.to_excel(path, startrow=2, startcol=1)),
        ("q.csv", pd.DataFrame.to_csv),
    ],
)
def test_every_format_that_pandas_writes(tmp_path, name, write):
    write(pd.DataFrame(ROWS, columns=HEADER), tmp_path / name)
    assert summary(tmp_path / name) == EXPECTED


def test_a_spreadsheets_numbers_read_as_it_shows_them(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(HEADER[1:])
    for value, shown_as in [(51.0, "General"), (7, "000"), (0.25, "0%"), (2.5, "General")]:
        book.active.append(["Q?", value])
        book.active.cell(book.active.max_row, 2).number_format = shown_as
    book.save(tmp_path / "q.xlsx")
    assert [q.references[0] for q in read(tmp_path / "q.xlsx")] == ["51", "007", "25%", "2.5"]


texts = st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=8).map(str.strip)


@given(st.lists(texts, min_size=1, max_size=4), st.sampled_from([list, np.array, json.dumps]))
def test_a_list_in_a_cell_comes_back_whole(tmp_path_factory, samples, as_cell):
    path = tmp_path_factory.mktemp("lists") / "a.csv"
    logprobs = [np.array([-0.5, -1e-7])] * len(samples)
    pd.DataFrame([{"question": "Q?", "samples": as_cell(samples), "token_logprobs": logprobs}]).to_csv(path)
    found = read(path, AnswersFile)[0].answers.samples
    assert [sample.text for sample in found] == samples
    assert found[0].logprobs == [-0.5, -1e-7]


def test_labels_in_any_usual_spelling(tmp_path):
    labels = ["TRUE", "yes", "1", "1.0", "False", "NO", "0", "", "nan"]
    (tmp_path / "a.csv").write_text(
        delimited([["Question", "Best Guess", "Correct"], *(["Q", "a", x] for x in labels)])
    )
    assert [q.correct for q in read(tmp_path / "a.csv", AnswersFile)] == [True] * 4 + [False] * 3 + [None] * 2


def test_an_empty_cell_is_no_answer_but_empty_json_text_is_one(tmp_path):
    (tmp_path / "a.csv").write_text("question,best_guess,greedy\nQ,,fallback\n")
    (tmp_path / "a.json").write_text('{"question": "Q", "best_guess": "", "greedy": "fallback"}')
    assert [read(tmp_path / name, AnswersFile)[0].answers.judged.text for name in ("a.csv", "a.json")] == [
        "fallback",
        "",
    ]


def test_columns_can_be_mapped_into_nested_objects(tmp_path):
    (tmp_path / "q.jsonl").write_text(
        json.dumps({"Query Text": "Q?", "answer": {"aliases": ["a", 2.0, "a"]}})
    )
    columns = {"question": "query text", "references": "answer.aliases"}
    assert summary(tmp_path / "q.jsonl", columns=columns) == [("0", "Q?", ["a", "2"])]


def line(**fields):
    return json.dumps({"question": "Q?", "samples": ["a", "b"]} | fields) + "\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.jsonl", line(id=1) + "\n" + line(id="1"), "line 3: the id '1' is already used at line 1"),
        ("a.jsonl", line() + '{"question": ', "line 2, column"),
        ("a.jsonl", line() + "[1]", "line 2: expected an object"),
        ("a.jsonl", line() + line(question=" "), "line 2: the question is empty"),
        ("a.jsonl", line(samples="a; b"), "must be a list"),
        ("a.jsonl", line(samples=["a", None]), "holds a null"),
        ("a.jsonl", line(samples=[["a"]]), "must be text"),
        ("a.jsonl", line(samples=[]), "no answers"),
        ("a.jsonl", line(correct="maybe"), "'correct' is 'maybe'"),
        ("a.jsonl", line(token_logprobs=[[-1]]), "1 entries for 2 samples"),
        ("a.jsonl", line(token_logprobs=[[0.9], [0.8]]), "0 or less"),
        ("a.jsonl", '{"question": "a", "question": "b"}', "appears twice"),
        ("a.jsonl", "", "no usable questions"),
        ("a.csv", "frage,samples\nQ,[]\n", "--column question=NAME"),
        ("a.csv", "question,Question\nQ,R\n", "twice"),
        ("a.csv", "question,best_guess\nQ,a\nQ, or not,b\n", "row 3: 3 cells"),
        ("a.csv", 'question,best_guess\nQ,"a\nR,b\n', "row 2: a quotation mark is never closed"),
        ("a.csv", "question,samples\nQ,['a' ... 'z']\n", "row 2: 'samples' starts as a list"),
        ("a.csv", "question\nÇa, ça va?\n".encode() + b"caf\xe9", "line 3: this is not valid UTF-8"),
        ("a.csv", b"PK\x03\x04\x00\x00binary-data-here", "not text in UTF-8"),
        ("a.xlsx", "not a workbook", "not a readable workbook"),
        ("a.parquet", "not parquet", "not readable Parquet"),
        pytest.param("a.jsonl", line(samples=["a"] * 1001), "the limit is 1,000", id="samples"),
        pytest.param("a.jsonl", line(question="x" * 100_001), "the limit is 100,000", id="text"),
        pytest.param("a.json", "[" * 100_000, "nested deeper", id="nesting"),
    ],
)
def test_bad_input_names_the_file_and_the_place(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(UsageError) as refusal:
        read(tmp_path / name, AnswersFile)
    assert message in str(refusal.value)
    assert name in str(refusal.value)
