"""Put a request into a model's hand-written template, for the completions route."""

from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request
from llm_uq.prompts import fill
from llm_uq.terminal import log

_START_TOKENS = (
    "<s>",
    "<bos>",
    "<|begin_of_text|>",
    "<|startoftext|>",
    "<｜begin▁of▁sentence｜>",
    "<BOS_TOKEN>",
)


def apply_template(model: Model, request: Request) -> str | None:
    """Return the prompt in the model's template, or None if the request goes as a chat.

    A system prompt fills {system}, or else opens the user's turn. Servers put a start token before a
    completion's prompt, and only some can be told not to. So the template's own is removed, unless
    extra_body turns add_special_tokens off.
    """
    if request.route == "completions":  # a logged prompt that was continued as it is
        return request.text
    template = model.template
    if template is None:
        return None
    match [] if request.answer_format else list(request.messages):
        case [{"role": "user", "content": str(prompt)}]:
            system = ""
        case [{"role": "system", "content": str(system)}, {"role": "user", "content": str(prompt)}]:
            prompt = prompt if "{system}" in template else f"{system}\n\n{prompt}"
        case _:
            log.warning(
                f"The template of {model.title} holds one plain turn, so longer chats, tools and schemas go "
                "through the model's own chat template."
            )
            return None
    if model.extra_body.get("add_special_tokens") is not False:
        template = template.removeprefix(next((t for t in _START_TOKENS if template.startswith(t)), ""))
    return fill(template, prompt=prompt, system=system)
