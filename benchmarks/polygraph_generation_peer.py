"""lm-polygraph's own generation, in its own environment. benchmarks.against_polygraph calls this."""

import json
import sys
import time
from typing import Any

import torch
import transformers
from lm_polygraph import estimators
from lm_polygraph.stat_calculators import GreedyProbsCalculator, SamplingGenerationCalculator
from lm_polygraph.stat_calculators.semantic_classes import SemanticClassesCalculator
from lm_polygraph.stat_calculators.semantic_matrix import SemanticMatrixCalculator
from lm_polygraph.utils.deberta import MultilingualDeberta
from lm_polygraph.utils.generation_parameters import GenerationParameters
from lm_polygraph.utils.model import WhiteboxModel


def loaded(name: str, **options: str) -> Any:
    has_encoder = transformers.AutoConfig.from_pretrained(name).is_encoder_decoder
    kind = transformers.AutoModelForSeq2SeqLM if has_encoder else transformers.AutoModelForCausalLM
    tokenizer = transformers.AutoTokenizer.from_pretrained(
        name, padding_side="right" if has_encoder else "left"
    )
    tokenizer.pad_token = tokenizer.pad_token or tokenizer.eos_token
    return WhiteboxModel(
        kind.from_pretrained(name, dtype=torch.float32, **options).eval(),
        tokenizer,
        name,
        "Seq2SeqLM" if has_encoder else "CausalLM",
        GenerationParameters(top_k=0, top_p=0.9),
        instruct=bool(tokenizer.chat_template),
    )


def seconds(model: Any, prompts: list[str], cap: int, batch: int) -> float:
    """For the greedy answer and ten samples, with G-NLL and PE."""
    start = time.process_time()
    for first in range(0, len(prompts), batch):
        texts = prompts[first : first + batch]
        found = GreedyProbsCalculator(output_attentions=False)({}, texts, model, cap)
        found |= SamplingGenerationCalculator(10)({}, texts, model, cap)
        estimators.MaximumSequenceProbability()(found)
        estimators.MonteCarloNormalizedSequenceEntropy()(found)
    return time.process_time() - start


def whole_job(model: Any, entailment: str, prompts: list[str], questions: list[str], cap: int) -> float:
    """Time the way from questions to five of the paper's scores, with all the questions in one batch."""
    matrix = SemanticMatrixCalculator(MultilingualDeberta(entailment, device="cpu"))
    torch.manual_seed(0)
    start = time.perf_counter()
    found = GreedyProbsCalculator(output_attentions=False)({}, prompts, model, cap)
    found |= SamplingGenerationCalculator(10)({}, prompts, model, cap)
    asked = zip(questions, found["sample_texts"], strict=True)
    with_questions = [[f"{question} {text.strip()}" for text in texts] for question, texts in asked]
    found |= matrix({"sample_texts": with_questions}, prompts, model)
    found |= SemanticClassesCalculator()(found, prompts, model)
    for estimator in (
        estimators.MaximumSequenceProbability(),
        estimators.MonteCarloNormalizedSequenceEntropy(),
        estimators.SemanticEntropy(),
        estimators.KernelLanguageEntropy(),
        estimators.EigValLaplacian(similarity_score="NLI_score", affinity="entail"),
    ):
        estimator(found)
    return time.perf_counter() - start


def rauq(model: Any, prompt: str, cap: int) -> dict[str, Any]:
    found = GreedyProbsCalculator()({}, [prompt], model, cap) | {"model": model}
    value = estimators.RAUQ(instruct=model.instruct)(found)[0]
    return {"text": found["greedy_texts"][0], "rauq": float(value)}


if __name__ == "__main__":
    job = json.load(sys.stdin)
    if job["task"] == "rauq":
        peer = loaded(job["model"], attn_implementation="eager")
        # It forbids the end token at first, and its log-probs are then not the model's own.
        generate = peer.generate
        peer.generate = lambda **options: generate(**options | {"min_new_tokens": 0})
        print(json.dumps([rauq(peer, prompt, job["cap"]) for prompt in job["prompts"]]))
    elif job["task"] == "whole job":
        print(
            whole_job(loaded(job["model"]), job["entailment"], job["prompts"], job["questions"], job["cap"])
        )
    else:
        peer = loaded(job["model"])
        seconds(peer, ["Warm up."], 2, 1)
        print(min(seconds(peer, job["prompts"], job["cap"], batch) for batch in (1, len(job["prompts"]))))
