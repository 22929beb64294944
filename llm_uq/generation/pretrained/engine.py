"""The transformers backend: a checkpoint in this process, which answers requests in batches."""

import gc
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby

import torch

from llm_uq.errors import UsageError, excerpt
from llm_uq.generation.choices import EngineReply
from llm_uq.generation.model import Model
from llm_uq.generation.pretrained.decoding import AnswerOrder, Decoder, WrittenAnswer
from llm_uq.generation.pretrained.engine_options import Engine, Extras
from llm_uq.generation.pretrained.internals import multiply_states
from llm_uq.generation.pretrained.loading import load
from llm_uq.generation.pretrained.passes import PlainPass
from llm_uq.generation.pretrained.tokenising import PromptTokeniser
from llm_uq.generation.pretrained.tree import TreePass
from llm_uq.generation.pretrained.tuning import choose_pass
from llm_uq.generation.protocol import UNCAPPED, RefusedError, Reply, Request, RequestError
from llm_uq.terminal import log, warn_once

_TRIAL = Request("Which of the world's rivers is the longest?", 0, None, 1, 0, route="completions")
# Where neither a request nor the model sets a limit.
_LONGEST_ANSWER = 2_048
# A batch has room for every answer to reach its cap, and few answers come near that one. So those with no
# cap are first given these, in larger batches. One that needs more is written again, from the same seed.
_TRIAL_CAPS = (128, 512)
# A prompt joins a batch only if no more than this share of the batch's prompts is then padding.
_MOST_PADDING = 0.2

Written = dict[AnswerOrder, WrittenAnswer | RequestError]


class TransformersEngine:
    def __init__(self, model: Model) -> None:
        engine = Engine.model_validate(model.engine)
        self._extras = Extras.model_validate(model.extra_body)
        self._title, self._batch_tokens = model.title, engine.batch_tokens
        checkpoint = load(model.name, model.revision, engine)
        wording = PromptTokeniser(model, checkpoint.tokenizer, self._extras)
        try:
            with torch.inference_mode():
                start_pass = choose_pass(checkpoint, wording.tokens(_TRIAL))
        except Exception as error:
            raise UsageError(f"{model.name} loads, but does not run: {excerpt(error, 200)}") from None
        if start_pass is PlainPass:
            log.warning(
                f"{model.title} goes wrong with padding or a cache, so it runs without: right, but slow."
            )
        is_instruct = bool(checkpoint.tokenizer.chat_template) if engine.instruct is None else engine.instruct
        self._decoder = Decoder(checkpoint, wording, start_pass, is_instruct)
        self._is_tree = start_pass is TreePass

    def generate(
        self, requests: Sequence[Request], seconds: float = math.inf
    ) -> list[Reply | RequestError | None]:
        """Answer the requests. After `seconds` no further batch is begun, and those left over have None."""
        until = time.monotonic() + seconds
        return [
            found.as_reply(request) if isinstance(found, EngineReply) else found
            for request, found in zip(requests, self._write_until(requests, until), strict=True)
        ]

    def write(self, requests: Sequence[Request]) -> list[EngineReply | RequestError]:
        """Write each request's choices, or give its error.

        What one request cannot do fails that one alone.
        """
        return [each for each in self._write_until(requests, math.inf) if each is not None]

    def _write_until(
        self, requests: Sequence[Request], until: float
    ) -> list[EngineReply | RequestError | None]:
        ordered = list(map(self._orders, requests))
        found: Written = {}
        for written in self._in_batches([o for each in ordered if isinstance(each, list) for o in each]):
            found |= written
            if time.monotonic() > until:
                break

        def outcome(orders: list[AnswerOrder]) -> EngineReply | RequestError | None:
            if orders[0] not in found:
                return None
            written = []
            for each in (found[order] for order in orders):
                if isinstance(each, RequestError):
                    return each
                written.append(each)
            products = multiply_states([each.last_state for each in written])
            choices = [
                replace(each.choice, state_products=row if len(written) > 1 else None)
                for each, row in zip(written, products, strict=True)
            ]
            return EngineReply(choices, len(orders[0].prompt))

        return [outcome(each) if isinstance(each, list) else each for each in ordered]

    def _in_batches(
        self, orders: Sequence[AnswerOrder], caps: Sequence[int] = _TRIAL_CAPS
    ) -> Iterator[Written]:
        """Write the orders, and yield each batch when it is whole.

        One with no cap of its own tries `caps`.
        """
        meant = {_under_trial_cap(order, caps): order for order in orders}
        too_long = list(filter(self._decoder.outgrows_cache, meant))
        if too_long:
            limit = self._decoder.checkpoint.cacheable_length
            warn_once(
                f"{self._title} changes its rotary frequencies past {limit:,} tokens, so longer answers run "
                "without a cache: right, but very slow. vLLM is fast there."
            )
        others = [order for order in meant if not self._decoder.outgrows_cache(order)]
        for batch in chain(self._batches(others), self._batches(too_long)):
            written = self._written(batch)
            unfinished = [
                meant[tried]
                for tried, answer in written.items()
                if isinstance(answer, WrittenAnswer)
                and answer.choice.cut_off
                and tried.cap < meant[tried].cap
            ]
            whole = {meant[tried]: answer for tried, answer in written.items()}
            for longer in self._in_batches(unfinished, caps[1:]) if unfinished else ():
                whole |= longer
            yield whole

    def _orders(self, request: Request) -> list[AnswerOrder] | RequestError:
        if request.answer_format:
            return RefusedError("tools and a response_format need a server, such as vLLM's, not transformers")
        if fields := request.fields_for_a_server:
            return RefusedError(f"the logged request's {fields} would need a server, such as vLLM's")
        try:
            prompt = tuple(self._decoder.wording.tokens(request))
            cap = self._cap(len(prompt), request.max_tokens)
        except RequestError as error:
            return error
        stops = [*self._extras.stop, *request.stop]
        return [
            AnswerOrder(request, prompt, request.seed + number, cap, stops, request.is_judged and number == 0)
            for number in range(request.n)
        ]

    def _cap(self, length: int, wanted: int) -> int:
        """Return how many tokens an answer may have after a prompt of this length. No prompt is ever cut."""
        checkpoint = self._decoder.checkpoint
        limit = checkpoint.max_length or UNCAPPED
        room = limit - length if checkpoint.start is None else limit  # an encoder has positions of its own
        cap = max(min(room, _LONGEST_ANSWER), 1) if wanted == UNCAPPED else wanted
        if length == 0:
            raise RequestError("the prompt is empty")
        if length > limit or cap > room:
            raise RequestError(
                f"the prompt has {length:,} tokens and the answer up to {cap:,}, but the model's context "
                f"holds {limit:,}. Shorten either, or if the model can take more, set its engine's max_length"
            )
        return cap

    def _batches(self, orders: Sequence[AnswerOrder]) -> Iterator[list[AnswerOrder]]:
        """Split the orders into batches.

        Prompts of like length go together, and a prompt's answers stay together as far as they fit.
        """
        batch: list[AnswerOrder] = []
        by_length = sorted(orders, key=lambda order: (-len(order.prompt), order.prompt))
        for _, together in groupby(by_length, key=lambda order: order.prompt):
            alike = list(together)
            is_uneven = not self._is_tree and _padding(batch + alike) > _MOST_PADDING
            if batch and (is_uneven or self._is_too_large(batch + alike)):
                yield batch
                batch = []
            batch += alike
        if batch:
            yield batch

    def _is_too_large(self, batch: Sequence[AnswerOrder]) -> bool:
        return len(batch) > 1 and self._most_tokens(batch) > self._batch_tokens

    def _most_tokens(self, batch: Sequence[AnswerOrder]) -> int:
        """Count the tokens that the batch holds if every answer reaches its cap."""
        if self._is_tree:
            return sum(map(len, {order.prompt for order in batch})) + sum(order.cap for order in batch)
        return len(batch) * (max(len(order.prompt) for order in batch) + max(order.cap for order in batch))

    def _written(self, batch: list[AnswerOrder]) -> Written:
        """Write a batch's answers.

        A batch that does not fit, or that fails, is halved until the fault is one answer's.
        """
        if not self._is_too_large(batch):
            try:
                with torch.inference_mode():
                    return dict(self._decoder.write(batch))
            except Exception as error:  # a model's own code raises what it likes
                said = excerpt(error, 200) or type(error).__name__
                lacks_memory = isinstance(error, MemoryError) or "memory" in str(error).lower()
            _free_memory()  # only now, when the error no longer holds the batch's tensors
            if len(batch) == 1:
                return {batch[0]: RequestError(f"{self._title} failed on this prompt: {said}")}
            if lacks_memory:
                self._batch_tokens = self._most_tokens(batch) // 2
                log.warning(f"A batch did not fit in memory, so batch_tokens is now {self._batch_tokens:,}.")
        middle = len(batch) // 2
        return self._written(batch[:middle]) | self._written(batch[middle:])

    def close(self) -> None:
        del self._decoder
        _free_memory()


def _under_trial_cap(order: AnswerOrder, caps: Sequence[int]) -> AnswerOrder:
    return replace(order, cap=min([order.cap, *caps])) if order.request.max_tokens == UNCAPPED else order


def _padding(batch: Sequence[AnswerOrder]) -> float:
    lengths = [len(order.prompt) for order in batch]
    return 1 - sum(lengths) / (len(lengths) * max(lengths))


def _free_memory() -> None:
    gc.collect()
    torch.cuda.empty_cache()
