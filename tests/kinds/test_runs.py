"""The kinds reasoned and choice, from a file to the report and the guard."""

import json

import pytest

from llm_uq import Scorer
from tests.support.command import llm_uq, table
from tests.support.data import write_jsonl
from tests.support.server import choice, prompt_of

ROLLS = "A baker fills 6 trays with 8 rolls each and sells 15 rolls. How many rolls remain?"
STEPS = "Let's work through this step by step. The baker makes 6 x 8 = 48 rolls.\n\nFinal answer: "


def run(tmp_path, rows, *options):
    return llm_uq("run", "--answers", write_jsonl(tmp_path / "a.jsonl", rows), "--out", tmp_path, *options)


def test_final_answers_need_no_entailment_model_and_no_llm(tmp_path):
    rows = [
        {"samples": [STEPS + n for n in ("33", "63", "23", "41")], "best_guess": STEPS + "63"},
        {"samples": ["That gives 48, so the answer is 33.", "**33.0**", r"\boxed{\frac{66}{2}}"]},
        {"samples": ["48 - 15 = 33, and half go stale, so the final answer is 16."] * 2},
        {"samples": ["First we take 48 and"] * 3},
    ]
    rows = [
        row | {"question": ROLLS, "references": ["48 - 15 = <<48-15=33>>33 remain.\n#### 33"]} for row in rows
    ]
    printed = run(tmp_path, rows, "--kind", "reasoned", "--entailment", "nobody/never-loaded").stdout
    assert table(tmp_path)[["num_clusters", "correct"]].to_numpy().tolist() == [
        [4, 0],
        [1, 1],
        [1, 0],
        [3, 0],
    ]
    assert "No final answer was found in 3 of the replies" in printed


def test_final_answers_in_words_go_to_entailment():
    samples = ["She was English.\nAnswer: Jane Austen", "Hmm.\nAnswer: Austen", "Answer: Emily Bronte"]
    result = Scorer("lexical", kind="reasoned").score("Who wrote Emma?", samples)
    assert (result.final_answer, result.clusters) == ("Jane Austen", [samples[:2], samples[2:]])


def test_options_in_the_questions_text_make_an_answers_file_multiple_choice(tmp_path):
    samples = {
        "The answer is B. A is a common trap.": [
            "The correct option is C.",
            "The correct option is D.",
            "B) Mars",
        ],
        "The largest planet is Jupiter.": ["A", "The answer is A.", "A) Jupiter", "Jupiter"],
    }
    question = "Which planet is the largest?\nA. Jupiter\nB. Mars\nC. Venus\nD. Earth"
    run(
        tmp_path,
        [{"question": question, "answer": "A", "best_guess": k, "samples": v} for k, v in samples.items()],
    )
    assert table(tmp_path)[["num_clusters", "correct"]].to_numpy().tolist() == [[3, 0], [1, 1]]


def test_a_pattern_of_your_own_finds_the_answer():
    scorer = Scorer("lexical", kind="reasoned", answer_pattern=r"=> *(\S+)")
    assert scorer.score("Q?", ["=> 1 then => 2, the answer is 9", "=> 2.0", "2"]).final_answers == [
        "2",
        "2.0",
        None,
    ]


def test_working_or_paragraphs_in_a_short_run_get_a_warning(tmp_path):
    for text, kind in ((STEPS + "33", "reasoned"), ("He was born in a small town by the sea. " * 8, "long")):
        assert (
            f"--kind {kind}"
            in run(tmp_path, [{"question": "Q?", "samples": [text]}], "--entailment", "lexical").stderr
        )


@pytest.mark.slow
def test_a_reasoned_run_is_calibrated_and_sampled_adaptively(serve, configure, tmp_path):
    def script(request):
        box = int(prompt_of(request).split()[-1].rstrip("?"))
        seeds = range(request["seed"], request["seed"] + request.get("n", 1))
        return {
            "choices": [choice(f"Try {seed}.\nAnswer: {seed % 7 + 10 if box % 2 else 7}") for seed in seeds]
        }

    server = serve(script)
    write_jsonl(tmp_path / "q.jsonl", [{"question": f"How many in box {i}?", "answer": 7} for i in range(80)])
    config = configure(
        server.url, datasets="q.jsonl", kind="reasoned", judges=[], entailment="nobody/never-loaded"
    )
    assert "Judge: match" in llm_uq("run", config).stdout
    assert {(r["max_tokens"], "step by step" in prompt_of(r)) for r in server.requests} == {(1024, True)}
    llm_uq("calibrate", tmp_path / "run", "--adaptive", "--max-error", 0.25)
    command = ["--base-url", server.url, "--calibration", tmp_path / "run/calibration.json", "--json"]
    sure, unsure = (json.loads(llm_uq("ask", f"How many in box {i}?", *command).stdout) for i in (100, 101))
    assert (sure["final_answer"], sure["accepted"], unsure["accepted"]) == ("7", True, False)
    assert len(sure["samples"]) < 10


def test_a_named_judge_model_is_asked_only_about_words(server, tmp_path):
    rows = [
        {"question": "What?", "answer": a, "samples": [f"Hmm.\nAnswer: {a} {b}"]}
        for a, b in [(7, ""), ("red", "ink")]
    ]
    run(tmp_path, rows, "--kind", "reasoned", "--judge-model", "j", "--judge-base-url", server.url)
    assert [prompt_of(request).rpartition("\n")[2] for request in server.requests] == ["Candidate: red ink"]
    assert table(tmp_path).correct.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("name", "text", "asked"),
    [
        ("gsm8k.jsonl", '{"question": "How many?", "answer": "1 + 1 = <<1+1=2>>2\\n#### 2"}', "step by step"),
        (
            "math.jsonl",
            '{"problem": "How many?", "solution": "It is $\\\\boxed{\\\\frac42}$."}',
            "step by step",
        ),
        ("math500.jsonl", '{"problem": "How many?", "solution": "Easy.", "answer": "2"}', "step by step"),
        ("mmlu_test.csv", "How many?,1,2,3,4,B\nAnd now?,4,3,2,1,C", "D. "),
        (
            "mmlu_pro.json",
            '[{"question": "How many?", "options": ["1", "2", "N/A"], "answer": "B", "answer_index": 1}]',
            "B. 2",
        ),
    ],
)
def test_native_files_bring_their_kind(serve, configure, tmp_path, name, text, asked):
    server = serve(lambda request: {"choices": [choice("Not 3. The answer is 2.")] * request.get("n", 1)})
    (tmp_path / name).write_text(text)
    llm_uq("run", configure(server.url, datasets=name))
    assert asked in prompt_of(server.requests[0]) and "N/A" not in prompt_of(server.requests[0])
    assert table(tmp_path / "run").correct.all()
