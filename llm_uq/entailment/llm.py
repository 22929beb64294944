"""An LLM as the entailment backend, as in Farquhar et al. (2024). Its verdicts are hard: 0 or 1."""

import re
from collections.abc import Iterable, Mapping, Sequence

from llm_uq.background import BackgroundLoop
from llm_uq.entailment.entailer import Pair, Relation, Sentences, Support
from llm_uq.entailment.support.windows import Span, over_windows, windows
from llm_uq.generation.asking import ask
from llm_uq.generation.protocol import Request, RequestError
from llm_uq.generation.sampler import Sampler, for_each
from llm_uq.hashing import seed_for
from llm_uq.prompts import fill

TEMPERATURE = 0.1
MAX_TOKENS = 100
_WINDOW = 8_000  # characters: about 2,000 tokens, which every model takes
_RELATION = re.compile(
    r"\b(entail|neutral|contradict)\w*(\W{0,3}\s*[:=?]\W*(?:no|false|0)\b)?", re.IGNORECASE
)
_DENIAL = re.compile(
    r"(?:\b(?:no|not|non|never|cannot|neither|nor|without|lacks?|fails?)\b|n['’]t)[^.,;:\n]*$", re.I
)


def read_relation(reply: str, prompt: str = "") -> float | None:
    """Read the one class that the reply names and does not deny: entailment 0, neutral 1, contradiction 2."""
    reply = reply.replace("_", " ")
    named = {
        found[1].lower()
        for found in _RELATION.finditer(reply)
        if not (found[2] or _DENIAL.search(reply, max(0, found.start() - 80), found.start()))
    }
    return ("entail", "neutral", "contradict").index(named.pop()) if len(named) == 1 else None


def entailment_request(prompt: str, pair: Pair) -> Request:
    text = fill(prompt, question=pair.question, premise=pair.premise, hypothesis=pair.hypothesis)
    return Request(text, TEMPERATURE, 1.0, MAX_TOKENS, seed_for(pair.question, "entailment"), logprobs=0)


def in_windows(pair: Pair) -> dict[Span, Pair]:
    spans = windows(len(pair.premise), _WINDOW)
    return {(start, end): pair._replace(premise=pair.premise[start:end]) for start, end in spans}


class LlmEntailer:
    def __init__(self, sampler: Sampler, prompts: Mapping[str, str]) -> None:
        self._sampler, self._prompts = sampler, prompts
        self._loop = BackgroundLoop()

    def _asked(self, prompt: str, pairs: Iterable[Pair]) -> dict[Pair, Relation]:
        relations: dict[Pair, Relation] = {}

        async def relate(pair: Pair) -> None:
            try:
                named = await ask(self._sampler, entailment_request(prompt, pair), read_relation)
            except RequestError:
                return  # the ledger has the error, and the question is counted as failed
            if named is not None:
                relations[pair] = Relation([float(index == named) for index in range(3)])

        self._loop.run(for_each(dict.fromkeys(pairs), relate, self._sampler))
        return relations

    def classify(self, pairs: Sequence[Pair]) -> list[Relation | None]:
        return list(map(self._asked(self._prompts["entailment"], pairs).get, pairs))

    def support(self, answers: Sequence[Sentences]) -> list[list[Support | None]]:
        split = {pair: in_windows(pair) for sentences in answers for pair in sentences}
        told = self._asked(self._prompts["support"], (w for each in split.values() for w in each.values()))

        def over(pair: Pair) -> Support | None:
            known = [(told[w].probabilities, span) for span, w in split[pair].items() if w in told]
            found = [Support(p[0], p[2], *span) for p, span in known]
            return over_windows(found) if len(found) == len(split[pair]) else None

        return [list(map(over, sentences)) for sentences in answers]

    def close(self) -> None:
        self._loop.close(self._sampler.close)
