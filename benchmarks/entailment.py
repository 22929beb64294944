"""Entailment with the published DeBERTa, beside uqlm, lm-polygraph and sentence-transformers' CrossEncoder.

Every tool classifies all ordered pairs of each question's distinct samples, as the nine scores need. Ours
runs again after each peer, since a machine's speed drifts, and its median time counts.
"""

import argparse
from collections import defaultdict
from collections.abc import Sequence
from itertools import permutations
from statistics import median

import numpy as np

from benchmarks.measure import recorded, run_peer, seconds
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.nli.classifier import NliEntailer
from llm_uq.entailment.relations import Relations
from llm_uq.networks.dense import has_bfloat16
from llm_uq.recipe.entailers import DEFAULT_MODEL

SETS = {"short answers": "llama2-7b-chat_nq-open", "sentences": "gpt-3.5_hotpotqa"}
# Each question with its distinct samples.
Questions = dict[str, list[str]]


def first_questions(name: str, pairs: int) -> Questions:
    """Take the set's questions in order, until they have so many pairs."""
    questions: Questions = {}
    for row in recorded(name, 500):
        if len(texts := list(dict.fromkeys(text.strip() for text in row["samples"][:10]))) > 1:
            questions[row["question"]] = texts
        if len(pairs_of(questions)) >= pairs:
            break
    return questions


def pairs_of(questions: Questions) -> list[Pair]:
    return [Pair(question, *pair) for question, texts in questions.items() for pair in permutations(texts, 2)]


def clusters(questions: Questions, entails: Sequence[bool]) -> list[list[int] | None]:
    known: dict[str, Relations] = defaultdict(Relations)
    for (question, *pair), verdict in zip(pairs_of(questions), entails, strict=True):
        known[question].known[tuple(pair)] = (1, 0, 0) if verdict else (0, 0, 1)
    return [known[question].clusters(texts)[0] for question, texts in questions.items()]


def time_ours(entailer: NliEntailer, questions: Questions) -> tuple[float, np.ndarray]:
    found = []
    taken = seconds(lambda: found.extend(entailer.classify(pairs_of(questions))))
    return taken, np.array([relation.probabilities for relation in found])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for tool in ("uqlm", "lm-polygraph", "CrossEncoder"):
        parser.add_argument(f"--{tool.lower()}", dest=tool, metavar="PYTHON", help="a Python that has it")
    parser.add_argument("--pairs", type=int, default=250, help="of each set")
    given = vars(parser.parse_args())
    count = given.pop("pairs")
    if not (pythons := {tool: python for tool, python in given.items() if python}):
        parser.error("name a Python for at least one of the tools")
    sets = {title: first_questions(name, count) for title, name in SETS.items()}
    texts = {title: [[f"{q} {a}" for a in said] for q, said in each.items()] for title, each in sets.items()}
    ours = {"float32": NliEntailer(DEFAULT_MODEL, device="cpu", half=False)}
    if has_bfloat16():
        ours["half"] = NliEntailer(DEFAULT_MODEL, device="cpu", half=True)
    peers, rounds = {}, defaultdict(list)
    for tool, python in pythons.items():
        peers[tool] = run_peer(python, "entailment", {"tool": tool, "model": DEFAULT_MODEL, "sets": texts})
        for title, questions in sets.items():
            for precision, entailer in ours.items():
                rounds[title, precision].append(time_ours(entailer, questions))
    for (title, precision), timed in rounds.items():
        taken, found, questions = median(each[0] for each in timed), timed[0][1], sets[title]
        print(f"{title}, {precision}: {len(found)} pairs of {len(questions)} questions in {taken:.1f} s")
        for tool, results in peers.items():
            probabilities, entails = zip(*results[title]["rows"], strict=True)
            is_equal = clusters(questions, entails) == clusters(questions, found.argmax(axis=1) == 0)
            print(
                f"  {results[title]['seconds'] / taken:.1f} times as fast as {tool}; "
                f"{'equal' if is_equal else 'OTHER'} clusters; "
                f"probabilities within {np.abs(found[:, 0] - probabilities).max():.0e}"
            )


if __name__ == "__main__":
    main()
