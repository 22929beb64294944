"""Run a decoder over all answers to a prompt as one tree of tokens, so that its cache is never copied.

transformers keeps a cache for each row, and copies all of them at every step. Here a prompt has one cache,
to which each new token of any of its answers is added, and a mask shows a token only its own ancestors. The
tokens of all prompts lie end to end, so no layer sees padding. The model's own code runs, with the attention
function of this module.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby, takewhile
from typing import Any

import torch
import transformers
from torch import Tensor

from llm_uq.generation.pretrained.loading import Checkpoint
from llm_uq.generation.pretrained.passes import PROMPT_PIECE, Step

TREE_ATTENTION = "llm_uq_tree"
# These settings hide distant tokens or change their weights, which a short trial would not show.
_UNSUPPORTED = (
    *("sliding_window", "attention_chunk_size", "attn_logit_softcapping", "attn_temperature_tuning"),
    "is_encoder_decoder",
)


def may_run_as_tree(network: Any) -> bool:
    """Say whether the model's settings allow it. A trial against the plain pass has the last word.

    It is for a CPU: on a GPU, a call for each prompt and layer may cost more than the copies.
    """
    config = network.config.get_text_config()
    return (
        network.device.type == "cpu"
        and network.is_backend_compatible()
        and not any(getattr(config, name, None) for name in _UNSUPPORTED)
    )


@dataclass
class _Cache:
    """One prompt's keys and values, and its answers': per layer, 2 x heads x tokens x width."""

    layers: dict[int, Tensor] = field(default_factory=dict)
    length: int = 0

    def add(self, layer: int, keys: Tensor, values: Tensor) -> Tensor:
        """Write new tokens after the first `length`, and return all. Its room doubles when it is full."""
        heads, count, width = keys.shape
        end = self.length + count
        if layer not in self.layers or self.layers[layer].shape[2] < end:
            larger = keys.new_empty(2, heads, 2 * end, width)
            if layer in self.layers:
                larger[:, :, : self.length] = self.layers[layer][:, :, : self.length]
            self.layers[layer] = larger
        stored = self.layers[layer]
        stored[0, :, self.length : end] = keys
        stored[1, :, self.length : end] = values
        return stored[:, None, :, :end]


@dataclass(frozen=True)
class _Growth:
    """New tokens for one cache. `sees` has a row for each, over the cache's tokens and these."""

    cache: _Cache
    tokens: Sequence[int]
    sees: Tensor


class _Attention:
    """Attention computes attention for one call of the model.

    It keeps the weight that each token puts on itself.
    """

    def __init__(self, growths: Sequence[_Growth], dtype: torch.dtype) -> None:
        self._growths = growths
        self._masks = [torch.where(growth.sees, 0, -math.inf).to(dtype) for growth in growths]
        self.on_itself: list[Tensor] = []

    def attend(self, layer: int, query: Tensor, key: Tensor, value: Tensor, scale: float) -> Tensor:
        """Take 1 x heads x tokens x width, and give 1 x tokens x heads x width."""
        sharing = query.shape[1] // key.shape[1]
        mixed, totals, start = [], [], 0
        for growth, mask in zip(self._growths, self._masks, strict=True):
            own = slice(start, start + len(growth.tokens))
            keys, values = growth.cache.add(layer, key[0, :, own], value[0, :, own])
            # Heads that share their keys are read as further tokens of one head.
            queries = query[:, :, own].reshape(1, key.shape[1], -1, query.shape[3])
            # This is the kernel behind scaled_dot_product_attention, which also gives ln of softmax's sum.
            result, total = torch.ops.aten._scaled_dot_product_flash_attention_for_cpu(
                queries, keys, values, attn_mask=mask.repeat(sharing, 1), scale=scale
            )
            mixed.append(result.reshape(query.shape[1], -1, query.shape[3]).transpose(0, 1))
            totals.append(total.reshape(query.shape[1], -1))
            start = own.stop
        with_itself = (torch.unflatten(query[0], 0, (-1, sharing)).float() * key[0, :, None]).sum(
            dim=-1
        ) * scale
        self.on_itself.append((with_itself.flatten(0, 1) - torch.cat(totals, dim=1)).exp().T)
        return torch.cat(mixed)[None]


def _attend(
    module: Any, query: Tensor, key: Tensor, value: Tensor, mask: Any, *, tree: _Attention, **options: Any
) -> tuple[Tensor, None]:
    scale = options.get("scaling") or query.shape[-1] ** -0.5
    return tree.attend(module.layer_idx, query, key, value, scale), None


transformers.AttentionInterface.register(TREE_ATTENTION, _attend)


class TreePass:
    """TreePass reads each prompt once, and what all the prompts begin with only once in all.

    The model must have TREE_ATTENTION as its attention.
    """

    def __init__(self, checkpoint: Checkpoint, prompts: Sequence[Sequence[int]]) -> None:
        self._network = checkpoint.network
        shared = _Cache()
        opening = _common_opening([prompt[:-1] for prompt in prompts])
        self._read([(shared, opening)])
        self._caches = [copy.deepcopy(shared) for _ in prompts]
        self._read([(cache, p[len(opening) : -1]) for cache, p in zip(self._caches, prompts, strict=True)])
        # For each row: its cache, the tokens there that it sees, and its newest token, not yet there.
        self._seen = [torch.ones(cache.length, dtype=torch.bool) for cache in self._caches]
        self._tokens = [prompt[-1] for prompt in prompts]

    def _read(self, texts: Sequence[tuple[_Cache, Sequence[int]]]) -> None:
        """Add each text to its cache, in calls of about PROMPT_PIECE tokens."""
        waiting: list[_Growth] = []
        for cache, tokens in texts:
            for first in range(0, len(tokens), PROMPT_PIECE):
                piece = tokens[first : first + PROMPT_PIECE]
                sees = torch.ones(len(piece), cache.length + len(piece), dtype=torch.bool).tril(cache.length)
                waiting.append(_Growth(cache, piece, sees))
                if sum(len(growth.tokens) for growth in waiting) >= PROMPT_PIECE:
                    self._run(waiting, logits_to_keep=1)
                    waiting = []
        if waiting:
            self._run(waiting, logits_to_keep=1)

    def _run(self, growths: Sequence[_Growth], **options: Any) -> tuple[Any, _Attention]:
        attention = _Attention(growths, self._network.dtype)
        output = self._network(
            input_ids=torch.tensor([[token for growth in growths for token in growth.tokens]]),
            position_ids=torch.cat([growth.sees.sum(dim=1) - 1 for growth in growths])[None],
            use_cache=False,
            tree=attention,
            **options,
        )
        for growth in growths:
            growth.cache.length += len(growth.tokens)
        return output, attention

    def step(self) -> Step:
        growths = []
        for _, neighbours in groupby(range(len(self._tokens)), key=lambda row: id(self._caches[row])):
            rows = list(neighbours)
            earlier = torch.stack([self._seen[row] for row in rows])
            sees = torch.cat([earlier, torch.eye(len(rows), dtype=torch.bool)], dim=1)
            growths.append(_Growth(self._caches[rows[0]], [self._tokens[row] for row in rows], sees))
        output, attention = self._run(growths, output_hidden_states=True)
        self._seen = [row for growth in growths for row in growth.sees]
        return Step(
            output.logits[0],
            [layer[0] for layer in output.hidden_states[1:]],
            torch.stack(attention.on_itself, dim=1),
        )

    def extend(self, parents: Sequence[int], tokens: Sequence[int]) -> None:
        """Replace the rows. Those of one prompt must be neighbours."""
        self._caches = [self._caches[parent] for parent in parents]
        self._seen = [self._seen[parent] for parent in parents]
        self._tokens = list(tokens)


def _common_opening(prompts: Sequence[Sequence[int]]) -> list[int]:
    places = zip(*prompts, strict=False)
    return [tokens[0] for tokens in takewhile(lambda tokens: len(set(tokens)) == 1, places)]
