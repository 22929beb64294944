"""What the pass that wrote an answer leaves for the scores `rauq`, `probe` and `eigenscore`."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from llm_uq.arrays import Floats
from llm_uq.generation.pretrained.passes import Step
from llm_uq.methods.states import pack_states
from llm_uq.records import ModelInternals

# The layers that a probe may choose from, as shares of the decoder's depth.
_DEPTHS = (1 / 2, 2 / 3, 3 / 4)
# Of a wider model, so many coordinates are kept, evenly spread.
_WIDTH = 512
_ALPHA = {False: 0.2, True: 0.5}


class InternalsRecorder:
    """InternalsRecorder follows one answer, step by step."""

    def __init__(self) -> None:
        self._states: list[Tensor] = []
        self._attention: list[Tensor] = []

    def add(self, step: Step, row: int) -> None:
        """Keep what the model held at this step.

        Each state is scaled to a mean square of 1, as the next layer would, so that it fits float16.
        """
        layers = [max(round(share * len(step.states)), 1) - 1 for share in _DEPTHS]
        states = torch.stack([step.states[layer][row] for layer in layers]).float()
        width = states.shape[1]
        kept = torch.linspace(0, width - 1, min(width, _WIDTH)).round().long().to(states.device)
        self._states.append(torch.nn.functional.rms_norm(states, [width])[:, kept])
        if step.attention is not None:
            self._attention.append(step.attention[row].to(torch.float32, copy=True))

    def inside(self, logprobs: Sequence[float], is_instruct: bool, fingerprint: str) -> ModelInternals:
        """Sum up what was kept of the answer.

        A layer's vector joins its state before the first token to its mean over all the tokens.
        """
        states = torch.stack(self._states).cpu()
        value = None
        if len(self._attention) == len(logprobs):
            value = rauq(
                np.exp(logprobs), torch.stack(self._attention).cpu().double().numpy(), _ALPHA[is_instruct]
            )
        return ModelInternals(
            fingerprint, pack_states(torch.cat([states[0], states.mean(dim=0)], dim=1).numpy()), value
        )


def copy_middle_state(step: Step, row: int) -> Tensor:
    """Copy the row's hidden state halfway up the decoder."""
    return step.states[max(len(step.states) // 2, 1) - 1][row].clone()


def multiply_states(states: Sequence[Floats]) -> list[list[float]]:
    """Give each state's products with the earlier ones and itself: a Gram matrix, in a few numbers."""
    return [[float(state @ other) for other in states[: place + 1]] for place, state in enumerate(states)]


def rauq(chances: Floats, attention: Floats, alpha: float) -> float:
    """Return recurrent attention-based uncertainty (Vazhentsev et al. 2025, arXiv 2505.20045).

    `chances` are the tokens' probabilities p_j. `attention` is tokens x layers x heads: the weight a_j on
    the token before j, as j is written. In each layer of the middle third, the head with the largest mean
    a_j gives c_1 = p_1 and c_j = alpha p_j + (1 - alpha) a_j c_(j-1). The score is the largest
    1 - mean ln c_j of those layers.
    """
    depth = attention.shape[1]
    middle = attention[1:, depth // 3 : math.ceil(depth * 2 / 3) + 1]
    followed = middle[:, np.arange(middle.shape[1]), middle.sum(axis=0).argmax(axis=1)]
    confidences = [np.full(middle.shape[1], chances[0])]
    for chance, weights in zip(chances[1:], followed, strict=True):
        confidences.append(alpha * chance + (1 - alpha) * weights * confidences[-1])
    return float((1 - np.log(confidences).mean(axis=0)).max())
