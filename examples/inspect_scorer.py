"""A scorer for inspect_ai that needs no target: the share of new samples that differ from the answer.

Run it with: inspect eval inspect_scorer.py --model openai/my-model
"""

from inspect_ai import Task, task
from inspect_ai.dataset import Sample
from inspect_ai.model import GenerateConfig, get_model
from inspect_ai.scorer import Score, Scorer, Target, mean, scorer
from inspect_ai.solver import TaskState
from inspect_ai.util import collect

import llm_uq


@scorer(metrics=[mean()])
def dissent(samples: int = 5, entailment: str = "lexical") -> Scorer:
    checker = llm_uq.Scorer(entailment, scores="dissent")

    async def score(state: TaskState, target: Target) -> Score:
        asked, warm = state.messages[:-1], GenerateConfig(temperature=1)
        drawn = await collect(*(get_model().generate(asked, config=warm) for _ in range(samples)))
        texts = [each.completion for each in drawn]
        result = await checker.score_async(state.input_text, texts, best_guess=state.output.completion)
        if (value := result["dissent"]) is None:
            raise ValueError(f"The answer has no score: {result.empty['dissent']}")
        return Score(value=value, answer=result.answer, explanation=result.why)

    return score


@task
def steadiness() -> Task:
    questions = ["What is the capital of Norway?", "Who wrote Emma?"]
    return Task(dataset=[Sample(input=question) for question in questions], scorer=dissent())
