"""What the transformers backend takes under a model's `engine` and `extra_body`."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, PositiveInt

from llm_uq.settings import Settings


class Engine(Settings):
    device: str = "auto"
    # In a narrower type, log-probs and answers depend a little on the batch.
    dtype: Literal["float32", "bfloat16", "float16"] = "float32"
    trust_remote_code: bool = False
    # By default, the context length that the checkpoint states.
    max_length: PositiveInt | None = None
    # The most tokens, of prompts and answers together, that a batch holds.
    batch_tokens: PositiveInt = 16_384
    # Whether it is instruction-tuned, for RAUQ. By default, whether it has a chat template.
    instruct: bool | None = None


def _listed(stop: Any) -> Any:
    return [stop] if isinstance(stop, str) else stop or []


Stops = Annotated[tuple[Annotated[str, Field(min_length=1)], ...], BeforeValidator(_listed)]


class Extras(Settings):
    stop: Stops = ()
    chat_template_kwargs: dict[str, Any] = Field(default_factory=dict)
    add_special_tokens: bool = True
