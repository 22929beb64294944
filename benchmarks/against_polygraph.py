"""The transformers backend beside lm-polygraph: its speed, and its RAUQ.

Give the Python of an environment that has lm-polygraph. Both sides get the same weights, in float32 on a
CPU. The peer runs with batches of one and of all the questions, and its better time counts.
"""

import argparse
import asyncio
import time
from typing import Any

from benchmarks import squad
from benchmarks.measure import recorded, run_peer, scorer_by_the_papers_rule, seconds
from llm_uq import Scorer
from llm_uq.generation.model import DEMO_MODEL
from llm_uq.generation.protocol import Request
from llm_uq.generation.sampler import all_of
from llm_uq.prompts import default_prompt, fill
from llm_uq.recipe.entailers import DEFAULT_MODEL
from tests.support.language_models import engine

QUESTIONS, CAP = 8, 16
TIMED = ("distilbert/distilgpt2", "google/flan-t5-small")
WITH_RAUQ = ("distilbert/distilgpt2", "HuggingFaceTB/SmolLM2-135M-Instruct")


def peer(python: str, task: str, model: str, prompts: list[str], **more: Any) -> Any:
    job = {"task": task, "model": model, "prompts": prompts, "cap": CAP} | more
    return run_peer(python, "polygraph_generation", job)


def compare_whole_job(python: str) -> None:
    """From questions to scores, by the paper's protocol, with the demo's chat model and DeBERTa."""
    questions = [row["question"] for row in recorded("llama2-7b-chat_triviaqa", QUESTIONS)]
    model = {"name": DEMO_MODEL, "backend": "transformers", "engine": {"device": "cpu"}}
    with scorer_by_the_papers_rule(model=model, scores="paper") as scorer:
        scorer.ask("What is the capital of France?")
        ours = seconds(lambda: asyncio.run(all_of(map(scorer.ask_async, questions))))
    prompts = [fill(default_prompt("question"), question=question) for question in questions]
    theirs = peer(
        python, "whole job", DEMO_MODEL, prompts, questions=questions, entailment=DEFAULT_MODEL, cap=100
    )
    print(f"the whole job: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.1f} times as fast")


def our_seconds(name: str, prompts: list[str]) -> float:
    """For the greedy answer and ten samples, with G-NLL and PE. We also write a best guess."""
    model = {"name": name, "backend": "transformers", "engine": {"device": "cpu"}}
    settings = {"prompt": "{question}", "scores": "g_nll,pe", "sampling": {"max_tokens": CAP}}
    with Scorer("lexical", model=model, **settings) as scorer:
        scorer.ask("Warm up.")
        start = time.process_time()
        asyncio.run(all_of(map(scorer.ask_async, prompts)))
        return time.process_time() - start


def compare_rauq(python: str, name: str, prompts: list[str]) -> None:
    replies = engine(name).generate([Request(prompt, 0, 1, CAP, 0, is_judged=True) for prompt in prompts])
    pairs = zip((reply.answers[0] for reply in replies), peer(python, "rauq", name, prompts), strict=True)
    gaps = [
        abs(ours.inside.rauq - theirs["rauq"])
        for ours, theirs in pairs
        if ours.text == theirs["text"].strip()
    ]
    print(
        f"{name}: {len(gaps)} of {len(prompts)} answers are the same; their RAUQs differ by {max(gaps):.0e}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    parser.add_argument("--whole-job", action="store_true", help="time only the way from questions to scores")
    given = parser.parse_args()
    python = given.python
    if given.whole_job:
        compare_whole_job(python)
        return
    prompts = {
        "short prompts": [row["question"] for row in recorded("llama2-7b-chat_nq-open", QUESTIONS)],
        "passages": [squad.PROMPT.format(**row) for row in squad.questions(QUESTIONS, tuning=False)],
    }
    for name in WITH_RAUQ:
        compare_rauq(python, name, [prompt for each in prompts.values() for prompt in each])
    for name in TIMED:
        for kind, texts in prompts.items():
            ours, theirs = our_seconds(name, texts), peer(python, "time", name, texts)
            print(f"{name}, {kind}: {ours:.1f} s against {theirs:.1f} s, {theirs / ours:.1f} times as fast")


if __name__ == "__main__":
    main()
