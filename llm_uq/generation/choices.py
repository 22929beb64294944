"""Turn a model's raw output into an answer: no reasoning, no gaps in the log-probs, and within the cap."""

import json
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Literal

from llm_uq.errors import excerpt
from llm_uq.generation.protocol import UNCAPPED, Reply, Request, RequestError
from llm_uq.generation.responses import as_chat_reply
from llm_uq.generation.spending import counts_reasoning, read_usage, shares_of
from llm_uq.limits import MAX_TOP_LOGPROBS
from llm_uq.methods.states import unpack_states
from llm_uq.records import Answer, ModelInternals, clean_text, usable_logprobs, whole_characters
from llm_uq.text.endings import end_token_at
from llm_uq.text.reasoning import answer_in, answer_start, opens_unseen

_LONGEST_NAME = 500
_EMPTY_TAGS = len("<think>\n\n</think>\n\n")
_FILTERED = ("content_filter", "safety", "recitation")
_CUT_OFF = ("length", "model_length", "max_tokens", *_FILTERED)


@dataclass(frozen=True)
class Token:
    text: str
    logprob: Any
    rivals: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Choice:
    text: str
    tokens: Sequence[Token]
    cut_off: bool
    # Whether the server moved reasoning out of the text. Its tokens may still be listed.
    reasoned: bool = False
    withheld: Literal["filter", "refusal", "tool"] | None = None
    inside: ModelInternals | None = None
    state_products: Sequence[float] | None = None
    # The characters of the reasoning that the server moved.
    reasoning_length: int = 0
    spent_tokens: float | None = None
    # Whether the usage counted reasoning for it.
    is_billed_for_reasoning: bool = False

    @cached_property
    def spelled(self) -> str:
        """Return what its tokens spell.

        Unlike `text`, that has special tokens, and perhaps moved reasoning.
        """
        return "".join(token.text for token in self.tokens)

    @property
    def shows_reasoning(self) -> bool:
        """Say whether finished reasoning came with it, in its text or beside that."""
        return self.reasoned or bool(answer_start(self.text))


@dataclass(frozen=True)
class EngineReply:
    """A request's choices, as an engine in this process wrote them."""

    choices: Sequence[Choice]
    prompt_tokens: int

    @property
    def completion_tokens(self) -> int:
        return sum(len(choice.tokens) for choice in self.choices)

    def as_reply(self, request: Request) -> Reply:
        answers = to_answers(with_spending(self.choices, self.completion_tokens), request)
        return Reply(answers, self.prompt_tokens, self.completion_tokens)


def read_reply(body: Any, request: Request) -> Reply:
    """Read the body of a reply on any route."""
    if isinstance(body, list) and len(body) == 1:  # as some serverless workers wrap it
        body = body[0]
    if request.route == "responses":
        body = as_chat_reply(body, request.max_tokens)
    if not isinstance(body, dict) or body.get("error") or not body.get("choices"):
        found = body.get("error") or body if isinstance(body, dict) else body
        raise RequestError(f"the server's reply has no answer: {found}")
    try:
        listed = sorted(body["choices"], key=lambda choice: choice.get("index") or 0)[: request.n]
        choices = [read_choice(choice) for choice in listed]
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise RequestError(f"the server's reply is not in OpenAI's format ({excerpt(repr(error))})") from None
    prompt, completion = read_usage(body)
    if completion is not None:  # llama.cpp counts one choice of the n
        completion = max(completion, sum(len(choice.tokens) for choice in choices))
    choices = with_spending(choices, completion, counts_reasoning(body))
    fingerprint = body.get("system_fingerprint")
    return Reply(to_answers(choices, request), prompt, completion, _short_text(fingerprint))


def with_spending(choices: Sequence[Choice], total: int | None, is_reasoned: bool = False) -> list[Choice]:
    """Give each choice its share of the `total` tokens that their request took."""
    if not (total and choices):
        return list(choices)
    sizes = [len(choice.tokens) for choice in choices]
    if sum(sizes) != total:
        sizes = [len(choice.text) + choice.reasoning_length for choice in choices]
    shares = shares_of(total, sizes, is_hidden=total > sum(sizes))
    return [
        replace(choice, spent_tokens=share, is_billed_for_reasoning=is_reasoned)
        for choice, share in zip(choices, shares, strict=True)
    ]


def read_reported_model(body: Any) -> str | None:
    """Give the name of the model that a reply says it is from, if it names one."""
    return _short_text(body.get("model")) if isinstance(body, dict) else None


def _short_text(value: Any) -> str | None:
    return clean_text(value)[:_LONGEST_NAME] or None if isinstance(value, str) else None


def read_given(replies: Sequence[dict[str, Any]]) -> list[Answer]:
    """Read completions, choices or messages that someone else asked for, under a cap that is unknown."""
    read = []
    for reply in replies:
        listed = reply.get("choices", [reply])
        choices = [read_choice({"message": choice} if "role" in choice else choice) for choice in listed]
        read += with_spending(choices, read_usage(reply)[1], counts_reasoning(reply))
    return to_answers(read, Request("", 0, 1, UNCAPPED, 0, rivals=MAX_TOP_LOGPROBS))


def as_choice(answer: Answer) -> dict[str, Any]:
    """Return the answer in OpenAI's format, from which `read_given` gets it back."""
    message: dict[str, Any] = {"role": "assistant", "content": answer.text}
    if answer.withheld == "tool":
        message |= {"content": None, "tool_calls": [{"function": call} for call in json.loads(answer.text)]}
    if answer.withheld == "refusal":
        message |= {"content": None, "refusal": answer.text}
    reason = _FILTERED[0] if answer.withheld == "filter" else _CUT_OFF[0] if answer.cut_off else "stop"
    listed: dict[str, Any] = {"token_logprobs": answer.logprobs}
    if answer.tokens:
        listed["tokens"] = answer.tokens
    if answer.rivals and len(answer.rivals) == len(answer.logprobs or ()):
        # Where their texts are unknown, their ranks keep them apart.
        texts = answer.rival_tokens or [list(map(str, range(len(each)))) for each in answer.rivals]
        places = zip(texts, answer.rivals, strict=True)
        listed["top_logprobs"] = [dict(zip(*place, strict=True)) for place in places]
    choice = {"message": message, "finish_reason": reason, "logprobs": listed if answer.logprobs else None}
    spending = {"spent_tokens": answer.spent_tokens, "has_thought": answer.has_thought}
    return choice | write_internals(answer) | {name: value for name, value in spending.items() if value}


def write_internals(answer: Answer | Choice) -> dict[str, Any]:
    """Give the keys that we add to a choice, for what the model held as it wrote."""
    found = {"inside": answer.inside and asdict(answer.inside), "state_products": answer.state_products}
    return {name: value for name, value in found.items() if value}


def read_choice(choice: dict[str, Any]) -> Choice:
    """Read a choice in OpenAI's format, with the keys that `as_choice` adds."""
    message = choice.get("message") or {}
    reasoning = message.get("reasoning_content") or message.get("reasoning")
    return replace(
        _read_what_is_said(choice),
        reasoning_length=len(reasoning) if isinstance(reasoning, str) else 0,
        spent_tokens=float(choice.get("spent_tokens") or 0) or None,
        is_billed_for_reasoning=bool(choice.get("has_thought")),
    )


def _read_what_is_said(choice: dict[str, Any]) -> Choice:
    reason = str(choice.get("finish_reason") or choice.get("stop_reason")).lower()
    if reason in ("error", "abort"):
        raise RequestError("the server broke off its answer")
    cut_off = reason.startswith(_CUT_OFF)
    # Gemini leaves the message out if the cap was spent on reasoning.
    message = choice.get("message") or {"content": choice.get("text") if cut_off else choice["text"]}
    text = read_content(message.get("content"))
    listed = choice.get("logprobs") or {}
    if "token_logprobs" in listed:
        values = listed["token_logprobs"] or []
        texts, rivals = (listed.get(key) or [None] * len(values) for key in ("tokens", "top_logprobs"))
        tokens = [Token(t or "", v, r or {}) for t, v, r in zip(texts, values, rivals, strict=True)]
    else:
        tokens = [_read_token(token or {}) for token in listed.get("content") or []]
    reasoning = message.get("reasoning_content") or message.get("reasoning")
    reasoned = bool(reasoning)
    if isinstance(reasoning, str) and reasoning.strip() == text.strip():  # a copy, where no answer came
        text = ""
    if calls := message.get("tool_calls") or list(filter(None, [message.get("function_call")])):
        return Choice(
            json.dumps(list(map(_read_call, calls)), ensure_ascii=False), tokens, cut_off, reasoned, "tool"
        )
    if not text and (refusal := message.get("refusal")):
        return Choice(str(refusal), [], cut_off, reasoned, "refusal")
    inside = _read_inside(choice["inside"]) if choice.get("inside") else None
    products = list(map(float, choice.get("state_products") or ())) or None
    is_filtered = reason.startswith(_FILTERED)
    return Choice(text, tokens, cut_off, reasoned, "filter" if is_filtered else None, inside, products)


def read_content(content: Any) -> str:
    """Return the text of a message or a delta. Some servers give typed parts, with reasoning among them."""
    if isinstance(content, str):
        return content
    return "".join(part["text"] for part in content or () if part.get("type") == "text")


def _read_inside(stored: dict[str, Any]) -> ModelInternals:
    unpack_states(stored["states"])  # damage is found here, where its row is known
    rauq = stored["rauq"]
    return ModelInternals(str(stored["weights"]), stored["states"], None if rauq is None else float(rauq))


def _read_call(call: dict[str, Any]) -> dict[str, Any]:
    """Return its name and its arguments. Arguments that are no JSON object stay text."""
    if custom := call.get("custom"):
        return {"name": _full_name(custom), "arguments": {"input": custom.get("input")}}
    function = call.get("function") or call
    arguments: Any = function.get("arguments") or {}
    with suppress(TypeError, ValueError, RecursionError):
        parsed = json.loads(arguments)
        arguments = parsed if isinstance(parsed, dict) else arguments
    return {"name": _full_name(function), "arguments": arguments}


def _full_name(call: dict[str, Any]) -> Any:
    return f"{call['namespace']}.{call['name']}" if call.get("namespace") else call["name"]


def _read_token(token: dict[str, Any]) -> Token:
    rivals = {rival["token"]: rival["logprob"] for rival in reversed(token.get("top_logprobs") or [])}
    return Token(token.get("token") or "", token.get("logprob"), rivals)


def to_answers(choices: Sequence[Choice], request: Request) -> list[Answer]:
    # Where the template opens the reasoning, only a sibling's closing tag shows what was cut off.
    opens_thinking = any(opens_unseen(choice.text) for choice in choices)
    answers = []
    for choice in choices:
        answer = _to_answer(_capped(choice, request.max_tokens), request, opens_thinking)
        whole = Answer(choice.text, has_thought=_has_thought(choice, opens_thinking))
        whole = whole.having_spent(choice.spent_tokens)
        answers.append(replace(answer, spent_tokens=whole.spent_tokens, has_thought=whole.has_thought))
    return answers


def _has_thought(choice: Choice, opens_thinking: bool) -> bool:
    """Say whether there was reasoning. Empty tags, as a model writes whose thinking is off, are none."""
    start = answer_start(choice.text)
    is_in_text = start is None or start > _EMPTY_TAGS
    return choice.reasoned or choice.is_billed_for_reasoning or is_in_text or (opens_thinking and not start)


def _capped(choice: Choice, max_tokens: int) -> Choice:
    if len(choice.tokens) <= max_tokens + 1:  # the end token may be listed without counting
        return choice
    kept = choice.tokens[:max_tokens]
    return replace(choice, text="".join(token.text for token in kept), tokens=kept, cut_off=True)


def _to_answer(choice: Choice, request: Request, opens_thinking: bool) -> Answer:
    if (
        choice.withheld == "tool"
    ):  # its text is the calls alone, but its tokens may have reasoning before them
        is_plain = not choice.reasoned and answer_start(choice.spelled) == 0
        said = choice if is_plain else replace(choice, tokens=[])
    elif _is_still_thinking(choice, opens_thinking):
        return Answer("", None, cut_off=True, withheld=choice.withheld)
    else:
        said = _without_reasoning(choice)
    tokens = said.tokens
    first_token = None
    if request.logprobs > 1 and (first := next((t for t in tokens if any(map(str.isalnum, t.text))), None)):
        listed = (first.rivals | {first.text: first.logprob}).items()
        first_token = {t: p for t, p in listed if isinstance(p, int | float) and math.isfinite(p)}
    logprobs = usable_logprobs([token.logprob for token in tokens]) if request.logprobs else None
    rivals = _likeliest_rivals(tokens, request.rivals)
    has_texts = logprobs is not None and any(token.text for token in tokens)
    # A place without rivals is left out of them, and their texts could then be matched with the wrong token.
    has_rival_texts = has_texts and len(rivals) == len(tokens)
    return Answer(
        clean_text(said.text),
        logprobs,
        choice.cut_off,
        first_token,
        rivals=[list(place.values()) for place in rivals] or None,
        withheld=choice.withheld,
        inside=choice.inside,
        state_products=choice.state_products,
        tokens=[whole_characters(token.text) for token in tokens] if has_texts else None,
        rival_tokens=[list(map(whole_characters, place)) for place in rivals] if has_rival_texts else None,
    ).without_end_token()


def _likeliest_rivals(tokens: Sequence[Token], count: int) -> list[dict[str, float]]:
    """List the likeliest texts in each token's place, with their log-probs, if the server gave any."""
    if not count or max((len(token.rivals) for token in tokens), default=0) < min(count, 2):
        return []
    places = ([rival for rival in token.rivals.items() if usable_logprobs([rival[1]])] for token in tokens)
    return [dict(sorted(place, key=lambda rival: -rival[1])[:count]) for place in places if place]


def _is_still_thinking(choice: Choice, opens_thinking: bool) -> bool:
    """Say whether it stops within its reasoning, by any of three signs."""
    if answer_start(choice.text) is None:  # the text opens reasoning, and never closes it
        return True
    if not choice.cut_off or choice.shows_reasoning:
        return False
    start = answer_start(choice.spelled)
    # Only the tokens show that it opened; or the template opened it, and no token closes it.
    return start is None or (opens_thinking and start == 0)


def _without_reasoning(choice: Choice) -> Choice:
    """Return the answer alone. If its tokens cannot be told from the reasoning's, it has none."""
    marked = answer_start(choice.spelled)  # where the tokens' own markers put the answer
    if choice.shows_reasoning:
        text = answer_in(choice.text).strip()
        # An answer such as "end" is also a part of the end token's own text.
        start = marked or choice.spelled.rfind(text, 0, end_token_at(choice.spelled))
    elif marked:
        text = _answer_by_tokens(choice)
        start = marked
    else:
        return choice
    ends = accumulate(len(token.text) for token in choice.tokens)
    own = [token for token, end in zip(choice.tokens, ends, strict=True) if end > start]
    return replace(choice, text=text, tokens=own if text and start >= 0 else [])


def _answer_by_tokens(choice: Choice) -> str:
    """Return where the markers were special tokens, the text runs reasoning and answer together.

    The answer is then the end of it that the tokens spell after their marker, with or without the end token.
    """
    text = choice.text.strip()
    spelled = choice.spelled
    endings = (answer_in(each).strip() for each in (spelled.removesuffix(choice.tokens[-1].text), spelled))
    return max(filter(text.endswith, endings), key=len, default="") or text
