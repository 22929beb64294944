"""A run warns of a judge whose verdicts look wrong."""

import pytest

from tests.support.command import llm_uq, write_config
from tests.support.data import write_jsonl
from tests.support.server import choice, prompt_of

ONE_VERDICT, AGAINST_MATCH = "nearly one verdict", "goes against 'match'"


@pytest.mark.parametrize(
    ("on_right", "on_wrong", "expected"),
    [("yes", "no", []), ("no", "no", [ONE_VERDICT]), ("no", "yes", [AGAINST_MATCH])],
    ids=["sound", "always no", "inverted"],
)
def test_an_llm_judge(serve, tmp_path, on_right, on_wrong, expected):
    def judge(request):
        verdict = on_wrong if "Cusco" in prompt_of(request) else on_right
        return {"choices": [choice(f"<rating>{verdict}</rating>")]}

    rows = [
        {"question": f"Capital {n}?", "references": ["Lima"], "samples": [["Lima", "Cusco"][n % 2]] * 3}
        for n in range(20)
    ]
    write_jsonl(tmp_path / "a.jsonl", rows)
    judges = [{"kind": "binary", "model": {"name": "judge", "base_url": serve(judge).url}}]
    config = write_config(tmp_path / "c.yaml", answers="a.jsonl", entailment="lexical", judges=judges)
    said = llm_uq("run", config, "--out", tmp_path / "run").stderr
    assert [words for words in (ONE_VERDICT, AGAINST_MATCH) if words in said] == expected


@pytest.mark.report
def test_labels_that_are_the_wrong_way_round_are_noticed_in_the_report_too(tmp_path):
    rows = [
        {"question": f"Capital {n}?", "references": ["Lima"], "samples": ["Lima"] * 3, "correct": False}
        for n in range(12)
    ]
    path = write_jsonl(tmp_path / "a.jsonl", rows)
    said = llm_uq("run", "--answers", path, "--entailment", "lexical", "--out", tmp_path / "run").stderr
    assert "on 12 of 12 answers" in said and ONE_VERDICT not in said
    assert "on 12 of 12 answers" in (tmp_path / "run/report.html").read_text()
