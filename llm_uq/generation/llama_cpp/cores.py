"""How many threads the embedded engine should have, and where they run.

Its threads meet thousands of times a second. They are fastest if they spin while they wait for each other,
but only if each has a core to itself. So the engine takes just the cores that other programs leave free.
"""

import math
import os
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

_MOST_THREADS = 8
_GLANCE_SECONDS = 0.25
# A core is taken if other programs use more than this share of it.
_TAKEN = 0.25
_OPENMP_SETTINGS = {"OMP_WAIT_POLICY", "GOMP_SPINCOUNT", "OMP_PLACES", "OMP_PROC_BIND", "GOMP_CPU_AFFINITY"}


def _allowed() -> list[int]:
    """Return the cores that this process may use. Empty where the system does not say."""
    return sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []


def most_threads() -> int:
    cores = len(_allowed()) or (os.cpu_count() or 2) // 2
    with suppress(OSError, ValueError):  # a container may see more cores than it has time for
        quota, period = map(int, Path("/sys/fs/cgroup/cpu.max").read_text().split())
        cores = min(cores, quota // period)
    return max(1, min(cores, _MOST_THREADS))


@dataclass(frozen=True)
class Load:
    """The processor time that other programs had used on our cores at a moment, both in seconds."""

    moment: float
    used: float

    @classmethod
    def now(cls, engine: int | None = None) -> "Load":
        """Measure the load now, apart from the process `engine`. Only Linux tells; elsewhere it is 0."""
        try:
            names = {f"cpu{core}" for core in _allowed()}
            rows = [line.split() for line in Path("/proc/stat").read_text().splitlines()]
            # A core's user, nice and system time; a process's user and system time.
            ticks = sum(int(count) for row in rows if row and row[0] in names for count in row[1:4])
            for process in filter(None, (os.getpid(), engine)):
                ticks -= sum(
                    map(int, Path(f"/proc/{process}/stat").read_text().rsplit(")")[-1].split()[11:13])
                )
            return cls(time.monotonic(), ticks / os.sysconf("SC_CLK_TCK"))
        except (OSError, ValueError):
            return cls(time.monotonic(), math.nan)

    def threads_since(self, earlier: "Load") -> int:
        """Return a thread for each core that was free between the two moments, and at least one."""
        busy = (self.used - earlier.used) / (self.moment - earlier.moment)
        if math.isnan(busy):
            return most_threads()
        return max(1, min(len(_allowed()) - math.ceil(busy - _TAKEN), most_threads()))


def free_threads() -> int:
    before = Load.now()
    time.sleep(_GLANCE_SECONDS)
    return Load.now().threads_since(before)


def kept_apart(threads: int) -> dict[str, str]:
    """Return OpenMP settings that give each thread its own share of the cores, unless the user has set any.

    If other work starts, two threads could otherwise land on one core, where each spins away the time
    that the other needs.
    """
    cores = _allowed()
    if not 1 < threads <= len(cores) or _OPENMP_SETTINGS & os.environ.keys():
        return {}
    shares = (",".join(map(str, cores[first::threads])) for first in range(threads))
    return {"OMP_PLACES": ",".join(f"{{{share}}}" for share in shares), "OMP_PROC_BIND": "close"}
