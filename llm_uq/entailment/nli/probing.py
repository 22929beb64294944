"""Find the work that a classifier's pass can skip or join, by watching the model read one pair."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from llm_uq.entailment.nli.encoding import Encoded
from llm_uq.entailment.nli.skipping_pass import FeedForward, Tokens, pad_batch, stock_logits


@contextmanager
def _watching(modules: Iterable[nn.Module], note: Callable[..., Any]) -> Iterator[None]:
    hooks = [module.register_forward_hook(note) for module in modules]
    try:
        yield
    finally:
        for hook in hooks:
            hook.remove()


@torch.inference_mode(False)
@torch.enable_grad()
def needed_tokens(model: Any, tokenizer: Any, probe: Encoded) -> dict[str, Tokens]:
    """Return, for each Linear that gets a row per token, by name, the tokens that count.

    The gradient tells: it is exactly 0 for a row that has no path to the logits.
    """
    outputs: list[tuple[str, Tensor]] = []
    names: dict[nn.Module, str] = {
        module: name for name, module in model.named_modules() if type(module) is nn.Linear
    }

    def note(module: nn.Module, _: Any, output: Tensor) -> Tensor:
        outputs.append((names[module], output if output.requires_grad else output.requires_grad_()))
        return output.clone()  # the model may go on to change it in place

    with _watching(names, note):
        logit = model(**pad_batch(tokenizer, [probe], model.device)).logits[0, 0]
    gradients = torch.autograd.grad(logit, [output for _, output in outputs], materialize_grads=True)
    length = len(probe.ids)
    reached = defaultdict[str, set[int]](set)
    for (name, _), gradient in zip(outputs, gradients, strict=True):
        if gradient.shape[:-1] == (1, length):
            reached[name].update(gradient[0].any(dim=-1).nonzero().flatten().tolist())
    return {
        name: Tokens.FIRST if rows == {0} else Tokens.LAST if rows == {length - 1} else Tokens.EVERY
        for name, rows in reached.items()
    }


class _Call(NamedTuple):
    module: nn.Module
    given: Any
    output: Any


def feed_forwards(model: Any, tokenizer: Any, probe: Encoded) -> list[FeedForward]:
    """Return each Linear, GELU and Linear that hand their output straight on, and that serve nothing else."""
    names = {
        module: name
        for name, module in model.named_modules()
        if not isinstance(module, nn.Dropout) and not list(module.children())
    }
    calls: list[_Call] = []

    def note(module: nn.Module, inputs: tuple[Any, ...], output: Any) -> None:
        calls.append(_Call(module, inputs[0] if inputs else None, output))

    with _watching(names, note):
        stock_logits(model, tokenizer, [probe])
    blocks = Counter(
        FeedForward(names[widen.module], names[gelu.module], names[narrow.module])
        for widen, gelu, narrow in zip(calls, calls[1:], calls[2:], strict=False)
        if type(widen.module) is type(narrow.module) is nn.Linear
        and gelu.given is widen.output
        and narrow.given is gelu.output
        and torch.equal(gelu.output, nn.functional.gelu(widen.output))
    )
    uses = Counter(names[call.module] for call in calls)
    return [block for block, count in blocks.items() if all(uses[name] == count for name in block)]
