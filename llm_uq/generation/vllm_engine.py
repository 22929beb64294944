"""vLLM in this process, with no server between."""

import gc
import os
import sys
from collections.abc import Sequence
from contextlib import redirect_stdout
from typing import Any

from llm_uq.errors import UsageError, excerpt
from llm_uq.extras import require_extra
from llm_uq.generation.choices import Choice, Token, to_answers, with_spending
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import UNCAPPED, Reply, Request, RequestError
from llm_uq.generation.templates import apply_template
from llm_uq.networks.downloads import hub_revision


class VllmEngine:
    def __init__(self, model: Model) -> None:
        require_extra("vllm", "The in-process backend", "vllm")
        os.environ.setdefault("VLLM_LOGGING_STREAM", "ext://sys.stderr")  # standard output is for tables
        os.environ.setdefault("VLLM_WORKER_MULTIPROC_METHOD", "spawn")  # this process has threads
        self._model = model
        options: dict[str, Any] = {"generation_config": "vllm", **model.engine}
        if revision := hub_revision(model.name, model.revision):
            options = {"revision": revision, "tokenizer_revision": revision} | options
        try:
            with redirect_stdout(sys.stderr):
                import vllm

                self._llm = vllm.LLM(model=model.name, **options)
        except Exception as error:  # loading fails in many ways, with no common base class
            raise UsageError(
                f"vLLM cannot load {model.name}: {excerpt(error, 300)} Check the name and the options under "
                "'engine'. A large model may need tensor_parallel_size or a lower max_model_len."
            ) from None

    def generate(self, requests: Sequence[Request]) -> list[Reply | RequestError]:
        if any(request.answer_format for request in requests):
            raise UsageError(
                "Questions with tools or a response_format need a server, which parses the calls. Start one "
                f"with 'vllm serve {self._model.name}', and give its address as base_url."
            )
        if fields := next(filter(None, (request.fields_for_a_server for request in requests)), None):
            raise UsageError(
                f"The logged requests have {fields}, which needs a server. Start one with "
                f"'vllm serve {self._model.name}', and give its address as base_url."
            )
        try:
            outputs = self._run(requests)
        except Exception as error:
            if "ChatTemplate" in type(error).__name__:
                raise UsageError(
                    f"{self._model.name} has no chat template that vLLM can use: {excerpt(error, 200)} For a "
                    "base model, give it a 'template'."
                ) from None
            if not (isinstance(error, ValueError) or "Validation" in type(error).__name__):
                raise UsageError(
                    f"vLLM stopped: {excerpt(error, 300)} Run it again; finished batches are saved."
                ) from None
            if len(requests) == 1:
                return [RequestError(excerpt(error, 300))]
            # One bad prompt refuses its whole batch before any work is done, so halve until it is alone.
            middle = len(requests) // 2
            return self.generate(requests[:middle]) + self.generate(requests[middle:])
        return [_reply(output, request) for output, request in zip(outputs, requests, strict=True)]

    def _run(self, requests: Sequence[Request]) -> Any:
        from vllm import SamplingParams

        extra = dict(self._model.extra_body)
        chat_options = extra.pop("chat_template_kwargs", None)
        special = {"add_special_tokens": extra.pop("add_special_tokens", True)}
        parameters = [
            SamplingParams(
                n=request.n,
                temperature=request.temperature,
                top_p=request.top_p or 1.0,
                max_tokens=None if request.max_tokens == UNCAPPED else request.max_tokens,
                seed=request.seed,
                logprobs=request.listed or None,
                **({"stop": list(request.stop)} if request.stop else {}) | extra,
            )
            for request in requests
        ]
        texts = [apply_template(self._model, request) for request in requests]
        if any(each.stop for each in requests) and not getattr(
            self._llm.get_tokenizer(), "chat_template", True
        ):  # a base model continues a prompt that has a stop
            texts = [
                text or (each.text if each.stop else None) for text, each in zip(texts, requests, strict=True)
            ]
        outputs: dict[int, Any] = {}
        if places := [place for place, text in enumerate(texts) if text is None]:
            chats, chosen = [list(requests[i].messages) for i in places], [parameters[i] for i in places]
            found = self._llm.chat(chats, chosen, use_tqdm=False, chat_template_kwargs=chat_options)
            outputs.update(zip(places, found, strict=True))
        if places := [place for place, text in enumerate(texts) if text is not None]:
            encode = self._llm.get_tokenizer().encode
            prompts = [{"prompt_token_ids": encode(texts[i], **special)} for i in places]
            found = self._llm.generate(prompts, [parameters[i] for i in places], use_tqdm=False)
            outputs.update(zip(places, found, strict=True))
        return [outputs[place] for place in range(len(requests))]

    def close(self) -> None:
        """End the engine's processes, which hold the GPU's memory."""
        import torch

        self._llm.llm_engine.engine_core.shutdown()
        del self._llm
        gc.collect()
        torch.cuda.empty_cache()


def _reply(output: Any, request: Request) -> Reply:
    completions = sorted(output.outputs, key=lambda completion: completion.index)
    choices = [Choice(c.text, _tokens(c), c.finish_reason == "length") for c in completions]
    generated = sum(len(completion.token_ids) for completion in completions)
    return Reply(
        to_answers(with_spending(choices, generated), request), len(output.prompt_token_ids), generated
    )


def _tokens(completion: Any) -> list[Token]:
    return [
        Token(
            listed[token].decoded_token or "",
            listed[token].logprob,
            {rival.decoded_token or "": rival.logprob for rival in listed.values()},
        )
        for token, listed in zip(completion.token_ids, completion.logprobs or (), strict=False)
    ]
