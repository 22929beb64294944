"""Draw samples until a stopping rule decides."""

import asyncio
from dataclasses import replace

from llm_uq.generation.sampler import Sampler
from llm_uq.guard.assessor import AnsweredQuestion, Assessor
from llm_uq.guard.objections import supports
from llm_uq.recipe.collector import Respondents, collect
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import Question
from llm_uq.stats.calibration.adaptive import MIN_SAMPLES, StoppingRule


async def draw_until_settled(
    question: Question,
    recipe: Recipe,
    respondents: Respondents[Sampler],
    rule: StoppingRule,
    assessor: Assessor,
) -> AnsweredQuestion:
    """Draw the samples that a fixed run would, in the same order, but only as many as the rule needs."""
    assert respondents.own is not None
    _, sampler = respondents.own
    recipe = recipe.but(may_raise_cap=False)  # all samples must have one cap
    at_first = recipe.but(sampling=recipe.sampling.model_copy(update={"n": MIN_SAMPLES}))
    item = AnsweredQuestion(question, await collect(at_first, question, respondents))
    request = recipe.requests(question)["samples"]
    while True:
        samples = item.answers.samples
        dissenters = await asyncio.to_thread(assessor.dissenters, item)
        compared = recipe.reading(question, item.answers).compared(item.answers)
        is_supported = any(supports(compared, item.answers, item.relations))
        if dissenters is None or not (more := rule.certain_to_need(len(samples), dissenters, is_supported)):
            return item
        added = await sampler.draw(replace(request, n=len(samples) + more), first=len(samples))
        item = replace(item, answers=replace(item.answers, samples=[*samples, *added]))
