"""Turn a request into a model's tokens, and its tokens back into text."""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.generation.model import Model
from llm_uq.generation.pretrained.engine_options import Extras
from llm_uq.generation.protocol import RefusedError, Request, RequestError
from llm_uq.generation.templates import apply_template
from llm_uq.records import message_text
from llm_uq.terminal import log, warn_once

# Unicode reserves this for a program's own use. It marks where a message spells a special token.
_MARK = "\ufdd0"


class PromptTokeniser:
    def __init__(self, model: Model, tokenizer: Any, extras: Extras) -> None:
        self._model, self._tokenizer, self._extras = model, tokenizer, extras
        special = {token.content for token in tokenizer.added_tokens_decoder.values() if token.special}
        spellings = sorted(special.union(tokenizer.all_special_tokens), key=len, reverse=True)
        self._special = re.compile("|".join(map(re.escape, [*filter(None, spellings), _MARK])))
        self._anchor = self._encode("a")
        self.piece = cache(self._piece)
        if not (tokenizer.chat_template or model.template):
            log.info(
                f"{model.title} has no chat template, so it is given each prompt as plain text, with a blank "
                "line between messages. To put text around that, set its 'template'."
            )

    def tokens(self, request: Request) -> list[int]:
        if request.route == "completions":
            return self._encode(request.text, framed=True)
        parts = (
            part for m in request.messages if isinstance(m.get("content"), list) for part in m["content"]
        )
        if any("text" not in part for part in parts):
            raise RequestError("the transformers backend reads only text, and this chat has other media")
        if self._tokenizer.chat_template or self._model.template:
            return self._in_template(request)
        return self._as_plain_text(request)

    def _as_plain_text(self, request: Request) -> list[int]:
        if any(message["role"] == "assistant" for message in request.messages):
            warn_once(f"{self._model.title} has no chat template, so it is not told who said what in a chat.")
        return self._encode("\n\n".join(map(message_text, request.messages)), framed=True, as_text=True)

    def _in_template(self, request: Request) -> list[int]:
        """Tokenise a chat in the model's template.

        The template's special tokens stay special. Those that a message spells are text.
        """
        spelled: list[str] = []

        def marked(found: re.Match[str]) -> str:
            spelled.append(found[0])
            return f"{_MARK}{len(spelled) - 1}{_MARK}"

        chat = [m | {"content": self._special.sub(marked, message_text(m))} for m in request.messages]
        own = apply_template(self._model, Request(chat, 0, None, 1, 0))
        if own is None and not self._tokenizer.chat_template:
            return self._as_plain_text(request)
        pieces = (own or self._rendered(self._with_known_roles(chat))).split(_MARK)
        tokens = [
            token
            for place, piece in enumerate(pieces)
            for token in (
                self._encode(spelled[int(piece)], as_text=True) if place % 2 else self._encode(piece)
            )
        ]
        return tokens if own is None else self._framed(tokens)

    def _with_known_roles(self, chat: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
        """Give a developer's message the role of the system, if need be. No message may be passed over."""
        if "developer" not in str(self._tokenizer.chat_template):
            chat = [each | {"role": "system"} if each["role"] == "developer" else each for each in chat]
        if any(each["role"] != "user" for each in chat):
            marked = [each | {"content": f"(message {place})"} for place, each in enumerate(chat)]
            rendered = self._rendered(marked)
            for message in marked:
                if message["role"] != "assistant" and message["content"] not in rendered:
                    role = excerpt(message["role"])
                    raise RefusedError(f"the model's chat template leaves out a message of the role '{role}'")
        return list(chat)

    def _rendered(self, chat: Sequence[dict[str, Any]]) -> str:
        options = {"add_generation_prompt": True, **self._extras.chat_template_kwargs, "tokenize": False}
        try:
            return str(self._tokenizer.apply_chat_template(chat, **options))
        except Exception as error:  # a template raises what it likes
            raise RefusedError(
                f"the model's chat template refuses this chat: {excerpt(error, 200)}"
            ) from None

    def _encode(self, text: str, framed: bool = False, as_text: bool = False) -> list[int]:
        """Tokenise a text.

        A `framed` text gets the tokens that the tokenizer puts before and after any text.
        """
        framed = framed and self._extras.add_special_tokens
        encoded = self._tokenizer(
            text, add_special_tokens=framed, split_special_tokens=as_text, verbose=False
        )
        return list(encoded["input_ids"])

    def _framed(self, tokens: list[int]) -> list[int]:
        frame = self._encode("a", framed=True)
        start = frame.index(self._anchor[0])
        return [*frame[:start], *tokens, *frame[start + len(self._anchor) :]]

    def text(self, tokens: Sequence[int], with_special: bool = False) -> str:
        options = {"skip_special_tokens": not with_special, "clean_up_tokenization_spaces": False}
        return str(self._tokenizer.decode(list(tokens), **options))

    def _piece(self, token: int) -> str:
        """Return what a token adds to a text. Decoded alone, it may lose its leading space."""
        return self.text([*self._anchor, token], True).removeprefix(self.text(self._anchor, True))
