"""What a server takes in a request, and the rewordings to try when it refuses one."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from llm_uq.generation.model import Model
from llm_uq.generation.protocol import UNCAPPED, Request
from llm_uq.generation.templates import apply_template

# Unset, these come from the model's generation_config.json or the server's own defaults.
NEUTRAL = {"top_k": -1, "min_p": 0.0, "repetition_penalty": 1.0, "repeat_penalty": 1.0}
NEUTRAL |= {"presence_penalty": 0.0, "frequency_penalty": 0.0}
# For these, what a server has accepted says nothing of a larger number.
COUNTS = ("n", "top_logprobs", "logprobs")
_FEW_RIVALS = 5
Body = dict[str, Any]

# Without a cap, a server would end the continuation of plain text after 16 tokens.
_PLAIN_TEXT_CAP = 1_024


@dataclass(frozen=True)
class Dialect:
    refused: frozenset[str] = frozenset()
    cap_field: str = "max_tokens"
    no_top_k: int = -1  # SGLang and older vLLM want -1; some servers take only 0
    most_choices: int = 10_000
    most_rivals: int = 10_000
    # A model that takes no temperature samples at 1, so a request for that can go without.
    implies_temperature: float | None = None
    # A base model has no chat template. It can still continue a prompt that says where to stop.
    has_chat: bool = True

    def body(self, model: Model, request: Request) -> Body:
        cap = None if request.max_tokens == UNCAPPED else request.max_tokens
        neutral = {} if request.is_logged else NEUTRAL | {"top_k": self.no_top_k}
        body: Body = {
            "model": model.name,
            "temperature": None if request.temperature == self.implies_temperature else request.temperature,
            "top_p": request.top_p,
            self.cap_field: cap,
            "seed": request.seed,
            "stop": list(request.stop) or None,
            **{name: value for name, value in neutral.items() if name not in request.extra},
            "n": n if (n := min(request.n, self.most_choices)) > 1 else None,
        }
        left_out = self.refused.union(model.omit)
        rivals = 0 if "logprobs" in left_out else min(request.listed, self.most_rivals)
        if request.route == "responses":
            body |= {self.cap_field: None, "max_output_tokens": cap, "n": None}
            body |= {"include": ["message.output_text.logprobs"], "top_logprobs": rivals} if rivals else {}
        elif request.route == "completions" and not request.is_logged:
            body["logprobs"] = rivals or None
        elif (prompt := apply_template(model, request) or self._as_plain_text(request)) is None:
            body["messages"] = request.messages
            # llama.cpp lists 20 rivals per token unless told, and no log-probs at all for 0.
            body |= {"logprobs": True, "top_logprobs": rivals} if rivals else {}
        else:
            body |= {"prompt": prompt, "logprobs": rivals or None, self.cap_field: cap or _PLAIN_TEXT_CAP}
        sent = {k: v for k, v in body.items() if k not in left_out and v is not None}
        return {**request.extra, **request.answer_format, **sent, **model.extra_body}

    def _as_plain_text(self, request: Request) -> str | None:
        return (
            request.prompt if isinstance(request.prompt, str) and request.stop and not self.has_chat else None
        )

    def without(self, *fields: str) -> "Dialect":
        return replace(self, refused=self.refused.union(fields))


Step = Callable[[Dialect], Dialect]


@dataclass(frozen=True)
class Rewording:
    """A rewording is one change to a request. `named` is True if the refusal speaks of its field."""

    step: Step
    named: bool
    harmless: bool = False


def list_rewordings(body: Body, accepted: Mapping[str, int], refusal: str) -> list[Rewording]:
    """List changes to the fields that the server has not yet accepted, the least costly first."""
    doubted = {k for k, v in body.items() if k not in accepted or (k in COUNTS and int(v) > accepted[k])}
    found: list[Rewording] = []

    def offer(
        field: str, pattern: str, step: Step, harmless: bool = False, only_if_named: bool = False
    ) -> None:
        named = re.search(pattern.replace("_", "[ _-]?"), refusal, re.IGNORECASE) is not None
        if field in doubted and (named or not only_if_named):
            found.append(Rewording(step, named, harmless))

    def limit_below(number: int) -> int | None:
        return max(
            (n for n in map(int, re.findall(r"(?<![\w.])\d{1,3}\b", refusal)) if 1 < n < number), default=None
        )

    def offer_if_named(field: str, pattern: str, **changes: Any) -> None:
        offer(field, pattern, lambda dialect: replace(dialect, **changes), only_if_named=True)

    if "stop" in body:
        offer_if_named("messages", r"chat_template", has_chat=False)
    offer_if_named("max_tokens", r"\bmax_tokens", cap_field="max_completion_tokens")
    # A server may take top_p alone, and refuse it beside a temperature. That is then the one to keep.
    if "top_p" in body and re.search(r"(?i)\btop[ _-]?p\b", refusal):
        found.append(Rewording(_dropping("top_p"), named=True))
    if body.get("temperature") == 1:
        offer_if_named("temperature", r"\btemperature\b", implies_temperature=1)
    if body.get("top_k"):
        offer_if_named("top_k", r"(?s)top_k.*(-1|>= ?0|negative|between)", no_top_k=0)
    for field in NEUTRAL:
        offer(field, rf"\b{field}\b", _dropping(field), only_if_named=True)
    about_n = r"(?<![\w\\'’])n(?![\w/’])|'n'|choice|candidate|completions per"
    if most := limit_below(body.get("n", 1)):
        offer_if_named("n", about_n, most_choices=most)
    offer("n", about_n, _dropping("n"), harmless=True)
    if neutral := sorted(doubted & NEUTRAL.keys()):
        offer(neutral[0], "(?!)", _dropping(*neutral), harmless=True)
    count = "top_logprobs" if "messages" in body or "input" in body else "logprobs"
    rivals = body.get(count, 0)
    if rivals > 1:
        fewer = limit_below(rivals) or (_FEW_RIVALS if rivals > _FEW_RIVALS else 1)
        offer(count, "log_prob", lambda dialect: replace(dialect, most_rivals=fewer))
    offer("top_logprobs", "top_log_prob", _dropping("top_logprobs"), only_if_named=True)
    offer("seed", r"\bseed", _dropping("seed"))
    offer("top_p", r"\btop_p\b", _dropping("top_p"))
    offer("logprobs", "log_prob", _dropping("logprobs"))
    offer("include", r"log_prob|\binclude\b", _dropping("logprobs"))
    return found


def _dropping(*fields: str) -> Step:
    return lambda dialect: dialect.without(*fields)
