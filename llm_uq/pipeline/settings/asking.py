"""How one model is asked one set: with its own sampling and seed, and after the set's worked examples."""

from collections.abc import Sequence
from typing import Any

from llm_uq.generation.model import Model, Sampling
from llm_uq.inputs.benchmarks import NEED_THEIR_CONTEXT
from llm_uq.kinds.table import kind_for
from llm_uq.pipeline.settings.config import Config
from llm_uq.prompts import default_prompt, has_placeholder
from llm_uq.recipe.wording import with_examples
from llm_uq.records import Question
from llm_uq.settings import validate

_NEXT_EXAMPLE = ("\nQuestion:", "\nContext:")


def as_asked_of(
    model: Model, dataset: str, examples: Sequence[dict[str, Any]], config: Config, prompts: dict[str, str]
) -> tuple[Config, dict[str, str]]:
    """Give the run's settings and prompts as they are for this model and set."""
    sampling = config.sampling.model_dump()
    use_context = config.use_context or dataset in NEED_THEIR_CONTEXT
    if examples:
        shown = list(map(Question.from_json, examples))
        kind = kind_for(config.kind, bool(shown[0].choices))
        template = prompts[kind.prompt]
        has_context = bool(shown[0].context) and (use_context or has_placeholder(template, "context"))
        # The examples show what form an answer has, so only an instruction of the user's own stays.
        is_own = template != default_prompt(kind.prompt)
        prompts = prompts | {kind.prompt: with_examples(template if is_own else None, shown, has_context)}
        sampling["stop"] = sampling["stop"] or (
            *_NEXT_EXAMPLE,
            *(["\n\n"] if kind.name == "short" or is_own else []),
        )
    changes = {
        "sampling": validate(Sampling, sampling | model.sampling, "sampling"),
        "seed": config.seed if model.seed is None else model.seed,
        "use_context": use_context,
    }
    return config.model_copy(update=changes), prompts
