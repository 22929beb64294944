"""A batch of 100,000 samples against infomeasure's loop, and the time of the whole simulation."""

import argparse
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import command, seconds
from llm_uq import entropy

# infomeasure is AGPL, so it stays in an environment of its own. It takes observations, not counts.
PEER = """
import sys, time, numpy, infomeasure
samples = [numpy.repeat(numpy.arange(len(row)), row) for row in numpy.load(sys.argv[1])]
infomeasure.entropy(samples[0], approach="chao_shen")
start = time.perf_counter()
values = [infomeasure.entropy(sample, approach="chao_shen") for sample in samples]
print(time.perf_counter() - start, numpy.mean(values))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--infomeasure", metavar="PYTHON", help="a Python that has infomeasure")
    peer = parser.parse_args().infomeasure
    zipf = 1 / np.arange(1, 21)
    samples = np.random.default_rng(0).multinomial(10, zipf / zipf.sum(), size=100_000)
    times = {}
    for method in ("chao_shen", "seneca"):
        first, *later = (seconds(partial(entropy, samples, method)) for _ in range(10))
        times[method] = float(np.median(later))
        print(f"{method}: {1000 * times[method]:.1f} ms ({1000 * first:.0f} ms on the first call)")
    print(f"SENECA takes {times['seneca'] / times['chao_shen']:.2f} x Chao-Shen")
    with tempfile.TemporaryDirectory() as scratch:
        if peer:
            np.save(path := Path(scratch) / "samples.npy", samples)
            taken, mean = map(
                float, subprocess.check_output([peer, "-c", PEER, path], text=True).split()[-2:]
            )
            print(f"infomeasure: {taken:.1f} s, {taken / times['chao_shen']:.0f} x ours")
            print(f"the mean estimates differ by {abs(mean - entropy(samples, 'chao_shen').mean()):.0e}")
        print(f"the whole simulation: {command('study', 'simulation', '--out', scratch)[0]:.0f} s")


if __name__ == "__main__":
    main()
