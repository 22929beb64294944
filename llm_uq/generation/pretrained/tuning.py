"""Choose how a language model is run. A faster pass must first give what the plain one gives."""

import sys
from collections.abc import Sequence
from functools import partial

import torch
from torch import Tensor

from llm_uq.generation.pretrained.loading import Checkpoint
from llm_uq.generation.pretrained.passes import CachedPass, Pass, PlainPass, StartPass
from llm_uq.generation.pretrained.tree import TREE_ATTENTION, TreePass, may_run_as_tree
from llm_uq.networks.dense import pack_dense_layers

_TOLERANCE = {torch.float32: 1e-3, torch.float16: 0.05, torch.bfloat16: 0.3}


def choose_pass(checkpoint: Checkpoint, tokens: Sequence[int]) -> StartPass:
    """Find the fastest pass that is exact on a prompt of these tokens, and set the model up for it."""
    network = checkpoint.network
    prompts = [tokens, tokens[:3]]

    def second_step(run: Pass) -> Tensor:
        run.step()
        run.extend([1, 1, 0], tokens[:3])
        return run.step().logits.log_softmax(dim=-1, dtype=torch.float32)

    plain = second_step(PlainPass(checkpoint, prompts))

    def is_exact(start_pass: StartPass) -> bool:
        try:
            faster = second_step(start_pass(checkpoint, prompts))
        except Exception:  # an architecture may keep its past in any form
            return False
        gaps = (plain - faster).gather(1, plain.topk(10).indices)
        return bool(gaps.abs().max() < _TOLERANCE[network.dtype])

    # The tree has an attention of its own, with which the plain pass could not take over for long rows.
    if may_run_as_tree(network) and checkpoint.cacheable_length is None:
        network.set_attn_implementation(TREE_ATTENTION)
        if is_exact(TreePass):
            pack_dense_layers(network, lambda: is_exact(TreePass))
            return TreePass
        network.set_attn_implementation("eager")
    if not is_exact(CachedPass):
        return PlainPass
    # Some recurrent models start from nothing whenever they are given several tokens at once.
    takes_pieces = is_exact(partial(CachedPass, piece=max(2, len(tokens) // 2 - 1)))
    pack_dense_layers(network, lambda: is_exact(CachedPass))
    return CachedPass if takes_pieces else partial(CachedPass, piece=sys.maxsize)
