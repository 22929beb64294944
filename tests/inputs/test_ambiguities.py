"""A file gives the clean file's result, or a message whose flag then gives it. Nothing else."""

import json
import re

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from llm_uq import UsageError
from llm_uq.inputs.input_files import Dataset
from llm_uq.inputs.questions import Findings
from llm_uq.inputs.species.count_tables import read_counts
from llm_uq.pipeline.settings.answers_file import AnswersFile
from tests.inputs.test_other_tools import epochs
from tests.support.data import write_jsonl

ASKED = {"question": "Capital of Peru?"}


@pytest.fixture
def read(tmp_path):
    def from_file(content, source=Dataset, **settings):
        path = tmp_path / ("q.csv" if isinstance(content, str) else "q.jsonl")
        path.write_text(content) if isinstance(content, str) else write_jsonl(path, content)
        return list(source(path=str(path), **settings).questions(Findings()))

    return from_file


def cure(read, content, kind=Dataset):
    """Read a file that is refused again, with the first mapping that the message names."""
    with pytest.raises(UsageError, match=r"q\.(csv|jsonl), (row|line|item) \d") as refusal:
        read(content, kind)
    role, source = re.search(r"--column (\w+)=([\w.]*\w|)", str(refusal.value)).groups()
    return read(content, kind, columns={role: source})


@pytest.mark.parametrize(
    "answer",
    [
        {"aliases": ["Lima", "City of Lima"], "normalized_aliases": ["lima"], "value": "Lima"},
        {"text": ["Lima", "City of Lima"], "answer_start": [3, 9]},
        [{"text": "Lima", "answer_start": 3}, {"text": "City of Lima", "answer_start": 9}],
    ],
)
@pytest.mark.parametrize("column", ["answer", "answers", "ground_truth"])
def test_the_known_sets_objects_give_their_accepted_answers(read, answer, column):
    cell = '"' + repr(answer) + '"'
    for content in ([ASKED | {column: answer}], f"question,{column}\nCapital of Peru?,{cell}\n"):
        assert read(content)[0].references == ["Lima", "City of Lima"]


@pytest.mark.parametrize(
    "content",
    [
        [ASKED | {"answer": {"name": "Lima", "id": 7}}],
        [ASKED | {"ground_truth": {"name": "Lima"}}],
        [ASKED | {"answers": [{"name": "Lima"}]}],
        [ASKED | {"references": [["Lima"]]}],
        "question,answer\nCapital of Peru?,\"{'name': 'Lima'}\"\n",
        "question,answer,ground_truth\nCapital of Peru?,Cusco,Lima\n",
        "question,references,answer\nCapital of Peru?,Lima,Cusco\n",
        "question,answer,correct_answer\nCapital of Peru?,Lima,Cusco\n",
        [ASKED | {"answer": "Lima", "context": "One.", "retrieved_contexts": ["Two."]}],
        [ASKED | {"answer": "Lima", "options": "Lima; Cusco"}],
        [ASKED | {"answer": "Lima", "system": 7}],
        [ASKED | {"answer": "Lima", "tools": "a hammer"}],
        [ASKED | {"answer": "Lima", "messages": 3}],
    ],
)
def test_an_ambiguous_question_names_the_mapping_that_reads_it(read, content):
    assert cure(read, content)[0].references == ["Lima"]


@pytest.mark.parametrize("word", ["N/A", "#N/A", "NaN", "NULL", "<NA>", "-", "?", "#REF!"])
def test_a_placeholder_is_no_reference_unless_the_user_says_so(read, word):
    assert cure(read, f"question,answer\nQ?,Lima\nR?,{word}\n")[1].references == [word]


@pytest.mark.parametrize("column", ["best_guess", "context", "sample_2"])
def test_a_spreadsheets_error_is_no_text(read, column):
    with pytest.raises(UsageError, match=r"row 2: .*#N/A"):
        read(f"question,sample_1,{column}\nQ?,Lima,#N/A\n", AnswersFile)


@pytest.mark.parametrize(
    ("row", "settings"),
    [
        ({"question": "As JSON, where is Lima?"}, {}),
        ({"response_format": {"type": "json_object"}}, {}),
        ({}, {"kind": "structured"}),
    ],
)
def test_an_object_is_the_reference_where_json_is_asked_for(read, row, settings):
    (question,) = read([ASKED | {"answer": {"city": "Lima"}} | row], **settings)
    assert json.loads(question.references[0]) == {"city": "Lima"}


def test_columns_that_say_the_same_are_no_rivals_and_ragas_keeps_its_answer(read):
    assert read([ASKED | {"answer": "lima", "references": ["Lima", "Peru"]}])[0].references == [
        "Lima",
        "Peru",
    ]
    (question,) = read([ASKED | {"answer": "Cusco", "ground_truth": "Lima"}], AnswersFile)
    assert (question.references, question.answers.judged.text) == (["Lima"], "Cusco")


def test_a_wrapped_text_is_no_json_answer(read):
    rows = [ASKED | {"answer": "Lima", "samples": [{"generated_text": text} for text in ("Lima", "Cusco")]}]
    assert [each.text for each in cure(read, rows, AnswersFile)[0].answers.samples] == ["Lima", "Cusco"]


def test_scorers_that_disagree_are_chosen_between(read):
    rows = [row | {"scores": {"strict": {"value": "I"}, "lenient": {"value": "C"}}} for row in epochs()]
    assert {question.correct for question in cure(read, rows, AnswersFile)} == {False}
    rows = [row | {"scores": {"strict": {"value": "C"}, "lenient": {"value": 1}}} for row in epochs()]
    assert {question.correct for question in read(rows, AnswersFile)} == {True}


def test_two_joined_logs_lose_no_answers_in_silence(read):
    rows = [{"doc_id": 0, "doc": ASKED, "target": "Lima", "resps": [[text]]} for text in ("Lima", "Cusco")]
    with pytest.raises(UsageError, match=r"line 2: .*line 1"):
        read(rows, AnswersFile)


@given(st.lists(st.tuples(*[st.from_regex("[a-z]{1,8}", fullmatch=True)] * 2), min_size=1, max_size=5))
def test_a_conversation_gives_a_question_per_turn_from_the_file_and_the_hub(tmp_path_factory, turns):
    questions, answers = map(list, zip(*turns, strict=True))
    native = {
        "questions": [{"input_text": q} for q in questions],
        "answers": [{"input_text": a} for a in answers],
    }
    from_hub = {"questions": questions, "answers": {"input_text": answers}}
    path = tmp_path_factory.getbasetemp() / "coqa.json"
    for document in (
        {"version": "1.0", "data": [{"story": "A tale."} | native]},
        [{"story": "A tale."} | from_hub],
    ):
        path.write_text(json.dumps(document))
        found = list(Dataset(path=str(path)).questions(Findings()))
        assert [(q.text, q.references, q.context) for q in found] == [(q, [a], ["A tale."]) for q, a in turns]
        assert [message["content"] for message in found[-1].messages] == [t for pair in turns for t in pair][
            :-1
        ]


def test_a_workbook_with_two_sheets_of_data_or_a_formula_without_a_result_is_refused(tmp_path):
    book = openpyxl.Workbook()
    for sheet, answer in ((book.active, "Lima"), (book.create_sheet("Sums"), "=1+1")):
        sheet.append(["question", "answer"])
        sheet.append(["Q?", answer])
    book.save(path := tmp_path / "q.xlsx")
    for sheet, said in ((None, "--sheet"), ("Sums", "cell B2")):
        with pytest.raises(UsageError, match=said):
            list(Dataset(path=str(path), sheet=sheet).questions(Findings()))
    assert next(Dataset(path=str(path), sheet="Sheet").questions(Findings())).references == ["Lima"]


SPECIES = "Fagus sylvatica,4,0\nAbies alba,3,1\nAcer campestre,1,5\nPoa nemoralis,0,7\n"
COUNTS = {"P1": [4, 3, 1, 0], "P2": [0, 1, 5, 7]}


@pytest.mark.parametrize("corner", ["Plot", "Species", ""])
@pytest.mark.parametrize(
    "facts", ["Altitude (m),820,1140\nSlope,15,30\n", "pH,5.5,6.1\n", "Total count,8,13\n"]
)
@pytest.mark.parametrize("layout", [None, "species"])
def test_facts_about_sites_are_left_out_of_the_rows_as_of_the_columns(tmp_path, corner, facts, layout):
    (tmp_path / "t.csv").write_text(f"{corner},P1,P2\n{facts}{SPECIES}")
    assert read_counts(tmp_path / "t.csv", layout) == COUNTS


@pytest.mark.parametrize(
    ("text", "chosen"),
    [
        (f"Species,P1,P2\nGrazing,2,3\n{SPECIES}", {"drop": ["Grazing"]}),
        (f"Plot,P1,P2\n{SPECIES}", {"layout": "species"}),
        (
            "Plot,Grazing,Fagus sylvatica,Abies alba,Acer campestre,Poa nemoralis\n"
            "P1,2,4,3,1,0\nP2,3,0,1,5,7",
            {"drop": ["Grazing"]},
        ),
    ],
)
def test_a_name_that_may_be_no_species_stops_the_reading(tmp_path, text, chosen):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(UsageError, match=f"--{next(iter(chosen))}"):
        read_counts(tmp_path / "t.csv")
    assert read_counts(tmp_path / "t.csv", **chosen) == COUNTS


def test_among_words_every_word_counts(tmp_path):
    (tmp_path / "t.csv").write_text("word,count\nwater,4\narea,2\ntree,1")
    assert read_counts(tmp_path / "t.csv") == {"t": [4, 2, 1]}
