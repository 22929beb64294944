"""Draw one token, so that a seed gives the same one in any batch."""

import torch
from torch import Tensor


def draw(logprobs: Tensor, temperature: float, top_p: float | None, random: torch.Generator) -> int:
    """Return a token from the nucleus: the likeliest tokens that together reach `top_p`.

    Each token runs a race, in a time E / p with E exponential. The winner then has the distribution p (the
    Gumbel-max trick), and the winner among any subset has that subset's. So a winner outside the nucleus is
    struck out with all less likely tokens, and nothing is sorted. The batch moves p by rounding, which
    matters only in a dead heat. With a cumulative sum, it would move every boundary in the tail.
    """
    if temperature == 0:
        return int(logprobs.argmax())
    chances = ((logprobs - logprobs.max()) / max(temperature, 1e-30)).softmax(dim=0)
    uniform = torch.rand(len(chances), generator=random, device=random.device).to(chances.device)
    speeds = chances / -uniform.log()
    while True:
        winner = int(speeds.argmax())
        is_likelier = chances > chances[winner]
        if (top_p or 1) >= 1 or float((chances * is_likelier).sum()) < (top_p or 1):
            return winner
        speeds = torch.where(is_likelier, speeds, -1)
