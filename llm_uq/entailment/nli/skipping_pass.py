"""Two forward passes for any sequence classifier: the stock one, and one that skips needless rows.

Nearly all of a classifier's work is in its dense layers, which treat each token on its own. So the second
pass runs the model's own code, and only gives each dense layer fewer rows: never padding, and in the last
layer just the token that the classifier reads. A feed-forward block is done in one step, on those rows.
It knows nothing of any architecture.
"""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from llm_uq.entailment.nli.encoding import Encoded
from llm_uq.networks.dense import Dense


class Tokens(Enum):
    """The tokens of a pair for which a layer's output can change the logits."""

    EVERY = auto()
    FIRST = auto()
    LAST = auto()


class FeedForward(NamedTuple):
    """The names of three modules that run one after the other."""

    widen: str
    gelu: str
    narrow: str


def pad_batch(tokenizer: Any, batch: Sequence[Encoded], device: torch.device) -> Any:
    columns: dict[str, Any] = {"input_ids": [pair.ids for pair in batch]}
    if "token_type_ids" in tokenizer.model_input_names:
        columns["token_type_ids"] = [pair.types for pair in batch]
    return tokenizer.pad(columns, return_tensors="pt", return_attention_mask=True, verbose=False).to(device)


@torch.inference_mode()
def stock_logits(model: Any, tokenizer: Any, batch: Sequence[Encoded]) -> Tensor:
    logits: Tensor = model(**pad_batch(tokenizer, batch, model.device)).logits
    return logits


class _Joined(nn.Module):
    """A whole feed-forward block.

    Its wide middle is never padded, and the kernel applies the GELU.
    """

    def __init__(self, widen: Dense, narrow: Dense) -> None:
        super().__init__()
        self._widen, self._narrow = widen, narrow
        self.weight, self.bias = narrow.weight, narrow.bias

    def forward(self, rows: Tensor) -> Tensor:
        return self._narrow.forward(self._widen.forward(rows, gelu=True))


class _Rows:
    """Which rows of a padded batch are computed, and whose result each row gets.

    A row that is skipped cannot change the logits, but must hold finite numbers, so it gets a neighbour's.
    """

    def __init__(self, is_computed: Tensor) -> None:
        self.shape = is_computed.shape
        flat = is_computed.flatten()
        self.computed = flat.nonzero().flatten()
        self.sources = (flat.cumsum(0) - 1).clamp(min=0)


class _OnRows(nn.Module):
    def __init__(self, dense: Dense | _Joined, tokens: Tokens, batch: Mapping[Tokens, _Rows]) -> None:
        super().__init__()
        self._dense, self._tokens, self._batch = dense, tokens, batch
        self.weight, self.bias = dense.weight, dense.bias  # some models ask for their type

    def forward(self, states: Tensor) -> Tensor:
        rows = self._batch[self._tokens]
        if states.shape[:-1] != rows.shape or len(rows.computed) == len(rows.sources):
            return self._dense.forward(states)
        found = self._dense.forward(states.flatten(0, 1).index_select(0, rows.computed))
        return found.index_select(0, rows.sources).view(*rows.shape, -1)


class SkippingPass:
    """SkippingPass takes over `model`, which must be a twin with Dense layers.

    One thread may use it at a time.
    """

    def __init__(
        self, model: Any, tokenizer: Any, needed: Mapping[str, Tokens], blocks: Sequence[FeedForward]
    ) -> None:
        self._model, self._tokenizer = model, tokenizer
        self._batch: dict[Tokens, _Rows] = {}
        for block in blocks:
            joined = _Joined(model.get_submodule(block.widen), model.get_submodule(block.narrow))
            for name, layer in zip(block, (nn.Identity(), nn.Identity(), joined), strict=True):
                model.set_submodule(name, layer)
        for name in needed.keys() - {block.widen for block in blocks}:
            model.set_submodule(name, _OnRows(model.get_submodule(name), needed[name], self._batch))

    @torch.inference_mode()
    def logits(self, batch: Sequence[Encoded]) -> Tensor:
        inputs = pad_batch(self._tokenizer, batch, self._model.device)
        is_token = inputs["attention_mask"].bool()
        count = is_token.cumsum(dim=1)
        self._batch[Tokens.EVERY] = _Rows(is_token)
        self._batch[Tokens.FIRST] = _Rows(is_token & (count == 1))
        self._batch[Tokens.LAST] = _Rows(is_token & (count == count[:, -1:]))
        logits: Tensor = self._model(**inputs).logits
        return logits
