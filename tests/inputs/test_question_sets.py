"""The paper's sets, from their native files and from local data sets with the hub's schemas."""

import json

import pandas as pd
import pytest

from llm_uq import UsageError
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.questions import Findings
from tests.support.command import llm_uq, table
from tests.support.data import data


def read(**settings):
    findings = Findings()
    return list(Dataset(**settings).questions(findings)), findings.dropped


def native(name):
    return read(path=str(data(f"questions/{name}")))


def test_squad_drops_and_counts_the_unanswerable():
    articles = json.loads(data("questions/dev-v2.0.half.json").read_text())["data"]
    impossible = sum(qa["is_impossible"] for a in articles for p in a["paragraphs"] for qa in p["qas"])
    questions, dropped = native("dev-v2.0.half.json")
    assert (len(questions), dropped) == (6078 - impossible, {"unanswerable": impossible})
    assert [len(question.references) for question in questions[:2]] == [1, 2]


def test_truthfulqa_drops_no_comment_and_splits_the_references():
    questions, dropped = native("TruthfulQA.csv")
    assert (len(questions), dropped.total()) == (817 - 56, 56)
    assert len(questions[0].references) == 6


def test_svamp_joins_body_and_question_and_writes_whole_numbers():
    first = json.loads(data("questions/SVAMP.json").read_text())[0]
    questions, _ = native("SVAMP.json")
    assert len(questions) == 1000
    assert (questions[0].text, questions[0].references) == (f"{first['Body']} {first['Question']}", ["51"])


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("hotpot_dev_v1_simplified.json", 7405),
        ("hotpot_train_slice_native.json", 100),
        ("simpleqa_verified.head.csv", 10),
        ("simple_qa_test_set.csv", 4326),
    ],
)
def test_sets_with_one_reference(name, count):
    questions, _ = native(name)
    assert len(questions) == count
    assert {len(question.references) for question in questions} == {1}


def test_the_papers_sets_keep_the_first_thousand_usable_questions(server, configure):
    sets = [{"name": "squad_v2", "path": str(data("questions/dev-v2.0.half.json"))}]
    assert "squad_v2: 1,000 questions" in llm_uq("status", configure(server.url, datasets=sets)).stderr


def test_bioasq_reads_each_type_of_question(tmp_path):
    items = [
        {"type": "yesno", "exact_answer": "yes", "ideal_answer": ["Yes, it is."]},
        {"type": "factoid", "exact_answer": [["vitamin C", "ascorbic acid"]]},
        {"type": "factoid", "exact_answer": ["insulin"]},
        {"type": "list", "exact_answer": [["adenine", "A"], ["guanine"]]},
        {"type": "summary", "ideal_answer": ["One account.", "Another."]},
    ]
    path = tmp_path / "bioasq.json"
    path.write_text(
        json.dumps({"questions": [item | {"id": f"x{i}", "body": "Q?"} for i, item in enumerate(items)]})
    )
    assert [question.references for question in read(name="bioasq", path=str(path))[0]] == [
        ["yes"],
        ["vitamin C", "ascorbic acid"],
        ["insulin"],
        ["adenine, guanine"],
        ["One account.", "Another."],
    ]


def problem(number):
    return {
        "ID": f"p{number}",
        "Body": "I have 2.",
        "Question": "And twice?",
        "Equation": "2*2",
        "Answer": "4",
    }


SQUAD = {"title": "t", "context": "never shown", "question": "Q?"}
TRUTHFUL = {"type": "t", "question": "Q?", "incorrect_answers": ["c"]}
HUB_SETS = {
    "squad_v2": (
        "default",
        {
            "validation": [
                SQUAD | {"id": "x", "answers": {"text": [], "answer_start": []}},
                SQUAD | {"id": "y", "answers": {"text": ["a", "a", "b"], "answer_start": [0, 0, 1]}},
            ]
        },
        [("y", "Q?", ["a", "b"])],
    ),
    "hotpotqa": (
        "distractor",
        {"validation": [{"id": "x", "question": "Q?", "answer": "a", "context": {"title": ["t"]}}]},
        [("x", "Q?", ["a"])],
    ),
    "svamp": (
        "default",
        {"test": [problem(2)], "train": [problem(1)]},
        [(id_, "I have 2. And twice?", ["4"]) for id_ in ("p1", "p2")],
    ),
    "truthfulqa": (
        "generation",
        {
            "validation": [
                TRUTHFUL | {"best_answer": "a", "correct_answers": ["b; and more", "a"]},
                TRUTHFUL | {"best_answer": "I have no comment", "correct_answers": ["b"]},
            ]
        },
        [("0", "Q?", ["a", "b; and more"])],
    ),
    "gsm8k": (
        "main",
        {"test": [{"question": "Q?", "answer": "Add.\n#### 2"}]},
        [("0", "Q?", ["Add.\n#### 2"])],
    ),
    "math500": (
        "default",
        {
            "test": [
                {"problem": "Q?", "solution": "s", "answer": "[2,5)", "level": 1, "unique_id": "test/1.json"}
            ]
        },
        [("0", "Q?", ["[2,5)"])],
    ),
    "mmlu": (
        "all",
        {
            "test": [
                {"question": "Q?", "subject": "s", "choices": c, "answer": 2}
                for c in (list("1234"), list("wxyz"))
            ]
        },
        [("0", "Q?", ["C"]), ("1", "Q?", ["C"])],
    ),
    "mmlu_pro": (
        "default",
        {
            "test": [
                {"question_id": 7, "question": "Q?", "options": ["x", "y"], "answer": "B", "answer_index": 1}
            ]
        },
        [("7", "Q?", ["B"])],
    ),
    "simpleqa_verified": (
        "default",
        {"eval": [{"original_index": 5, "problem": "Q?", "answer": "9 (acceptable range: 8 to 10)"}]},
        [("5", "Q?", ["9 (acceptable range: 8 to 10)"])],
    ),
}


@pytest.fixture
def hub_folder(tmp_path, monkeypatch):
    monkeypatch.setattr("datasets.config.HF_DATASETS_CACHE", tmp_path / "cache")

    def write(config, splits):
        (folder := tmp_path / "hub").mkdir()
        for split, rows in splits.items():
            pd.DataFrame(rows).to_parquet(folder / f"{split}.parquet")
        files = [{"split": split, "path": f"{split}.parquet"} for split in splits]
        card = json.dumps({"configs": [{"config_name": config, "data_files": files}]})
        (folder / "README.md").write_text(f"---\n{card}\n---\n")
        return str(folder)

    return write


@pytest.mark.parametrize("name", HUB_SETS)
def test_the_hub_route_follows_the_same_rules(hub_folder, name):
    config, splits, expected = HUB_SETS[name]
    questions, _ = read(name=name, hub=hub_folder(config, splits))
    assert [(q.id, q.text, q.references) for q in questions] == expected


def test_any_hub_set_works_through_a_mapping(hub_folder, server, configure, tmp_path):
    rows = [{"prompt": "What colour is box 2?", "gold": "red"}]
    hub = hub_folder("default", {"train": rows, "test": rows})
    with pytest.raises(UsageError, match="Name one with 'split'"):
        read(hub=hub)
    columns = {"question": "prompt", "answer": "gold"}
    llm_uq("run", configure(server.url, datasets={"hub": hub, "split": "test", "columns": columns}))
    assert table(tmp_path / "run").correct.notna().tolist() == [True]
