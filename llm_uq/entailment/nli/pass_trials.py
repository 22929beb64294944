"""Choose a model's forward passes at load. A faster one must first prove itself against the stock one."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import cycle, islice
from typing import Any

import torch
from torch import Tensor

from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.nli.deberta import TunedDeberta
from llm_uq.entailment.nli.encoding import Encoded, encode
from llm_uq.entailment.nli.padded_deberta import PaddedDeberta
from llm_uq.entailment.nli.probing import feed_forwards, needed_tokens
from llm_uq.entailment.nli.skipping_pass import FeedForward, SkippingPass, Tokens, stock_logits
from llm_uq.errors import excerpt
from llm_uq.networks.dense import has_bfloat16, twin
from llm_uq.terminal import log

Forward = Callable[[Sequence[Encoded]], Tensor]

# Entailment and its strongest rival are a near tie in bfloat16 if their logits are within so many times the
# error on the probes, or within this share of the logits' range, since a model is least steady where it is
# least sure.
_TIE_ERRORS, _TIE_SHARE = 4, 0.05
_TIMED_PAIRS = {False: 12, True: 512}
_CLEARLY, _NOISE_SECONDS = 1.1, 0.002
_PROBES = [
    Pair("Which planet is the largest?", "Jupiter is.", "It is Jupiter."),
    Pair("Which planet is the largest?", "It is Jupiter.", "Jupiter is."),
    Pair("How many legs has an insect?", "Six.", "An insect has eight legs, like a spider."),
    # Long enough to reach logarithmic position buckets, and to outrun a window of local attention.
    Pair("What did the surveyor find? ", " ".join(f"Field {n} was dry." for n in range(32)), "It was wet."),
]


@dataclass(frozen=True)
class Passes:
    """A model's forward passes.

    `rough` is in 16 bits. Pairs whose logits it leaves within `tie` of each other need `exact`.
    """

    exact: Forward
    is_tuned: bool
    rough: Forward | None = None
    tie: float = 0.0


def choose_passes(
    name: str, model: Any, tokenizer: Any, max_length: int, tuned: bool, half: bool | None
) -> Passes:
    """Return the fastest passes that give the stock pass's results. A tuned one keeps no hold on `model`.

    With `half` unset, 16 bits are used wherever they are faster.
    """
    narrow = None if half is False else narrow_type(model.device)
    if half and narrow is None:
        log.warning(f"{name} runs in float32, not in bfloat16, since this processor lacks its instructions.")
    trial = _Trial(name, model, tokenizer, max_length)
    exact = trial.tuned(standby=narrow is not None) if tuned else None
    passes = Passes(exact or partial(stock_logits, model, tokenizer), is_tuned=exact is not None)
    return trial.with_narrow_type(passes, narrow, is_wanted=bool(half)) if narrow else passes


def narrow_type(device: torch.device) -> torch.dtype | None:
    """Give the type of 16 bits for which the device has instructions, if there is one."""
    if device.type == "cuda":
        return torch.bfloat16 if torch.cuda.get_device_capability(device)[0] >= 8 else torch.float16
    return torch.bfloat16 if device.type == "cpu" and has_bfloat16() else None


def pads_batches(device: torch.device) -> bool:
    """Say whether the device is one on which the number of kernels counts for more than their work."""
    return device.type != "cpu"


class _Trial:
    def __init__(self, name: str, model: Any, tokenizer: Any, max_length: int) -> None:
        self._name, self._model, self._tokenizer, self._max_length = name, model, tokenizer, max_length
        self._probes = encode(tokenizer, _PROBES, max_length)

    @cached_property
    def _expected(self) -> Tensor:
        """Compute the stock pass's logits for the probes.

        One probe at a time, so that no padding is in it.
        """
        found = [stock_logits(self._model, self._tokenizer, [probe]) for probe in self._probes]
        return torch.cat(found).cpu().double()

    @cached_property
    def _needed(self) -> dict[str, Tokens]:
        return needed_tokens(self._model, self._tokenizer, self._probes[0])

    @cached_property
    def _blocks(self) -> list[FeedForward]:
        return feed_forwards(self._model, self._tokenizer, self._probes[0])

    def _built(self, dtype: torch.dtype, standby: bool = False) -> Forward:
        if TunedDeberta.supports(self._model):
            model = twin(self._model, dtype, dense=True, standby=standby)
            kind = PaddedDeberta if pads_batches(model.device) else TunedDeberta
            return kind(self._model, model, self._max_length).logits
        needed, blocks = self._needed, self._blocks
        model = twin(self._model, dtype, dense=True, standby=standby)
        return SkippingPass(model, self._tokenizer, needed, blocks).logits

    def _is_slower(self, forward: Forward, rival: Forward) -> bool:
        """Say whether a pass clearly loses to its rival, on a batch of the size that the device likes."""
        count = _TIMED_PAIRS[pads_batches(self._model.device)]
        batch = sorted(islice(cycle(self._probes[:-1]), count), key=lambda pair: len(pair.ids))

        def seconds(timed: Forward) -> float:
            start = time.perf_counter()
            timed(batch).cpu()
            return time.perf_counter() - start

        ours, theirs = (min(seconds(each), seconds(each)) for each in (forward, rival))
        return ours > _CLEARLY * theirs + _NOISE_SECONDS

    def tuned(self, standby: bool) -> Forward | None:
        tolerance = 1e-4
        try:
            # Log-probabilities show a difference that a saturated softmax would hide.
            stock = self._expected.log_softmax(dim=-1)
            forward = self._built(self._model.dtype, standby)
            ours = forward(self._probes).cpu().double().log_softmax(dim=-1)
            if torch.allclose(ours, stock, atol=tolerance, rtol=tolerance):
                # On a CPU it only leaves work out. On a GPU, leaving work out can cost more than it saves.
                plain = partial(stock_logits, self._model, self._tokenizer)
                return (
                    None if pads_batches(self._model.device) and self._is_slower(forward, plain) else forward
                )
            problem = f"differs from the stock one by {float((ours - stock).abs().max()):.1e}"
        except Exception as error:  # a model, or a later transformers, may use its layers in another way
            problem = f"failed ({excerpt(error, 100)})"
        log.warning(f"On {self._name}, the tuned forward pass {problem}. The slower stock pass is used.")
        return None

    def with_narrow_type(self, passes: Passes, dtype: torch.dtype, is_wanted: bool) -> Passes:
        """Add a pass in 16 bits if it is near enough to the exact one, and faster or `is_wanted` anyway."""
        try:
            exact = self._expected
            rough = (
                self._built(dtype)
                if passes.is_tuned
                else partial(stock_logits, twin(self._model, dtype, dense=False), self._tokenizer)
            )
            error = float((rough(self._probes).cpu().double() - exact).abs().max())
            spread = float(exact.max() - exact.min())
            problem = f"it moves the logits by {error:.1e}"
            if error <= 0.1 * max(spread, 1):
                if is_wanted or not self._is_slower(rough, passes.exact):
                    return Passes(
                        passes.exact, passes.is_tuned, rough, max(_TIE_ERRORS * error, _TIE_SHARE * spread)
                    )
                problem = "that is slower here"
        except Exception as error:
            problem = f"it failed: {excerpt(error, 100)}"
        (log.warning if is_wanted else log.info)(
            f"{self._name} runs in float32, not in 16 bits, since {problem}."
        )
        return passes
