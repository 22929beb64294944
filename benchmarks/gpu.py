"""Pairs a second on CUDA: our pass beside transformers' stock one and sentence-transformers' CrossEncoder.

The model has DeBERTa-v3-base's shape and random weights, and the texts are random words, as many as a
question and its answer in a sentence have. So nothing is downloaded.
With --device cpu it only shows that it runs.
"""

import argparse
import random
import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import permutations
from typing import Any

import torch
import transformers

from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.nli.classifier import NliEntailer
from tests.support.nli_models import BASE, save_model, tokenizer

PEERS_BATCH = 32  # CrossEncoder's default


def make_pairs(words: list[str], count: int) -> list[Pair]:
    """Give all pairs of eight answers to each question, with about 109 tokens in a pair."""
    draw, pairs = random.Random(0), list[Pair]()
    while len(pairs) < count:
        question, *answers = (" ".join(draw.choices(words, k=draw.randint(12, 41))) for _ in range(9))
        pairs += [Pair(question, *both) for both in permutations(answers, 2)]
    return pairs[:count]


def as_texts(pairs: list[Pair]) -> list[tuple[str, str]]:
    return [(f"{question} {first}", f"{question} {second}") for question, first, second in pairs]


def stock(folder: str, device: str, dtype: torch.dtype) -> Callable[[list[Pair]], Any]:
    words = transformers.AutoTokenizer.from_pretrained(folder)
    model = (
        transformers.AutoModelForSequenceClassification.from_pretrained(folder, dtype=dtype).to(device).eval()
    )

    @torch.inference_mode()
    def classify(pairs: list[Pair]) -> Any:
        batches = (
            as_texts(pairs[start : start + PEERS_BATCH]) for start in range(0, len(pairs), PEERS_BATCH)
        )
        return [
            model(**words(each, padding=True, return_tensors="pt").to(device)).logits.cpu()
            for each in batches
        ]

    return classify


def cross_encoder(folder: str, device: str, dtype: torch.dtype) -> Callable[[list[Pair]], Any]:
    from sentence_transformers import CrossEncoder

    model = CrossEncoder(folder, device=device, model_kwargs={"dtype": dtype})
    return lambda pairs: model.predict(as_texts(pairs), show_progress_bar=False)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="cuda")
    parser.add_argument("--pairs", type=int, default=20_000)
    chosen = parser.parse_args()
    if chosen.device.startswith("cuda") and not torch.cuda.is_available():
        return print("Skipped: there is no CUDA device.")
    words = ["".join(random.Random(n).choices("abcdefghij", k=5)) for n in range(300)]
    pairs, rates = make_pairs(words, chosen.pairs), {}
    with tempfile.TemporaryDirectory() as folder:
        save_model(folder, words=tokenizer([" ".join(words)] * 3, 3000), **BASE, initializer_range=0.02)
        loaders: dict[str, Callable[[], Callable[[list[Pair]], Any]]] = {
            "ours": lambda: NliEntailer(folder, device=chosen.device).classify,
            "ours, float32": lambda: NliEntailer(folder, device=chosen.device, half=False).classify,
        }
        for name, peer in (("stock", stock), ("CrossEncoder", cross_encoder)):
            loaders[name] = partial(peer, folder, chosen.device, torch.float32)
            loaders[f"{name}, bfloat16"] = partial(peer, folder, chosen.device, torch.bfloat16)
        for name, load in loaders.items():
            try:
                classify = load()
            except ImportError:
                print(f"{name}: not timed, since sentence-transformers is not installed")
                continue
            classify(pairs[: len(pairs) // 10])
            start = time.perf_counter()
            classify(pairs)
            rates[name] = len(pairs) / (time.perf_counter() - start)
            print(f"{name}: {rates[name]:,.0f} pairs a second", flush=True)
    fastest = max(rates.get(name, 0) for name in ("stock", "CrossEncoder"))
    print(f"Ours is {rates['ours'] / fastest:.1f} times as fast as the faster peer under its defaults.")


if __name__ == "__main__":
    main()
