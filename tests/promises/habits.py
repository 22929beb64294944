"""How people really label.

Each function is one trial: it labels by a habit, and says whether a promise broke.
"""

import tempfile
import time
from pathlib import Path

import numpy as np

from llm_uq.guard.certify import ExclusionCounts, Goal, LabelledRow, replay
from llm_uq.guard.observation import Observation
from llm_uq.stats.calibration import fitting
from llm_uq.traffic.database import Database
from llm_uq.traffic.exchange import DRAWN_AT, SET_ASIDE, Exchange, Label
from llm_uq.traffic.review import draw_exchange, mark_skipped
from llm_uq.traffic.sample import read_exchanges
from llm_uq.traffic.watching import read_watches
from tests.promises.guards import BOUND, CONFIDENCE, RISKS, _verdict
from tests.promises.trials import Trial

LOOKS = range(20, 401, 20)


def stopping(random, design):
    """The reviewer looks after every 20 labels, and stops at the first promise."""
    risks = RISKS[design][1]
    scores = random.integers(0, len(risks), LOOKS[-1])
    wrong = random.random(len(scores)) < risks[scores]
    for size in LOOKS:
        candidates = fitting.fixed_candidates(scores[:size].astype(float), wrong[:size], is_open=True)
        if (threshold := candidates.certify(BOUND, CONFIDENCE)) is not None:
            return _verdict(risks, np.arange(len(risks)) <= threshold)
    return Trial(broken=False, is_empty=True)


def stopping_at_a_low_bound(random, design):
    """The page shows the lowest bound, and the reviewer takes any up to the one that is wanted."""
    risks = RISKS[design][1]
    scores = random.integers(0, len(risks), LOOKS[-1])
    wrong = random.random(len(scores)) < risks[scores]
    for size in LOOKS:
        candidates = fitting.fixed_candidates(scores[:size].astype(float), wrong[:size], is_open=True)
        if candidates.certify(BOUND, CONFIDENCE) is not None:
            bound = candidates.lowest_supported(0, CONFIDENCE)
            return _verdict(risks, np.arange(len(risks)) <= candidates.certify(bound, CONFIDENCE), bound)
    return Trial(broken=False, is_empty=True)


def stopping_on_sentences(random, design):
    units = np.repeat(np.arange(LOOKS[-1]), 3)
    scores, wrong = random.random(len(units)), (random.random(LOOKS[-1]) < 0.203)[units]
    rows = ((scores[: 3 * n], wrong[: 3 * n], units[: 3 * n], np.full(3 * n, 1 / 3)) for n in LOOKS[::3])
    found = (fitting.part_candidates(*each, is_open=True).certify(BOUND, CONFIDENCE) for each in rows)
    is_made = any(each is not None for each in found)
    return Trial(broken=is_made, is_empty=not is_made)


class Record:
    """A real record, whose answers all have one score."""

    def __init__(self, folder, random):
        self.database, self.random, self.wrong = Database(str(Path(folder, "t.db"))), random, {}

    def receive(self, count, error, **fields):
        new = {
            str(len(self.wrong) + n): is_wrong for n, is_wrong in enumerate(self.random.random(count) < error)
        }
        said = {"verdict": "accepted", "answer": "", "sentences": []}
        self.database.add_many(
            (Exchange(n, said, answers={"id": n}, time=time.time(), **fields), []) for n in new
        )
        self.wrong |= new

    def review(self, count, skipping=0):
        for _ in range(count):
            name = draw_exchange(self.database, "default", [])["id"]
            if self.wrong[name] and self.random.random() < skipping:
                mark_skipped(self.database, name, True)
            else:
                self.database.label(name, Label(not self.wrong[name], random=True), "reviewer")

    def promises(self):
        drawn = (row for row in read_exchanges(self.database, app="default") if SET_ASIDE not in row)
        rows = [
            LabelledRow(
                Observation(scores={"g_nll": 0}), row.get("correct"), number, 0, drawn_at=row[DRAWN_AT]
            )
            for number, row in enumerate(drawn)
        ]
        if len(rows) < 10:
            return False
        data = replay(rows, Goal("g_nll", ["g_nll"]), ExclusionCounts()).data
        return data.candidates().certify(BOUND, CONFIDENCE) is not None


def _skipping(record):
    record.receive(300, 0.25)
    record.review(100, skipping=0.8)
    return record.promises()


def _easy_batch(record):
    record.receive(1500, 0.3)
    record.receive(400, 0.02)
    record.review(80)
    return record.promises()


def _easy_first_day(record):
    record.receive(80, 0.02)
    record.review(70)
    record.receive(1500, 0.25)
    record.review(40)
    return record.promises()


def _daily(record):
    for _ in range(5):
        record.receive(100, 0.203)
        record.review(25)
        if record.promises():
            return True
    return False


def _corrections(record):
    record.receive(80, 0.3)
    for name, is_wrong in record.wrong.items():
        record.database.label(name, Label(True, random=True))
        if is_wrong:
            record.database.label(name, Label(False))
    return record.promises()


def _after_an_alarm(record):
    record.receive(150, 0.01)
    record.review(140)
    record.receive(20, 1, calibration="c", is_promised=True)
    record.review(20)
    assert read_watches(record.database, "c", BOUND)["default"].alarm
    return record.promises()


# In each, more than the bound of the traffic is wrong, so any promise is false.
HABITS = {
    "hard answers are skipped": _skipping,
    "one sitting after an easy batch": _easy_batch,
    "most labels are of an easy first day": _easy_first_day,
    "a look after each day's labels": _daily,
    "labels are corrected later": _corrections,
    "calibrating after an alarm": _after_an_alarm,
}


def through_a_record(random, design):
    with tempfile.TemporaryDirectory() as folder:
        record = Record(folder, random)
        is_made = HABITS[design](record)
        record.database.close()
    return Trial(broken=is_made, is_empty=not is_made)
