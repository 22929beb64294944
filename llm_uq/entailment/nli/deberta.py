"""A forward pass for DeBERTa-v2 and v3 classifiers that gives the stock logits with less work, on a CPU.

- The pairs of a batch lie end to end, so no layer sees padding. Attention runs per group of equal length.
- Relative-position keys and queries are projected once, at load, and only the 2L - 1 distances that a
  pair of L tokens can reach are multiplied.
- The first layer projects each distinct token once, and the last computes the first token only.
"""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import torch
from torch import Tensor

from llm_uq.entailment.nli.encoding import Encoded

# Attention takes a group in pieces of about this many scores, so that they stay in cache.
_SCORES_AT_ONCE = 400_000
_LONG = 128


@dataclass(frozen=True)
class _Group:
    """A group is `count` pairs of `length` tokens each, at these rows of the batch."""

    rows: slice
    count: int
    length: int


class TunedDeberta:
    def __init__(self, stock: Any, model: Any, max_length: int) -> None:
        """Prepare the layers. `model` is the twin of `stock` that has Dense layers."""
        self._model = model
        self._encoder = model.deberta.encoder
        self._heads, self._device = model.config.num_attention_heads, model.device
        # In float32, the head's rounding depends on how many pairs share the batch.
        self._head = copy.deepcopy(torch.nn.Sequential(stock.pooler, stock.classifier)).cpu().double()
        with torch.inference_mode():
            rows = position_rows(self._encoder, max_length).to(self._device)
            positions = self._encoder.get_rel_embedding()[rows]
            self._layers = [Layer(layer, positions, model.config) for layer in self._encoder.layer]

    @staticmethod
    def supports(model: Any) -> bool:
        config = model.config
        return (
            type(model).__name__ == "DebertaV2ForSequenceClassification"
            and getattr(config, "relative_attention", False)
            and set(config.pos_att_type or ()) == {"c2p", "p2c"}
            and config.num_hidden_layers > 1
        )

    @torch.inference_mode()
    def logits(self, batch: Sequence[Encoded]) -> Tensor:
        """Compute the logits of a batch of pairs.

        Pairs of equal length should be neighbours: each run of them is one attention call.
        """
        groups = self._groups(batch)
        firsts = torch.cat([torch.arange(g.rows.start, g.rows.stop, g.length) for g in groups]).to(
            self._device
        )
        distinct, place = self._embed(batch, groups)
        embedded = hidden = distinct[place]
        for index, layer in enumerate(self._layers[:-1]):
            query, key, value = (p(distinct)[place] if index == 0 else p(hidden) for p in layer.projections)
            context = torch.empty_like(query)
            for group in groups:
                context[group.rows] = layer.attend(query, key, value, group)
            hidden = layer.finish(context, hidden)
            if index == 0 and self._encoder.conv is not None:
                hidden = self._convolve(embedded, hidden, groups)
        last = self._layers[-1]
        query, key, value = last.projections[0](hidden[firsts]), *(p(hidden) for p in last.projections[1:])
        queries = torch.split(query, [group.count for group in groups])
        contexts = [last.attend_first(q, key, value, g) for q, g in zip(queries, groups, strict=True)]
        logits: Tensor = self._head(last.finish(torch.cat(contexts), hidden[firsts])[:, None].cpu().double())
        return logits

    def _groups(self, batch: Sequence[Encoded]) -> list[_Group]:
        groups, start = [], 0
        for length, members in groupby(len(pair.ids) for pair in batch):
            left = len(list(members))
            most = max(1, _SCORES_AT_ONCE // (self._heads * length * length))
            while left:
                count = min(left, most)
                groups.append(_Group(slice(start, start + count * length), count, length))
                start, left = start + count * length, left - count
        return groups

    def _embed(self, batch: Sequence[Encoded], groups: list[_Group]) -> tuple[Tensor, Tensor]:
        """Return the embeddings that differ, and each token's place among them."""
        embeddings = self._model.deberta.embeddings
        ids = torch.tensor([token for pair in batch for token in pair.ids], device=self._device)
        if (
            not embeddings.position_biased_input
            and getattr(embeddings, "token_type_embeddings", None) is None
        ):
            distinct, place = torch.unique(ids, return_inverse=True)
            return embeddings(input_ids=distinct[:, None])[:, 0], place
        types = torch.tensor([kind for pair in batch for kind in pair.types], device=self._device)
        parts = [
            embeddings(
                input_ids=ids[g.rows].view(g.count, -1), token_type_ids=types[g.rows].view(g.count, -1)
            )
            for g in groups
        ]
        return torch.cat([part.flatten(0, 1) for part in parts]), torch.arange(len(ids), device=self._device)

    def _convolve(self, embedded: Tensor, hidden: Tensor, groups: list[_Group]) -> Tensor:
        """Return DeBERTa-v2's convolution beside the first layer."""
        parts = []
        for group in groups:
            shape = (group.count, group.length)
            mask = torch.ones(shape, dtype=torch.long, device=self._device)
            both = (states[group.rows].view(*shape, -1) for states in (embedded, hidden))
            parts.append(self._encoder.conv(*both, mask).flatten(0, 1))
        return torch.cat(parts)


def position_rows(encoder: Any, max_length: int) -> Tensor:
    """Return the embedding row for each distance: exact nearby, and in logarithmic buckets farther off."""
    distance = torch.arange(1 - max_length, max_length)
    buckets, farthest = encoder.position_buckets, encoder.max_relative_positions
    if buckets > 0:
        near = buckets // 2
        # In float32 and in this order, as the models were trained: the ceiling is sensitive to rounding.
        growth = torch.log(distance.abs().clamp(min=1) / near) / torch.log(
            torch.tensor((farthest - 1) / near)
        )
        far = (torch.ceil(growth * (near - 1)) + near).long() * distance.sign()
        distance = torch.where(distance.abs() <= near, distance, far)
    span = buckets if buckets > 0 else farthest
    return torch.clamp(distance + span, 0, 2 * span - 1)


def _products(rows: Tensor, by_head: Tensor, positions: Tensor, length: int) -> Tensor:
    """Multiply each head's part of the rows by its positions, giving (heads, rows, distances).

    For long pairs on a CPU, a grouped 1 x 1 convolution does that in oneDNN, over twice as fast.
    """
    if length < _LONG or rows.device.type != "cpu":
        return by_head @ positions.mT
    heads, distances, size = positions.shape
    image = rows[None, None].permute(0, 3, 1, 2)
    kernel = positions.reshape(-1, size, 1, 1)
    found = torch.conv2d(image, kernel, groups=heads).permute(0, 2, 3, 1).contiguous()
    return found.view(len(rows), heads, distances).transpose(0, 1)


class Layer:
    def __init__(self, layer: Any, positions: Tensor, config: Any) -> None:
        attention = layer.attention.self
        self._heads = attention.num_attention_heads
        self.scale = 1 / math.sqrt(3 * attention.attention_head_size)
        self.projections = [attention.query_proj, attention.key_proj, attention.value_proj]
        shared = attention.share_att_key
        to_key = attention.key_proj if shared else attention.pos_key_proj
        to_query = attention.query_proj if shared else attention.pos_query_proj
        # A row per distance i - j, with 0 in the middle: falling for the keys, and rising for the queries.
        self.middle = len(positions) // 2
        self.position_keys = self._by_head(to_key(positions.flip(0))).contiguous()
        self.position_queries = self._by_head(to_query(positions)).contiguous()
        self._mix, self._mix_norm = layer.attention.output.dense, layer.attention.output.LayerNorm
        is_gelu = config.hidden_act == "gelu"
        self._widen = partial(layer.intermediate.dense, gelu=True) if is_gelu else layer.intermediate
        self._narrow, self._narrow_norm = layer.output.dense, layer.output.LayerNorm

    def _by_head(self, rows: Tensor) -> Tensor:
        """Reshape (rows, hidden) to (heads, rows, head size)."""
        return rows.view(len(rows), self._heads, -1).transpose(0, 1)

    def attend(self, query: Tensor, key: Tensor, value: Tensor, group: _Group) -> Tensor:
        """Compute the attention of one group of pairs.

        score_ij = q_i . k_j + q_i . position key(i - j) + k_j . position query(i - j).
        """
        heads, count, length = self._heads, group.count, group.length
        q, k, v = (self._by_head(part[group.rows]).contiguous() for part in (query, key, value))
        pairs = heads * count
        reach = slice(self.middle - length + 1, self.middle + length)
        by_query = _products(query[group.rows], q, self.position_keys[:, reach], length)
        by_key = _products(key[group.rows], k, self.position_queries[:, reach], length)
        # Each row wants a window of its distances that starts one earlier than the last row's. Strides
        # give that without a gather.
        shape = (heads, count, length, length)
        (head, row, _) = by_query.stride()
        scores = torch.add(
            by_query.as_strided(shape, (head, length * row, row - 1, 1), length - 1),
            by_key.as_strided(shape, (head, length * row, 1, row - 1), length - 1),
            out=q.new_empty(shape),
        ).view(pairs, length, length)
        q, k, v = (part.view(pairs, length, -1) for part in (q, k, v))
        weights = torch.baddbmm(scores, q, k.mT, beta=self.scale, alpha=self.scale).softmax(dim=-1)
        return (weights @ v).view(heads, count * length, -1).transpose(0, 1).flatten(1)

    def attend_first(self, query: Tensor, key: Tensor, value: Tensor, group: _Group) -> Tensor:
        """Compute the same as `attend`, for each pair's first token alone."""
        q = query.view(group.count, 1, self._heads, -1)
        k, v = (part[group.rows].view(group.count, group.length, self._heads, -1) for part in (key, value))
        keys = self.position_keys[:, self.middle : self.middle + group.length].transpose(0, 1)
        queries = (
            self.position_queries[:, self.middle - group.length + 1 : self.middle + 1].flip(1).transpose(0, 1)
        )
        weights = ((q * (k + keys) + k * queries).sum(dim=-1) * self.scale).softmax(dim=1)
        return (weights[..., None] * v).sum(dim=1).flatten(1)

    def finish(self, context: Tensor, residual: Tensor) -> Tensor:
        mixed = self._mix_norm(self._mix.plus(context, residual))
        hidden: Tensor = self._narrow_norm(self._narrow.plus(self._widen(mixed), mixed))
        return hidden
