"""A forward pass for DeBERTa-v2 and v3 classifiers on a GPU, where a few large kernels beat many small ones.

A batch is padded to one length, so each layer is the same twenty kernels whatever the batch holds. The two
products with the relative positions become a bias for torch's fused attention. Nothing is read back from the
device, so the host can prepare the next batch while this one runs.
"""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from llm_uq.entailment.nli.deberta import Layer, position_rows
from llm_uq.entailment.nli.encoding import Encoded, padded

_ALIGNED = 8  # the fused attention wants its bias in rows of a multiple of this


class PaddedDeberta:
    def __init__(self, stock: Any, model: Any, max_length: int) -> None:
        """Prepare the layers. `model` is the twin of `stock` that has Dense layers."""
        self._embeddings, encoder = model.deberta.embeddings, model.deberta.encoder
        self._convolve, self._heads, self._device = (
            encoder.conv,
            model.config.num_attention_heads,
            model.device,
        )
        self._head = copy.deepcopy(torch.nn.Sequential(stock.pooler, stock.classifier))
        with torch.inference_mode():
            rows = position_rows(encoder, _aligned(max_length)).to(self._device)
            self._layers = [
                Layer(each, encoder.get_rel_embedding()[rows], model.config) for each in encoder.layer
            ]

    @torch.inference_mode()
    def logits(self, batch: Sequence[Encoded]) -> Tensor:
        lengths = np.array([len(pair.ids) for pair in batch])
        width = _aligned(int(lengths.max()))
        ids = self._on_device(padded([pair.ids for pair in batch], width))
        is_token = self._on_device(np.arange(width) < lengths[:, None])
        has_types = getattr(self._embeddings, "token_type_embeddings", None) is not None
        types = self._on_device(padded([pair.types for pair in batch], width)) if has_types else None
        embedded = self._embeddings(input_ids=ids, token_type_ids=types, mask=is_token)
        # A padded key gets a bias so low that it has no weight.
        padding = torch.zeros_like(is_token, dtype=embedded.dtype).masked_fill_(~is_token, -1e4)
        hidden = embedded.flatten(0, 1)
        for index, layer in enumerate(self._layers):
            context = self._attend(layer, hidden, padding)
            if layer is self._layers[-1]:  # the classifier reads the first token only
                context, hidden = context[::width], hidden[::width]
            hidden = layer.finish(context, hidden)
            if index == 0 and self._convolve is not None:
                hidden = self._convolve(embedded, hidden.view_as(embedded), is_token.long()).flatten(0, 1)
        logits: Tensor = self._head(hidden[:, None].float())
        return logits

    def _on_device(self, array: Any) -> Tensor:
        tensor = torch.from_numpy(array)
        if self._device.type == "cuda":  # a copy from other memory would wait for the batch before
            return tensor.pin_memory().to(self._device, non_blocking=True)
        return tensor.to(self._device)

    def _attend(self, layer: Layer, hidden: Tensor, padding: Tensor) -> Tensor:
        """Compute a layer's attention, by the formula and with the strides of `Layer.attend`."""
        (count, length), heads = padding.shape, self._heads
        q, k, v = (project(hidden).view(count, length, heads, -1) for project in layer.projections)
        reach = slice(layer.middle - length + 1, layer.middle + length)
        # One distance more makes the rows even, which the matrix units need.
        keys, queries = (
            torch.nn.functional.pad(each[:, reach] * layer.scale, (0, 0, 0, 1))
            for each in (layer.position_keys, layer.position_queries)
        )
        by_query = q.flatten(0, 1).transpose(0, 1) @ keys.mT
        by_key = k.flatten(0, 1).transpose(0, 1) @ queries.mT
        shape, (head, row, _) = (count, heads, length, length), by_query.stride()
        bias = torch.add(
            by_query.as_strided(shape, (length * row, head, row - 1, 1), length - 1),
            by_key.as_strided(shape, (length * row, head, 1, row - 1), length - 1),
            out=q.new_empty(shape),
        ).add_(padding[:, None, None])
        context = torch.nn.functional.scaled_dot_product_attention(
            q.transpose(1, 2), k.transpose(1, 2), v.transpose(1, 2), bias, scale=layer.scale
        )
        return context.transpose(1, 2).reshape(count * length, -1)


def _aligned(length: int) -> int:
    return -(-length // _ALIGNED) * _ALIGNED
