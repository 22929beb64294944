"""The promise through real services: two applications at once, uneven repeats, and changing prompts.

Each round records labelled traffic, calibrates each application by one command, and serves the calibrations.
The model's errors are known, so the true error of what a calibration accepts is worked out over all traffic.
"""

import random
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from llm_uq import Calibration
from tests.support.command import llm_uq
from tests.support.server import ScriptedServer
from tests.support.service import in_front_of
from tests.support.traffic import QUICK, Boxes, send

BOUND, LABELS = 0.2, 150
# The share of each application's requests that is the one question which the model gets wrong with
# confidence. With 0.115, what the strictest threshold accepts is just over the bound, which is the hardest
# case.
APPS = {"shop": 0.06, "help": 0.115}


def draw_boxes(draw: random.Random, repeated: float, count: int) -> list[int]:
    return [0 if draw.random() < repeated else draw.randrange(1, 10**6) for _ in range(count)]


def true_error(repeated: float, threshold: float) -> float:
    """Half of the other boxes are known.

    For the rest, the answer and each of four samples is one of four colours.
    """
    from scipy.stats import binom

    dissenters = min(3, np.floor(4 * threshold + 1e-9))  # an answer that no sample supports is declined
    guessed = (1 - repeated) / 2 * binom.cdf(dissenters, 4, 0.75)
    return float((repeated + 0.75 * guessed) / (repeated + (1 - repeated) / 2 + guessed))


def main(rounds: int) -> None:
    server, draw = ScriptedServer(Boxes()), random.Random(0)
    errors: dict[str, list[float]] = {app: [] for app in APPS}
    with TemporaryDirectory() as folder, ThreadPoolExecutor(2) as both:
        record, paths = Path(folder, "t.db"), {}
        with in_front_of(server, *QUICK, "--record", record) as running:
            for number in range(rounds):
                boxes = {f"{app}{number}": draw_boxes(draw, share, LABELS) for app, share in APPS.items()}
                list(
                    both.map(
                        lambda item, day=number: send(running, item[1], item[0], day, True), boxes.items()
                    )
                )  # type: ignore[misc]
        for number in range(rounds):
            for app, share in APPS.items():
                path = Path(folder, f"{app}{number}.json")
                llm_uq("calibrate", record, "--app", path.stem, "--max-error", BOUND, "--out", path)
                if (threshold := Calibration.load(path).threshold) is not None:
                    errors[app].append(true_error(share, threshold))
                    paths[app] = path
        for app, found in errors.items():
            print(
                f"{app}: a promise in {len(found)} of {rounds} rounds; broken in "
                f"{sum(e > BOUND for e in found)}"
            )
        with in_front_of(
            server, *(part for path in paths.values() for part in ("--calibration", path))
        ) as running:
            for app, path in paths.items():
                replies = send(running, draw_boxes(draw, APPS[app], 1500), path.stem, day=99)
                wrong = [each["answer"] != "Red." for each in replies if each["verdict"] == "accepted"]
                covered = sum(each["covered"] for each in replies)
                print(
                    f"{app}, served: {covered} of 1500 covered; {np.mean(wrong):.1%} wrong, against "
                    f"{errors[app][-1]:.1%}"
                )


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 30)
