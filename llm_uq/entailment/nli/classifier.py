"""Entailment from an NLI model: pairs are tokenised, sorted into batches, and turned into probabilities."""

import os
from collections.abc import Iterable, Sequence

import torch
from torch import Tensor

from llm_uq.entailment.entailer import Pair, Relation, Sentences, Support
from llm_uq.entailment.nli import checkpoint
from llm_uq.entailment.nli.encoding import Encoded, encode, encode_in_windows
from llm_uq.entailment.nli.pass_trials import Forward, choose_passes
from llm_uq.entailment.support.windows import over_windows
from llm_uq.errors import UsageError
from llm_uq.terminal import log

_BATCH_TOKENS = {"cpu": 1024, "cuda": 65_536, "mps": 8192}
# While a GPU works on so many pairs, the host tokenises the next ones.
_PAIRS_AT_ONCE = 4096
# The places of some pairs, and their logits.
_Batch = tuple[list[int], Tensor]


class NliEntailer:
    def __init__(
        self,
        name: str,
        *,
        revision: str | None = None,
        labels: Sequence[str] | None = None,
        device: str = "auto",
        half: bool | None = None,
        tuned: bool = True,
        batch_tokens: int | None = None,
    ) -> None:
        self._order = checkpoint.class_order(name, revision, labels)
        self._tokenizer, model = checkpoint.load(name, revision, device)
        positions = getattr(model.config, "max_position_embeddings", 512)
        # RoBERTa reserves two positions, which only its tokenizer's own limit would show.
        self._max_length = min(self._tokenizer.model_max_length, 512 if positions == 514 else positions)
        self._batch_tokens = batch_tokens or _BATCH_TOKENS.get(model.device.type, 8192)
        passes = choose_passes(name, model, self._tokenizer, self._max_length, tuned, half)
        self._forward, self._rough, self._tie = passes.exact, passes.rough, passes.tie
        self.is_tuned = passes.is_tuned
        self.is_rough = passes.rough is not None
        self._process = os.getpid()

    def classify(self, pairs: Sequence[Pair]) -> list[Relation | None]:
        encoded: list[Encoded] = []
        started: list[_Batch] = []
        for start in range(0, len(pairs), _PAIRS_AT_ONCE):
            encoded += encode(self._tokenizer, pairs[start : start + _PAIRS_AT_ONCE], self._max_length)
            started += self._start(self._rough or self._forward, encoded, range(start, len(encoded)))
        logits = self._gather(started)
        if self._rough and pairs:  # the likeliest class will be taken as a verdict, so near ties are redone
            lead = logits[:, self._order[0]] - logits[:, self._order[1:]].amax(dim=1)
            close = (~(lead.abs() > self._tie)).nonzero().flatten().tolist()
            logits[close] = self._gather(self._start(self._forward, encoded, close))
        rows = (p if len(p) == 3 else [p[0], 0.0, p[1]] for p in self._probabilities(logits))
        return [Relation(row, each.shortened) for row, each in zip(rows, encoded, strict=True)]

    def support(self, answers: Sequence[Sentences]) -> list[list[Support | None]]:
        pairs = list(dict.fromkeys(pair for sentences in answers for pair in sentences))
        split = encode_in_windows(self._tokenizer, pairs, self._max_length) if pairs else []
        encoded = [each for windows in split for each in windows.values()]
        started = self._start(self._rough or self._forward, encoded, range(len(encoded)))
        rows = iter(self._probabilities(self._gather(started)))
        found = {
            pair: over_windows(
                [
                    Support(p[0], p[2] if len(p) == 3 else None, *span, each.shortened)
                    for (span, each), p in zip(windows.items(), rows, strict=False)
                ]
            )
            for pair, windows in zip(pairs, split, strict=True)
        }
        return [[found[pair] for pair in sentences] for sentences in answers]

    def _probabilities(self, logits: Tensor) -> list[list[float]]:
        """Return a row per pair, entailment first."""
        if not logits.isfinite().all():
            raise UsageError("The entailment model gave NaN. Set 'half: false', or check its weights.")
        return logits.softmax(dim=-1)[:, self._order].tolist()

    def _start(self, forward: Forward, encoded: Sequence[Encoded], places: Iterable[int]) -> list[_Batch]:
        """Send some pairs to the device, in batches of like length, without waiting for their logits."""
        if os.getpid() != self._process:  # after a fork, OpenMP would wait for threads that are gone
            torch.set_num_threads(1)
        waiting = sorted(places, key=lambda index: -len(encoded[index].ids))
        started, start = [], 0
        while start < len(waiting):
            batch = waiting[start : start + max(1, self._batch_tokens // len(encoded[waiting[start]].ids))]
            try:
                started.append((batch, forward([encoded[index] for index in batch])))
            except (RuntimeError, MemoryError) as error:
                self._shrink_batch(error, [len(encoded[index].ids) for index in batch])
                continue
            start += len(batch)
        return started

    def _gather(self, started: Sequence[_Batch]) -> Tensor:
        """Read the batches' logits from the device at once, in the order of their places."""
        if not started:
            return torch.empty(0, len(self._order), dtype=torch.float64)
        order = torch.tensor([place for places, _ in started for place in places]).argsort()
        return torch.cat([logits for _, logits in started]).cpu().double()[order]

    def _shrink_batch(self, error: BaseException, lengths: list[int]) -> None:
        signs = ("out of memory", "allocate memory", "bad_alloc", "not enough memory", "alloc_failed")
        if not (isinstance(error, MemoryError) or any(sign in str(error).lower() for sign in signs)):
            raise error
        if len(lengths) == 1:
            raise UsageError(
                "The entailment model ran out of memory on a single pair. Free the device, or use "
                "--device cpu ('device' under 'entailment')."
            ) from None
        self._batch_tokens = sum(lengths) // 2
        torch.cuda.empty_cache()
        log.warning(f"Entailment ran out of memory. Its batches now hold {self._batch_tokens:,} tokens.")

    def close(self) -> None:
        del self._forward, self._rough
        torch.cuda.empty_cache()
