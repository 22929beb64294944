"""How soon the watch raises its alarm when errors rise, and how rarely when they do not."""

from itertools import chain, count

import numpy as np

from llm_uq.stats.calibration.watch import find_alarm


def first_alarm(draw: np.random.Generator, bound: float, error: float, calm: int) -> int:
    """Count the labels until the alarm. The first `calm` are at the bound, and the rest at `error`."""
    later = chain.from_iterable((draw.random(1000) < error).tolist() for _ in count())
    return find_alarm(chain((draw.random(calm) < bound).tolist(), later), bound) or 0


def delays(bound: float, error: float, runs: int, calm: int) -> list[int]:
    draw = np.random.default_rng(0)
    return [delay for _ in range(runs) if (delay := first_alarm(draw, bound, error, calm) - calm) > 0]


def false_alarm_spacing(bound: float, runs: int) -> float:
    return float(np.mean(delays(bound, bound, runs, 0)))


if __name__ == "__main__":
    for error in (0.6, 0.4, 0.3):
        medians = [np.median(delays(0.2, error, 1000, calm)) for calm in (0, 300)]
        print(
            f"{error:.0%} errors under a bound of 20%: the median alarm, at once and after 300 calm labels: "
            f"{medians}"
        )
    print(f"at the bound: false alarms are {false_alarm_spacing(0.2, 1000):,.0f} labels apart on average")
