"""How often different answers are merged, and equal ones split, on pairs that are hard on purpose.

The pairs in held_out_contrasts.jsonl are model-written, and no test reads them.
"""

import argparse
from pathlib import Path

from llm_uq import Scorer
from llm_uq.recipe.entailers import DEFAULT_MODEL
from tests.support.data import read_jsonl


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="*", default=[Path(__file__).with_name("held_out_contrasts.jsonl")])
    files = parser.parse_args().files
    for backend in ("lexical", DEFAULT_MODEL):
        with Scorer(backend, scores="dse") as scorer:
            for path in map(Path, files):
                pairs = read_jsonl(path)
                records = [
                    {"question": each["question"], "samples": [each["a"], each["b"]]} for each in pairs
                ]
                results = zip(pairs, scorer.score_many(records), strict=True)
                wrong = [pair for pair, result in results if (len(result.clusters) == 1) != pair["same"]]
                for is_same, fault in ((False, "different pairs merged"), (True, "equal pairs split")):
                    found = [pair for pair in wrong if pair["same"] == is_same]
                    total = sum(pair["same"] == is_same for pair in pairs)
                    print(f"{backend}, {path.name}: {len(found)} of {total} {fault}")
                    for pair in found:
                        print(f"    {pair['a']!r} and {pair['b']!r}")


if __name__ == "__main__":
    main()
