"""Time uqlm's check of sentences, in a Python that has it. benchmarks.sentence_speed calls this."""

import json
import sys
import time

from uqlm.longform.luq.unit_response import UnitResponseScorer


def main() -> None:
    job = json.load(sys.stdin)
    scorer = UnitResponseScorer(nli_model_name=job["model"], device="cpu")
    scorer.nli.predict("Warm up.", "Warm up.")
    start = time.perf_counter()
    found = scorer.evaluate(job["sentences"], job["samples"]).to_dict()["entailment"]
    values = [[float(value) for value in answer] for answer in found]
    print("\n" + json.dumps({"seconds": time.perf_counter() - start, "values": values}))


if __name__ == "__main__":
    main()
