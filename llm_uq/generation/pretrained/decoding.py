"""Write a batch of answers, token by token."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import torch

from llm_uq.arrays import Floats
from llm_uq.generation.choices import Choice, Token
from llm_uq.generation.pretrained.internals import InternalsRecorder, copy_middle_state
from llm_uq.generation.pretrained.loading import Checkpoint
from llm_uq.generation.pretrained.nucleus import draw
from llm_uq.generation.pretrained.passes import PlainPass, StartPass, Step
from llm_uq.generation.pretrained.tokenising import PromptTokeniser
from llm_uq.generation.protocol import Request


@dataclass(frozen=True, eq=False)
class AnswerOrder:
    """An order is one answer to write: one of a request's n, with its own seed."""

    request: Request
    prompt: tuple[int, ...]
    seed: int
    cap: int
    stops: Sequence[str]
    is_watched: bool


@dataclass(frozen=True)
class WrittenAnswer:
    """A finished answer, and the hidden state from which its last token was drawn."""

    choice: Choice
    last_state: Floats


@dataclass
class _Draft:
    order: AnswerOrder
    row: int
    random: torch.Generator
    watch: InternalsRecorder | None
    written: list[int] = field(default_factory=list)
    tokens: list[Token] = field(default_factory=list)


@dataclass(frozen=True)
class Decoder:
    checkpoint: Checkpoint
    wording: PromptTokeniser
    start_pass: StartPass
    is_instruct: bool

    def write(self, orders: Sequence[AnswerOrder]) -> dict[AnswerOrder, WrittenAnswer]:
        """Write the answers of a batch, token by token.

        Answers that are the same so far share a row, and one that is finished gives its row up.
        """
        rows = {prompt: row for row, prompt in enumerate(dict.fromkeys(order.prompt for order in orders))}
        start_pass = PlainPass if any(map(self.outgrows_cache, orders)) else self.start_pass
        run = start_pass(self.checkpoint, list(rows))
        finished = dict[AnswerOrder, WrittenAnswer]()
        drafts = [
            _Draft(
                order,
                rows[order.prompt],
                self._generator(order.seed),
                InternalsRecorder() if order.is_watched else None,
            )
            for order in orders
        ]
        while True:
            step = run.step()
            branches = dict[tuple[int, int], int]()
            for draft in drafts:
                self._add_token(draft, step)
                if choice := self._if_finished(draft):
                    finished[draft.order] = WrittenAnswer(choice, copy_middle_state(step, draft.row))
                else:
                    draft.row = branches.setdefault((draft.row, draft.written[-1]), len(branches))
            if not (drafts := [draft for draft in drafts if draft.order not in finished]):
                return finished
            run.extend([row for row, _ in branches], [token for _, token in branches])

    def outgrows_cache(self, order: AnswerOrder) -> bool:
        limit = self.checkpoint.cacheable_length
        return limit is not None and len(order.prompt) + order.cap > limit

    def _generator(self, seed: int) -> torch.Generator:
        device = self.checkpoint.network.device
        return torch.Generator(device if device.type == "cuda" else "cpu").manual_seed(seed % 2**63)

    def _add_token(self, draft: _Draft, step: Step) -> None:
        request = draft.order.request
        logprobs = step.logprobs(draft.row)
        if logprobs[0].isnan():  # softmax spreads one to all
            raise FloatingPointError("its probabilities are not numbers")
        token = draw(logprobs, request.temperature, request.top_p, draft.random)
        rivals = dict[str, float]()
        if request.rivals or request.logprobs > 1:
            values, likeliest = logprobs.topk(min(request.listed, len(logprobs)))
            for rival, value in zip(likeliest.tolist(), values.tolist(), strict=True):
                piece = self.wording.piece(rival)  # parts of characters all look alike
                rivals[f"token_id:{rival}" if piece in rivals else piece] = value
        draft.written.append(token)
        draft.tokens.append(Token(self.wording.piece(token), float(logprobs[token]), rivals))
        if draft.watch:
            draft.watch.add(step, draft.row)

    def _if_finished(self, draft: _Draft) -> Choice | None:
        """Return the answer if it has ended, and else None.

        As in vLLM, the token that ends an answer is listed, and is not in its text.
        """
        order, written = draft.order, draft.written
        has_ended, is_full = written[-1] in self.checkpoint.ends, len(written) >= order.cap
        if not (has_ended or is_full or order.stops):
            return None
        text = self.wording.text(written[:-1] if has_ended else written)
        if places := [text.index(stop) for stop in order.stops if stop in text]:
            text = text[: min(places)]
            has_ended = True
        if not (has_ended or is_full):
            return None
        logprobs = [token.logprob for token in draft.tokens]
        watch, fingerprint = draft.watch, self.checkpoint.fingerprint
        inside = watch.inside(logprobs, self.is_instruct, fingerprint) if watch else None
        return Choice(text, draft.tokens, cut_off=not has_ended, inside=inside)
