"""The baselines beside lm-polygraph: their values and their time, on the same answers with the same DeBERTa.

Give the Python of an environment that has lm-polygraph. SmolLM2-135M writes the answers. The peer's
cross-encoder is DeBERTa too, whose probability of entailment serves as the similarity.
"""

import argparse
import time

from benchmarks.measure import recorded, run_peer, scorer_by_the_papers_rule
from llm_uq.generation.choices import as_choice
from llm_uq.generation.protocol import Request
from llm_uq.prompts import default_prompt, fill
from llm_uq.recipe.entailers import DEFAULT_MODEL
from tests.support.language_models import engine

MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
QUESTIONS, SAMPLES, CAP = 3, 4, 16


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python")
    python = parser.parse_args().python
    model, records, items = engine(MODEL), [], []
    for row in recorded("llama2-7b-chat_nq-open", QUESTIONS):
        prompt = fill(default_prompt("question"), question=row["question"])
        requests = [Request(prompt, 0, 1, CAP, 0, rivals=5), Request(prompt, 1, 0.9, CAP, 0, n=SAMPLES)]
        (judged,), samples = (reply.answers for reply in model.generate(requests))
        given = {"best_guess": as_choice(judged), "samples": list(map(as_choice, samples))}
        records.append({"question": row["question"]} | given)
        items.append({"question": row["question"], "prompt": prompt, "judged": judged.to_json()})
        items[-1]["samples"] = [each.to_json() for each in samples]
    theirs = run_peer(python, "baselines", {"model": MODEL, "entailment": DEFAULT_MODEL, "items": items})
    # A Scorer also clusters the samples. Like the peer, it is spared those where a score does not read them.
    judged_alone = [record | {"samples": [record["best_guess"]]} for record in records]
    for key, found in theirs.items():
        with scorer_by_the_papers_rule(scores=key) as scorer:
            scorer.score("Warm up?", ["Yes.", "No."])
            start = time.perf_counter()
            results = scorer.score_many(records if key == "sar" else judged_alone)
            share = (time.perf_counter() - start) / found["seconds"]
        if empty := [result.empty[key] for result in results if result[key] is None]:
            print(f"{key} is empty for {len(empty)}: {empty[0]}")
            continue
        gap = max(abs(a[key] - b) for a, b in zip(results, found["values"], strict=True))
        print(f"{key}: {share:.2f} of its {found['seconds']:.1f} s; values within {gap:.0e}")


if __name__ == "__main__":
    main()
