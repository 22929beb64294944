"""How often different answers are merged, and equal ones split, on pairs that are hard on purpose.

The held_out files are model-written. No test reads them.
"""

import argparse
from collections import Counter
from pathlib import Path
from typing import Any

from llm_uq import Scorer
from tests.support.data import read_jsonl

FOLDER = Path(__file__).parent


def count_faults(scorer: Scorer, pairs: list[dict[str, Any]], is_verbose: bool) -> str:
    records = [{"question": each["question"], "samples": [each["a"], each["b"]]} for each in pairs]
    results = zip(pairs, scorer.score_many(records), strict=True)
    wrong = [pair for pair, result in results if (len(result.clusters) == 1) != pair["same"]]
    missed, total = (Counter(pair["same"] for pair in each) for each in (wrong, pairs))
    counts = [
        f"{missed[same]} of {total[same]} {fault}"
        for same, fault in ((False, "different pairs merged"), (True, "equal pairs split"))
    ]
    listed = (f"\n    {pair['a']!r} and {pair['b']!r}" for pair in wrong if is_verbose)
    return ", ".join(counts) + "".join(listed)


def count_refusals(scorer: Scorer, replies: list[tuple[str, str]]) -> str:
    """Count the replies that do not agree with their own copy, as only a refusal does not."""
    results = scorer.score_many({"question": question, "samples": [reply] * 2} for question, reply in replies)
    return f"{sum(len(result.clusters) == 2 for result in results)} of {len(replies)}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    files = [FOLDER / f"held_out_{name}.jsonl" for name in ("contrasts", "values", "languages")]
    parser.add_argument("files", nargs="*", type=Path, default=files)
    parser.add_argument("-v", action="store_true", help="list the pairs that went wrong")
    chosen = parser.parse_args()
    for backend in (None, "fast", "lexical"):
        with Scorer(backend, scores="dse") as scorer:
            for path in chosen.files:
                print(
                    f"{backend or 'default'}, {path.name}: {count_faults(scorer, read_jsonl(path), chosen.v)}"
                )
    refusals = [(row["question"], row["reply"]) for row in read_jsonl(FOLDER / "held_out_refusals.jsonl")]
    answers = [(row["question"], row[side]) for row in read_jsonl(files[-1]) for side in "ab"]
    with Scorer(scores="dse") as scorer:
        for name, replies in (("Refusals", refusals), ("Answers", answers)):
            print(f"{name} taken for refusals: {count_refusals(scorer, replies)}")


if __name__ == "__main__":
    main()
