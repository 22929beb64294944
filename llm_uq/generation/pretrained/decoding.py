"""Write a batch of answers, token by token."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, islice

import torch
from torch import Tensor

from llm_uq.arrays import Floats
from llm_uq.generation.choices import Choice, Token
from llm_uq.generation.pretrained.internals import InternalsRecorder, copy_middle_state
from llm_uq.generation.pretrained.loading import Checkpoint
from llm_uq.generation.pretrained.nucleus import draw
from llm_uq.generation.pretrained.passes import PlainPass, StartPass, Step
from llm_uq.generation.pretrained.tokenising import PromptTokeniser
from llm_uq.generation.protocol import Request

# On a CPU, all rows at once would take memory that is slow to map.
_ROWS_AT_ONCE = {"cpu": 4}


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
        finished = list[tuple[_Draft, Choice, Tensor]]()
        drafts = [
            _Draft(
                order,
                rows[order.prompt],
                self._generator(order.seed),
                InternalsRecorder() if order.is_watched else None,
            )
            for order in orders
        ]
        while drafts:
            step = run.step()
            self._add_tokens(drafts, step)
            branches, going_on = dict[tuple[int, int], int](), []
            for draft in drafts:
                if choice := self._if_finished(draft):
                    finished.append((draft, choice, copy_middle_state(step, draft.row)))
                else:
                    draft.row = branches.setdefault((draft.row, draft.written[-1]), len(branches))
                    going_on.append(draft)
            if drafts := going_on:
                run.extend([row for row, _ in branches], [token for _, token in branches])
        states = torch.stack([state for _, _, state in finished]).cpu().double()
        centred = (states - states.mean(dim=1, keepdim=True)).numpy()
        return {
            draft.order: WrittenAnswer(self._with_internals(draft, choice), state)
            for (draft, choice, _), state in zip(finished, centred, strict=True)
        }

    def outgrows_cache(self, order: AnswerOrder) -> bool:
        limit = self.checkpoint.cacheable_length
        return limit is not None and len(order.prompt) + order.cap > limit

    def _generator(self, seed: int) -> torch.Generator:
        device = self.checkpoint.network.device
        return torch.Generator(device if device.type == "cuda" else "cpu").manual_seed(seed % 2**63)

    def _add_tokens(self, drafts: Sequence[_Draft], step: Step) -> None:
        """Draw each draft's next token on the device, and read them all from it at once."""
        by_settings = defaultdict(list)
        for draft in drafts:
            by_settings[draft.order.request.temperature, draft.order.request.top_p].append(draft)
        size = _ROWS_AT_ONCE.get(step.logits.device.type, len(drafts))
        groups = [alike[i : i + size] for alike in by_settings.values() for i in range(0, len(alike), size)]
        listed = min(max(_rivals_wanted(draft.order.request) for draft in drafts), step.logits.shape[1])
        drawn = torch.cat([_draw_group(group, step, listed) for group in groups]).tolist()
        for draft, (token, logprob, *likeliest) in zip(chain(*groups), drawn, strict=True):
            if math.isnan(logprob):  # softmax spreads one to all
                raise FloatingPointError("its probabilities are not numbers")
            rivals = dict[str, float]()
            pairs = zip(map(int, likeliest[:listed]), likeliest[listed:], strict=True)
            for rival, value in islice(pairs, _rivals_wanted(draft.order.request)):
                piece = self.wording.piece(rival)  # parts of characters all look alike
                rivals[f"token_id:{rival}" if piece in rivals else piece] = value
            draft.written.append(int(token))
            draft.tokens.append(Token(self.wording.piece(int(token)), logprob, rivals))
            if draft.watch:
                draft.watch.add(step, draft.row)

    def _with_internals(self, draft: _Draft, choice: Choice) -> Choice:
        if draft.watch is None:
            return choice
        logprobs = [token.logprob for token in draft.tokens]
        return replace(
            choice, inside=draft.watch.inside(logprobs, self.is_instruct, self.checkpoint.fingerprint)
        )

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
        return Choice(text, draft.tokens, cut_off=not has_ended)


def _rivals_wanted(request: Request) -> int:
    return request.listed if request.rivals or request.logprobs > 1 else 0


def _draw_group(drafts: Sequence[_Draft], step: Step, listed: int) -> Tensor:
    """Give a row for each draft: its token, that token's log-prob, the likeliest tokens and their log-probs.

    The drafts have one temperature and top_p. A token's number is exact in float32.
    """
    request = drafts[0].order.request
    logprobs = step.logits[[draft.row for draft in drafts]].log_softmax(dim=1, dtype=torch.float32)
    tokens = draw(logprobs, request.temperature, request.top_p, [draft.random for draft in drafts])[:, None]
    values, likeliest = logprobs.topk(listed)
    return torch.cat([tokens.float(), logprobs.gather(1, tokens), likeliest.float(), values], dim=1)
