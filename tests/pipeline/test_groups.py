"""Variants of a question are one piece of evidence, and too few pieces give no verdict."""

import numpy as np
import pytest

from llm_uq.pipeline.analysis.groups import group_questions
from llm_uq.records import Question
from tests.kinds.test_long_answers import labelled
from tests.support.command import llm_uq, table
from tests.support.data import write_jsonl


def run(tmp_path, rows, *flags):
    path = write_jsonl(tmp_path / "a.jsonl", rows)
    return llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path, *flags).stdout


def row(question, correct, **more):
    return {
        "question": question,
        "samples": ["Lima", "Lima" if correct else "Cusco"],
        "correct": correct,
    } | more


def test_variants_are_one_group_but_an_instruction_is_told_apart_by_its_passages():
    variants = [
        Question("", text, context=[f"P{n}"]) for n, text in enumerate(["Who won?", "who  won", "Who?"])
    ]
    first, second, third = group_questions(variants).numbers
    assert first == second != third
    found = group_questions(Question("", "Summarise this.", context=[f"P{n % 12}"]) for n in range(24))
    assert (len(set(found.numbers)), found.by_passage) == (12, 24)


@pytest.mark.parametrize("varies", ["context", "system"])
def test_the_learned_score_cannot_memorise_a_question_from_its_variants(tmp_path, varies):
    rows = [
        row(f"Is word{number} here?", bool(label), samples=["Lima"] * 2, **{varies: f"Variant {copy}."})
        for number, label in enumerate(np.random.default_rng(0).random(100) < 0.6)
        for copy in range(4)
    ]
    run(tmp_path, rows, "--scores", "dse,learned")
    found = table(tmp_path, "auroc").set_index("method").loc["learned"]
    assert found.ci_low < 0.5 < found.ci_high < 0.7


@pytest.mark.parametrize("copies", [1, 20])
def test_a_handful_of_wrong_answers_gives_no_verdict_however_often_they_repeat(tmp_path, copies):
    printed = run(tmp_path, [row(f"Q{n}?", n >= 3) for n in range(60)] * copies, "--scores", "dse,dissent")
    assert "too few labels for a verdict" in printed and "amounts to 3" in printed
    assert not table(tmp_path, "pooled").among_best.any()


def test_sentences_lead_the_verdict(tmp_path):
    printed = " ".join(run(tmp_path, labelled(40), "--kind", "long").split())
    assert printed.index("Wrong sentences are found") < printed.index("Whole answers:")


def test_calibrate_says_that_labels_are_lacking(tmp_path):
    run(tmp_path, [row(f"Q{n}?", True) for n in range(12)])
    assert "There are too few labels" in llm_uq("calibrate", tmp_path, "--max-error", 0.1).stdout
