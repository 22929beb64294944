"""Word a whole question as the prompt or the chat that a model is sent."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from llm_uq.kinds.choice import letter_options
from llm_uq.prompts import default_prompt, fill, has_placeholder
from llm_uq.records import OWN_REQUEST, Message, Question


def format_prompt(question: Question, prompt: str, prompts: Mapping[str, str]) -> str | Sequence[Message]:
    """Return the question in the prompt of this name.

    A chat gets no prompt: context and options join its last user message. A question with tools or a schema
    says itself what form the answer takes, so it gets only a prompt of the user's own.
    """
    template = prompts[prompt]
    if question.answer_format and template in map(default_prompt, (prompt, "question")):
        template = "{question}"
    if not question.messages:
        asked: str | list[Message] = fill_template(question, template, prompts)
    else:
        asked = list(question.messages)
        last = max(place for place, message in enumerate(asked) if message["role"] == "user")
        asked[last] = _with_parts(asked[last], question, prompts)
    if question.system is None:
        return asked
    turns = [{"role": "user", "content": asked}] if isinstance(asked, str) else asked
    return [{"role": "system", "content": question.system}, *turns]


def fill_template(question: Question, template: str, prompts: Mapping[str, str]) -> str:
    """Fill the template. Where it has no place for them, the context goes before and the options after."""
    options = "\n".join(letter_options(question.choices))
    text = (
        f"{question.text}\n{options}"
        if options and not has_placeholder(template, "choices")
        else question.text
    )
    if question.context and not has_placeholder(template, "context"):
        template = fill(prompts["context"], question=template)
    return fill(template, question=text, choices=options, context="\n\n".join(question.context))


def with_examples(own: str | None, examples: Sequence[Question], has_context: bool) -> str:
    """Make a template that shows worked examples, and then asks in their form, as a base model needs.

    Each question is put into the user's `own` template, if there is one.
    """
    template = own or ("Context: {context}\n" * has_context + "Question: {question}\nAnswer:")
    blocks = []
    for example in examples:
        shown = example if has_context else replace(example, context=())
        asked = fill_template(shown, template, {"context": default_prompt("context")})
        blocks.append(f"{asked} {example.references[0]}")
    return "\n\n".join([*blocks, template])


def _with_parts(message: Message, question: Question, prompts: Mapping[str, str]) -> Message:
    if not (question.context or question.choices):
        return message
    text = fill_template(question, "{question}", prompts)
    if isinstance(message["content"], str):
        return message | {"content": text}
    others = [part for part in message["content"] if "text" not in part]
    return message | {"content": [*others, {"type": "text", "text": text}]}


def own_prompt(question: Question, system: str | None, with_context: bool) -> str | Sequence[Message]:
    """Give the request that a logged answer had: its chat as it is, or its question as the only message."""
    if logged := question.columns.get(OWN_REQUEST, {}).get("prompt"):
        return logged  # type: ignore[no-any-return]
    is_bare = not question.messages
    sent = replace(
        question,
        system=None if question.has_system_message else question.system or system,
        context=question.context if with_context and is_bare else (),
        choices=question.choices if is_bare else (),
    )
    return format_prompt(sent, "question", {"question": "{question}", "context": default_prompt("context")})
