"""How often each promise and interval fails, on designs built to break it. It writes results/promises.csv.

It takes about fifteen minutes. Give the start of a promise's name to measure only that one again.
"""

import sys

import numpy as np
import pandas as pd

from llm_uq.terminal import log
from tests.promises.table import PROMISES, THROUGH_A_RECORD
from tests.promises.trials import ROUGH_RATE
from tests.support.data import ROOT

PATH = ROOT / "results/promises.csv"


def main() -> None:
    log.setLevel("ERROR")
    chosen = [
        each for each in (*PROMISES, THROUGH_A_RECORD) if each.name.startswith(tuple(sys.argv[1:]) or "")
    ]
    rows = []
    for promise in chosen:
        for design in promise.designs:
            trials = promise.run(design, 3 * promise.quick)
            for is_rough, allowed in ((False, promise.rate), (True, ROUGH_RATE)):
                if alike := [trial for trial in trials if trial.is_rough == is_rough]:
                    shares = np.mean([(trial.broken, trial.is_empty) for trial in alike], axis=0)
                    rows.append([promise.name, design, is_rough, len(alike), allowed, *shares])
                    print(*rows[-1], sep="\t", flush=True)
    table = pd.DataFrame(
        rows, columns=["promise", "design", "rough", "trials", "allowed", "broken", "no_claim"]
    )
    if sys.argv[1:]:
        table = pd.concat([pd.read_csv(PATH).query("promise not in @table.promise"), table])
    table.round(3).to_csv(PATH, index=False)


if __name__ == "__main__":
    main()
