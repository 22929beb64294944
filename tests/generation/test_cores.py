import os
import re

import pytest

from llm_uq.generation.llama_cpp import cores
from llm_uq.generation.llama_cpp.cores import Load


@pytest.fixture
def six_cores(monkeypatch):
    monkeypatch.setattr(cores, "_allowed", lambda: [0, 1, 2, 3, 8, 9])
    monkeypatch.setattr(cores, "most_threads", lambda: 6)
    for name in cores._OPENMP_SETTINGS:
        monkeypatch.delenv(name, raising=False)


@pytest.mark.parametrize(
    ("busy", "threads"), [(0, 6), (0.1, 6), (0.5, 5), (1.05, 5), (3, 3), (6, 1), (float("nan"), 6)]
)
def test_the_engine_takes_the_cores_that_others_leave_free(six_cores, busy, threads):
    assert Load(12.0, 100 + 2 * busy).threads_since(Load(10.0, 100.0)) == threads


@pytest.mark.parametrize("threads", [2, 4, 6])
def test_no_two_threads_may_share_a_core(six_cores, threads):
    shares = re.findall(r"\{(.+?)\}", cores.kept_apart(threads)["OMP_PLACES"])
    assert len(shares) == threads
    assert sorted(int(core) for share in shares for core in share.split(",")) == [0, 1, 2, 3, 8, 9]


def test_a_users_own_openmp_settings_stand(six_cores, monkeypatch):
    monkeypatch.setenv("OMP_WAIT_POLICY", "PASSIVE")
    assert cores.kept_apart(4) == {}


def test_the_load_of_this_machine_can_be_read():
    assert 1 <= cores.free_threads() <= os.cpu_count()
