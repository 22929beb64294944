"""Draw a token for each of many answers at once, so that a seed gives the same one in any batch."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def draw(
    logprobs: Tensor, temperature: float, top_p: float | None, randoms: Sequence[torch.Generator]
) -> Tensor:
    """Return a token for each row, from its nucleus: the likeliest tokens that together reach `top_p`.

    Each token runs a race, in a time E / p with E exponential. The winner then has the distribution p (the
    Gumbel-max trick), and the winner among any subset has that subset's. The batch moves p by rounding, which
    matters only in a dead heat or at the nucleus's edge. Nothing is read from the device.
    """
    if temperature == 0:
        return logprobs.argmax(dim=1)
    chances = ((logprobs - logprobs.amax(dim=1, keepdim=True)) / max(temperature, 1e-30)).softmax(dim=1)
    uniform = torch.stack(
        [torch.rand(chances.shape[1], generator=each, device=each.device) for each in randoms]
    )
    speeds = chances / -uniform.to(chances.device).log()
    if (top_p or 1) < 1:
        falling = _sorted(chances).flip(1)
        last = (falling.cumsum(dim=1)[:, :-1] < (top_p or 1)).sum(dim=1, keepdim=True)
        speeds = speeds.masked_fill_(chances < falling.gather(1, last), -1)
    return speeds.argmax(dim=1)


def _sorted(rows: Tensor) -> Tensor:
    """Sort each row. On a CPU, numpy does that many times as fast as torch."""
    return torch.from_numpy(np.sort(rows.numpy())) if rows.device.type == "cpu" else rows.sort().values
