"""The question's language chooses the entailment model, and English rules keep out of other languages."""

import csv
import json

import pytest

from llm_uq import Calibration, Scorer
from llm_uq.entailment.entailer import Relation, Support
from llm_uq.judging.match import matches
from llm_uq.recipe.entailers import DEFAULT_MODEL, MULTILINGUAL_MODEL
from llm_uq.text.languages import is_foreign
from llm_uq.text.sameness import same_answer, same_final_answer
from tests.support.command import llm_uq, table, write_config
from tests.support.data import data, read_jsonl, write_jsonl

ENGLISH, GERMAN = "What is the capital of Peru?", "Wie heißt die Hauptstadt von Peru?"
REFUSAL = "Dazu kann ich leider nichts sagen."


@pytest.fixture
def loaded(monkeypatch):
    """List the NLI models that get loaded. Each stands in for one that knows only the refusal above."""
    names = []

    class Model:
        def __init__(self, name, **options):
            names.append(name)

        def classify(self, pairs):
            entails = [not pair.question and pair.premise == REFUSAL for pair in pairs]
            return [Relation((1.0, 0.0, 0.0) if each else (0.0, 0.0, 1.0)) for each in entails]

        def support(self, answers):
            return [[Support(1.0, 0.0, 0, 1) for _ in sentences] for sentences in answers]

        def close(self):
            pass

    monkeypatch.setattr("llm_uq.entailment.nli.classifier.NliEntailer", Model)
    monkeypatch.setattr("llm_uq.entailment.nli.checkpoint.class_order", lambda *_: [0, 1, 2])
    return names


def rows(question, count):
    return [
        {
            "question": f"{question} ({n})",
            "samples": ["Lima", "Lima" if n % 3 else "Cusco"],
            "best_guess": "Lima",
            "correct": n % 3 > 0,
        }
        for n in range(count)
    ]


def test_a_scorer_chooses_by_the_question_and_loads_only_what_it_needs(loaded):
    scorer = Scorer()
    assert scorer.score(GERMAN, ["Lima", "Cusco"]).entailment == MULTILINGUAL_MODEL
    assert loaded == [MULTILINGUAL_MODEL]
    assert scorer.score(ENGLISH, ["Lima", "Die Stadt Lima"]).entailment == DEFAULT_MODEL
    assert Scorer("fast").score(GERMAN, ["Lima", "Cusco"]).entailment == "cross-encoder/nli-deberta-v3-xsmall"


def test_a_run_chooses_once_for_each_set(loaded, tmp_path):
    sets = {"english": rows(ENGLISH, 39) + rows(GERMAN, 1), "mixed": rows(ENGLISH, 16) + rows(GERMAN, 4)}
    answers = [{"path": str(write_jsonl(tmp_path / f"{name}.jsonl", each))} for name, each in sets.items()]
    llm_uq("run", write_config(tmp_path / "c.yaml", out="run", answers=answers), "--device", "cpu")
    chosen = table(tmp_path / "run").groupby("dataset").entailment.unique().map(list).to_dict()
    assert chosen == {"english": [DEFAULT_MODEL], "mixed": [MULTILINGUAL_MODEL]}
    assert loaded == [DEFAULT_MODEL, MULTILINGUAL_MODEL]


def test_a_calibration_fixes_the_backend_and_covers_only_its_language(loaded, tmp_path):
    for question, other, backend in ((ENGLISH, GERMAN, DEFAULT_MODEL), (GERMAN, ENGLISH, MULTILINGUAL_MODEL)):
        path = write_jsonl(tmp_path / "a.jsonl", rows(question, 150))
        folder = tmp_path / question[:3]
        llm_uq("run", "--answers", path, "--scores", "dissent", "--out", folder)
        llm_uq("calibrate", folder, "--max-error", "0.1")
        scorer = Scorer(calibration=Calibration.load(folder / "calibration.json"))
        own, foreign = (scorer.score(each, ["Lima"] * 2, best_guess="Lima") for each in (question, other))
        assert (own.accepted, foreign.covered, foreign.entailment) == (True, False, backend)
        assert "another language" in foreign.not_covered_because[0]
    assert scorer.score(GERMAN, [REFUSAL] * 2, best_guess=REFUSAL).accepted is False


def test_a_refusal_in_another_language_agrees_with_nothing(loaded):
    result = Scorer().score(GERMAN, [REFUSAL, REFUSAL, "Lima", "Lima"], best_guess=REFUSAL)
    assert (result["dissent"], result["num_clusters"]) == (1, 3)
    assert "declined to answer" in result.why


@pytest.mark.parametrize(
    ("first", "second", "verdict"),
    [
        ("03/04/2025", "2025-03-04", None),
        ("1.250 euros", "1250 euros", None),
        ("once", "1", None),
        ("2 mil millones", "2000 millones", None),
        ("5 mg", "5 g", False),
        ("0,5 g", "500 mg", True),
    ],
)
def test_only_what_reads_alike_in_every_language_is_settled(first, second, verdict):
    question = "¿Cuál es el valor que aparece en el documento?"
    assert same_answer(question, first, second) is same_final_answer(question, first, second) is verdict
    assert matches(question, first, [second]) is bool(verdict)
    assert (len(Scorer("lexical").score(question, [first, second]).clusters) == 1) is bool(verdict)


def test_hardly_any_english_question_switches():
    files = [
        "runs/llama2-7b-chat_nq-open",
        "runs/llama2-7b-chat_triviaqa",
        "executed/phi-2_cruxeval",
        "reasoned/mmlu_pro_answers",
    ]
    sets = [[row["question"] for row in read_jsonl(data(f"{name}.jsonl"))] for name in files]
    sets.append(
        [row["question"] for row in json.loads(data("questions/hotpot_dev_v1_simplified.json").read_text())]
    )
    with data("questions/simple_qa_test_set.csv").open(encoding="utf-8") as file:
        sets.append([row["problem"] for row in csv.DictReader(file)])
    assert max(sum(map(is_foreign, questions)) / len(questions) for questions in sets) <= 0.005
