"""Answers in the layouts that other tools write, each after that tool's source."""

import json
import zipfile

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import UsageError
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.questions import Findings
from llm_uq.pipeline.settings.answers_file import AnswersFile
from tests.support.command import llm_uq, refused, table
from tests.support.data import write_jsonl

SAID = {"Capital of Peru?": ["Lima", "Lima", "Cusco"], "Capital of Norway?": ["Bergen", "Oslo", "Moss"]}
TRUTH = {"Capital of Peru?": "Lima", "Capital of Norway?": "Oslo"}


def read(path, **settings):
    return list(AnswersFile(path=str(path), **settings).questions(Findings()))


def said(path, **settings):
    return {q.text: [sample.text for sample in q.answers.samples] for q in read(path, **settings)}


def choice(text, logprob=-0.2):
    tokens = [{"token": text, "logprob": logprob, "top_logprobs": []}]
    return {"message": {"role": "assistant", "content": text}, "logprobs": {"content": tokens}}


def epochs():
    for epoch in range(3):
        for number, (question, texts) in enumerate(SAID.items()):
            yield {
                "id": number + 1,
                "epoch": epoch + 1,
                "input": "attachment://abc",
                "attachments": {"abc": question},
                "target": TRUTH[question],
                "output": {"choices": [choice(texts[epoch])]},
                "scores": {"match": {"value": "C" if texts[epoch] == TRUTH[question] else "I"}},
            }


def test_lm_eval_samples_count_once_whatever_the_filters(tmp_path):
    rows = [
        {"doc_id": n, "doc": {"question": q}, "target": TRUTH[q], "resps": [texts], "filter": name}
        for name in ("strict", "flexible")
        for n, (q, texts) in enumerate(SAID.items())
    ]
    assert said(write_jsonl(tmp_path / "s.jsonl", rows)) == SAID
    rows[0]["resps"] = [[["-1.5", "False"]], [["-0.5", "True"]]]
    with pytest.raises(UsageError, match="log-likelihoods"):
        read(write_jsonl(tmp_path / "s.jsonl", rows))


@pytest.mark.parametrize("suffix", ["json", "eval"])
def test_inspect_epochs_are_samples(tmp_path, suffix):
    path = tmp_path / f"log.{suffix}"
    if suffix == "json":
        path.write_text(json.dumps({"version": 2, "eval": {}, "samples": list(epochs())}, indent=1))
    else:
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("header.json", "{}")
            for sample in reversed(list(epochs())):
                archive.writestr(f"samples/{sample['id']}_epoch_{sample['epoch']}.json", json.dumps(sample))
    assert said(path) == SAID
    assert {q.text: q.correct for q in read(path)} == {"Capital of Peru?": True, "Capital of Norway?": False}


def test_a_batch_is_joined_to_its_input_and_failed_lines_are_counted(tmp_path):
    asked = [
        {"custom_id": q, "body": {"messages": [{"role": "user", "content": q}]}, "answer": TRUTH.get(q)}
        for q in [*SAID, "failed?", "never answered?"]
    ]
    replies = [
        {"custom_id": q, "response": {"status_code": 200, "body": {"choices": list(map(choice, texts))}}}
        for q, texts in reversed(SAID.items())
    ] + [{"custom_id": "failed?", "response": None, "error": {"code": "server_error"}}]
    output, out = write_jsonl(tmp_path / "out.jsonl", replies), tmp_path / "run"
    command = "run", "--answers", output, "--entailment", "lexical", "--out", out
    assert "--questions FILE" in refused(*command)
    printed = llm_uq(*command, "--questions", write_jsonl(tmp_path / "in.jsonl", asked)).stderr
    assert "2 dropped (failed)" in printed
    assert "Read as batch output" in printed
    assert table(out).dse.tolist() == pytest.approx([0.6365, 1.0986], abs=1e-4)
    assert table(out).pe.tolist() == pytest.approx([0.2, 0.2])


def test_uqlm_and_ragas_tables(tmp_path):
    uqlm = {"prompt": list(SAID), "response": ["a", "b"], "sampled_responses": list(SAID.values())}
    pd.DataFrame(uqlm).to_csv(tmp_path / "uqlm.csv")
    assert said(tmp_path / "uqlm.csv") == SAID
    assert read(tmp_path / "uqlm.csv")[1].answers.best_guess.text == "b"
    ragas = {"user_input": "Q?", "retrieved_contexts": ["p", "q"], "response": "no", "reference": "yes"}
    (found,) = read(write_jsonl(tmp_path / "ragas.jsonl", [ragas]))
    assert (found.answers.best_guess.text, found.references, list(found.context)) == (
        "no",
        ["yes"],
        ["p", "q"],
    )


def test_the_model_is_not_judged_against_itself(tmp_path):
    row = {"question": "Q?", "answer": "Bergen", "ground_truth": "Oslo", "samples": ["Bergen", "Oslo"]}
    path = write_jsonl(tmp_path / "a.jsonl", [row])
    printed = llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path / "run").stderr
    assert "best_guess from answer" in printed
    assert "references from ground_truth" in printed
    assert table(tmp_path / "run").correct.tolist() == [0]
    with pytest.raises(UsageError, match="could both be"):
        read(write_jsonl(path, [{"question": "Q?", "response": "a", "prediction": "b"}]))


WORDS = st.text("abc é,\"'", min_size=1).map(str.strip).filter(bool)


@given(st.lists(st.lists(WORDS, min_size=2, max_size=12), min_size=1, max_size=4))
def test_a_column_per_sample_and_a_row_per_sample_say_the_same(tmp_path_factory, samples):
    folder, expected = tmp_path_factory.mktemp("t"), {f"Q{n}?": texts for n, texts in enumerate(samples)}
    wide = [{"question": q} | {f"sample_{i + 1}": t for i, t in enumerate(ts)} for q, ts in expected.items()]
    long = [{"question": q, "sample": text} for q, texts in expected.items() for text in texts]
    for rows in (wide, long):
        pd.DataFrame(rows).to_csv(folder / "a.csv", index=False)
        assert said(folder / "a.csv") == expected


def test_the_sheet_with_the_data_is_read(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "q.xlsx"
    book.active.append(["Read me first"])
    for name in ("first", "second"):
        sheet = book.create_sheet(name)
        sheet.append(["question", "answer"])
        sheet.append([f"{name}?", "yes"])
        book.save(path)
        (found,) = Dataset(path=str(path), sheet=None if name == "first" else name).questions(Findings())
        assert found.text == f"{name}?"
    with pytest.raises(UsageError, match="first"):
        list(Dataset(path=str(path), sheet="third").questions(Findings()))


def test_a_cell_past_the_limit_is_named(tmp_path):
    (tmp_path / "a.csv").write_text("question,answer\nQ," + "x" * 65_000_000 + "\n")
    with pytest.raises(UsageError, match=r"a\.csv.*(row|line) 2"):
        read(tmp_path / "a.csv")


def test_an_answer_that_any_of_lm_evals_filters_finds_correct_is(tmp_path):
    row = {"doc_id": 0, "doc": {"question": "Q?"}, "target": "18", "resps": [["The answer is 18."]]}
    rows = [row | {"filter": name, "exact_match": right} for right, name in enumerate(("strict", "flexible"))]
    findings = Findings()
    (found,) = AnswersFile(path=str(write_jsonl(tmp_path / "s.jsonl", rows))).questions(findings)
    assert found.correct and "'flexible' found the answer correct" in str(findings)


def test_inspects_no_answer_and_partly_correct_are_incorrect(tmp_path):
    rows = [next(epochs()) | {"id": v, "target": v, "scores": {"match": {"value": v}}} for v in "CINP"]
    findings = Findings()
    found = AnswersFile(path=str(write_jsonl(tmp_path / "log.jsonl", rows))).questions(findings)
    assert [question.correct for question in found] == [True, False, False, False]
    assert "(P) counts as incorrect (1)" in str(findings)


@pytest.mark.parametrize(
    ("row", "expected"),
    [
        ({"answer": "Cusco", "ground_truths": ["Lima"], "contexts": ["p"]}, ("Cusco", ["Lima"])),
        ({"answer": "Cusco", "ground_truth": "", "ground_truths": ["Lima"]}, ("Cusco", ["Lima"])),
        ({"answer": "Lima", "reference": None, "samples": ["Cusco"]}, ("Cusco", ["Lima"])),
        ({"answer": "Cusco", "ground_truth": None}, ("Cusco", [])),
        ({"answer": "Lima", "output": None, "response": "Cusco", "samples": []}, ("Cusco", ["Lima"])),
        ({"references": [], "reference": "Lima", "answer": "Cusco"}, ("Cusco", ["Lima"])),
    ],
)
def test_an_empty_column_never_wins_a_role(tmp_path, row, expected):
    (found,) = read(write_jsonl(tmp_path / "a.jsonl", [{"question": "Q?"} | row]))
    assert (found.answers.judged.text, found.references) == expected


def test_but_one_empty_cell_does_not_make_an_answer_its_own_reference(tmp_path):
    rows = [
        {"question": q, "answer": "A", "ground_truth": r, "samples": ["A", "B"]}
        for q, r in (("P", None), ("Q", "B"))
    ]
    assert [question.references for question in read(write_jsonl(tmp_path / "a.jsonl", rows))] == [[], ["B"]]


@pytest.mark.parametrize(("subjects", "warns"), [("aaabbb", True), ("abaabb", False), ("abcdef", False)])
def test_a_limit_on_a_sorted_set_draws_a_warning(tmp_path, caplog, subjects, warns):
    path = write_jsonl(
        tmp_path / "q.jsonl", [{"question": f"Q{n}", "subject": s} for n, s in enumerate(subjects)]
    )
    assert len(list(Dataset(path=str(path), limit=3).questions(Findings()))) == 3
    assert ("sorted by 'subject'" in caplog.text) == warns


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.csv", "```csv\nquestion,sample_1\nQ?,a\n```\n"),
        ("a.jsonl", '```json\n{"question": "Q?", "samples": ["a"]}\n```'),
    ],
)
def test_a_pasted_code_fence_is_no_data(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    assert said(tmp_path / name) == {"Q?": ["a"]}


@pytest.mark.parametrize("lines_before", [0, 1])
def test_the_limits_on_a_line_and_on_nesting_are_those_in_the_message(tmp_path, monkeypatch, lines_before):
    def nested(levels):
        row = '{"question": "Q?", "samples": ["a", "b"], "x": %s}\n'
        (tmp_path / "a.jsonl").write_text(
            row % 0 * lines_before + row % ("[" * (levels - 1) + "]" * (levels - 1))
        )
        return read(tmp_path / "a.jsonl")

    assert nested(100)
    for levels in (101, 5000):
        with pytest.raises(UsageError, match="limit of 100 levels"):
            nested(levels)
    monkeypatch.setattr("llm_uq.limits.MAX_LINE", 100)
    with pytest.raises(UsageError, match=f"line {lines_before + 1}: longer than the limit of 100 characters"):
        nested(50)


def test_a_table_of_counts_in_another_encoding_names_the_flag(tmp_path):
    (tmp_path / "a.csv").write_bytes("site,oak,elm\n北坡,12,3\n南坡,5,5\n".encode("gbk"))
    assert "--encoding" in refused("entropy", tmp_path / "a.csv")
    assert "北坡" in llm_uq("entropy", tmp_path / "a.csv", "--encoding", "gbk").stdout


def test_phoenix_calls_its_passage_the_reference(tmp_path, caplog):
    path = tmp_path / "qa.csv"
    path.write_text("context.span_id,input,output,reference\ns0,Capital of Peru?,Lima,Lima is the capital.\n")
    (question,) = read(path)
    assert (list(question.context), list(question.references)) == (["Lima is the capital."], [])
    assert "--column references=reference" in caplog.text
    assert read(path, columns={"references": "reference"})[0].references == ["Lima is the capital."]


def test_columns_that_look_like_inputs_and_are_not_used_are_named(tmp_path):
    row = {"input": "Q?", "actual_output": "A", "context": ["One."], "retrieval_context": ["One."]}
    row |= {"gold_passages": ["Three."], "latency": 3, "prompt_tokens": 9}
    findings = Findings()
    list(AnswersFile(path=str(write_jsonl(tmp_path / "a.jsonl", [row]))).questions(findings))
    assert "Not used: retrieval_context, gold_passages." in str(findings)


@pytest.mark.parametrize("key", ["AC", "A, C", ["A", "C"], [0, 2], ["two", "five"]])
def test_several_right_options_are_one_answer(tmp_path, key):
    said = [
        "Answer: A, C",
        "The answer is C and A.",
        "A (two) and C (five) are correct.",
        "Answer: A",
        "A or C",
    ]
    asked = {"question": "Which are prime?", "choices": ["two", "four", "five", "nine"], "answer": key}
    rows = [asked | {"id": place, "best_guess": text, "samples": said[:3]} for place, text in enumerate(said)]
    llm_uq("run", "--answers", write_jsonl(tmp_path / "a.jsonl", rows), "--out", tmp_path / "run")
    assert table(tmp_path / "run").correct.tolist() == [1, 1, 1, 0, 0]
    assert table(tmp_path / "run").dissent.tolist() == [0, 0, 0, 1, 1]
