"""Run a model one token at a time over many rows. A row is a prompt with the tokens written so far."""

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import torch
from torch import Tensor

from llm_uq.generation.pretrained.loading import Checkpoint

# A prompt is read in pieces of this many tokens, so that its attention takes memory linear in its length.
PROMPT_PIECE = 256
# The plain pass would hold every layer's whole attention at once, so for longer prompts it keeps none.
_LONGEST_WITH_ATTENTION = 1_024


@dataclass(frozen=True)
class Step:
    """What the model holds at the last token of each row.

    `states` has rows x width, after each layer of the decoder. `attention` is rows x layers x heads: the
    weight that each head puts on that last token. It is None for a model without attention.
    """

    logits: Tensor
    states: Sequence[Tensor]
    attention: Tensor | None

    @classmethod
    def of(cls, output: Any) -> "Step":
        states = getattr(output, "decoder_hidden_states", None) or output.hidden_states
        layers = getattr(output, "decoder_attentions", None) or getattr(output, "attentions", None) or ()
        heads = [each[:, :, -1, -1] for each in layers if each is not None and each.ndim == 4]
        return cls(
            output.logits[:, -1],
            # Gemma 3n has several streams of states, of which the first is the main one.
            [(each[0] if each.ndim == 4 else each)[:, -1] for each in states[1:]],
            torch.stack(heads, dim=1) if len({each.shape for each in heads}) == 1 else None,
        )


class Pass(Protocol):
    """Pass is made from a checkpoint and some prompts, with a row for each."""

    def step(self) -> Step: ...

    def extend(self, parents: Sequence[int], tokens: Sequence[int]) -> None:
        """Replace the rows: each new one is the row of its parent, and a token more."""


StartPass = Callable[[Checkpoint, Sequence[Sequence[int]]], Pass]
_OUTPUTS = {"output_hidden_states": True, "output_attentions": True}


class CachedPass:
    """CachedPass reads each prompt once. Rows that branch off get a copy of its keys and values."""

    def __init__(
        self, checkpoint: Checkpoint, prompts: Sequence[Sequence[int]], piece: int = PROMPT_PIECE
    ) -> None:
        network, start = checkpoint.network, checkpoint.start
        self._network, self._cache, self._encoded = network, None, None
        self._takes = set(inspect.signature(network.forward).parameters)
        self._past = "cache" if "cache" in self._takes else "past_key_values"  # transformers 5 renames it
        width = max(map(len, prompts))

        def padded(row: Sequence[int]) -> list[int]:
            padding = [0] * (width - len(row))  # masked, so any token will do
            return [*padding, *row] if start is None else [*row, *padding]

        tokens = self._tensor(list(map(padded, prompts)))
        self._mask = self._tensor([padded([1] * len(prompt)) for prompt in prompts])
        if start is not None:
            self._encoded = network.get_encoder()(input_ids=tokens, attention_mask=self._mask)[0]
            self._last = self._tensor([[start]] * len(prompts))
            return
        for first in range(0, width - 1, piece):
            end = min(first + piece, width - 1)
            self._decode(tokens[:, first:end], self._mask[:, :end])
        self._last = tokens[:, -1:]

    def _tensor(self, values: Sequence[Any]) -> Tensor:
        return torch.tensor(values, device=self._network.device)

    def _decode(self, tokens: Tensor, mask: Tensor, **outputs: bool) -> Any:
        if self._encoded is None:
            positions = (mask.cumsum(dim=1) - 1).clamp(min=0)[:, -tokens.shape[1] :]
            optional = {"position_ids": positions, "logits_to_keep": 1}
            inputs = {"input_ids": tokens} | {k: v for k, v in optional.items() if k in self._takes}
        else:
            inputs = {"decoder_input_ids": tokens, "encoder_outputs": (self._encoded,)}
        output = self._network(
            **inputs, **{self._past: self._cache}, attention_mask=mask, use_cache=True, **outputs
        )
        self._cache = output[self._past]
        return output

    def step(self) -> Step:
        return Step.of(self._decode(self._last, self._mask, **_OUTPUTS))

    def extend(self, parents: Sequence[int], tokens: Sequence[int]) -> None:
        assert self._cache is not None
        if list(parents) != list(range(len(self._mask))):
            rows = self._tensor(parents)
            self._cache.reorder_cache(rows)
            self._mask = self._mask[rows]
            self._encoded = None if self._encoded is None else self._encoded[rows]
        self._last = self._tensor(tokens)[:, None]
        if self._encoded is None:
            self._mask = torch.nn.functional.pad(self._mask, (0, 1), value=1)


class PlainPass:
    """PlainPass reads each row alone and whole at every step. It is slow, but right for any model."""

    def __init__(self, checkpoint: Checkpoint, prompts: Sequence[Sequence[int]]) -> None:
        self._checkpoint = checkpoint
        self._rows = [(list(prompt), list[int]()) for prompt in prompts]

    def _alone(self, prompt: list[int], written: list[int]) -> Step:
        network, start = self._checkpoint.network, self._checkpoint.start
        inputs = {"input_ids": prompt + written}
        if start is not None:
            inputs = {"input_ids": prompt, "decoder_input_ids": [start, *written]}
        tensors = {name: torch.tensor([tokens], device=network.device) for name, tokens in inputs.items()}
        outputs = _OUTPUTS | {"output_attentions": len(prompt) <= _LONGEST_WITH_ATTENTION}
        return Step.of(network(**tensors, use_cache=False, **outputs))

    def step(self) -> Step:
        steps = [self._alone(*row) for row in self._rows]
        attention = [step.attention for step in steps if step.attention is not None]
        return Step(
            torch.cat([step.logits for step in steps]),
            [torch.cat(layer) for layer in zip(*(step.states for step in steps), strict=True)],
            torch.cat(attention) if len(attention) == len(steps) else None,
        )

    def extend(self, parents: Sequence[int], tokens: Sequence[int]) -> None:
        rows = (self._rows[parent] for parent in parents)
        self._rows = [
            (prompt, [*written, token]) for (prompt, written), token in zip(rows, tokens, strict=True)
        ]
