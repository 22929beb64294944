"""A pytest check of a prompt: it fails if the model's answers to your usual questions become unsteady.

Run it with: MODEL=my-model BASE_URL=http://localhost:8000/v1 pytest test_prompt.py
"""

import os
from statistics import mean

import llm_uq

PROMPT = "Answer in one short sentence.\n\n{question}"
QUESTIONS = ["What is the capital of Norway?", "Who wrote Emma?", "How many legs has a spider?"]
# Set it a little above what today's prompt gives.
MOST_DISSENT = 0.3


def test_the_answers_are_steady() -> None:
    model, url = os.environ["MODEL"], os.environ["BASE_URL"]
    with llm_uq.Scorer("lexical", model=model, base_url=url, prompt=PROMPT, scores="dissent") as scorer:
        results = scorer.ask_many(QUESTIONS)
    assert not [result.empty for result in results if result.empty]
    doubts = [f"{result.question} {result.why}" for result in results if result.verdict == "doubtful"]
    assert mean(result["dissent"] for result in results) <= MOST_DISSENT, doubts
