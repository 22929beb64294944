"""Stop sampling once the decision is settled.

The full procedure draws n samples and accepts if at most d of them dissent from the judged answer.
After k samples with x dissenters, a beta-binomial forecast gives the chance that it would accept.
Backward induction over (k, x) then finds the cheapest stopping rule that is expected to reverse no more
than a small share of the decisions.
"""

from dataclasses import dataclass

import numpy as np

from llm_uq.arrays import Bools, Floats, Ints

MIN_SAMPLES = 2
_REVERSALS = 0.035


@dataclass(frozen=True)
class Prior:
    """A prior, Beta(a, b), says how a question's rate of dissent varies between questions."""

    a: float
    b: float

    @classmethod
    def fit(cls, dissents: Bools) -> "Prior":
        """Fit it by moments. Two imagined questions, all agreeing and all dissenting, keep it proper."""
        n = dissents.shape[1]
        shares = np.append(dissents.mean(axis=1), [0, 1])
        mean = float(shares.mean())
        correlation = (n * float(shares.var()) / (mean * (1 - mean)) - 1) / (n - 1)
        strength = 1 / min(max(correlation, 0.1), 0.9) - 1
        return cls(mean * strength, (1 - mean) * strength)

    def forecast(self, drawn: Ints | int, dissenters: Ints | int, n: int) -> Floats:
        """Return the expected share of dissenters among all n samples."""
        rate = (self.a + dissenters) / (self.a + self.b + drawn)
        return np.asarray((dissenters + (n - drawn) * rate) / n, dtype=float)


@dataclass(frozen=True)
class StoppingRule:
    """A stopping rule says when enough samples are drawn.

    Row k, letter x: after k samples with x dissenters, 'A' accept, 'R' reject, or '.' draw another.
    """

    rows: tuple[str, ...]

    def certain_to_need(self, drawn: int, dissenters: int, is_supported: bool = True) -> int:
        """Return how many more samples are drawn whatever they say, and so can be asked for at once.

        0 to stop.
        """
        if not is_supported and self.rows[drawn][dissenters] == "A":
            return int(drawn < len(self.rows) - 1)
        more = 0
        while set(self.rows[drawn + more][dissenters : dissenters + more + 1]) == {"."}:
            more += 1
        return more

    def replay(self, dissents: Bools, supports: Bools | None = None) -> tuple[Bools, Ints, Ints]:
        """Replay recorded samples in order, giving the decisions, the samples used and the dissenters seen.

        With `supports`, accepting waits for a sample that supports the answer, and fails if none does.
        """
        n = len(self.rows) - 1
        table = np.array([list(row.ljust(n + 1)) for row in self.rows])
        seen = np.cumsum(dissents, axis=1)
        letters = table[np.arange(1, n + 1), seen]
        if supports is not None:
            letters[(letters == "A") & (np.cumsum(supports, axis=1) == 0)] = "."
            letters[letters[:, -1] == ".", -1] = "R"
        questions = np.arange(len(seen))
        last = (letters != ".").argmax(axis=1)
        return letters[questions, last] == "A", last + 1, seen[questions, last]


def stopping_rule(prior: Prior, n: int, allowed: int) -> StoppingRule:
    """Return the rule for "at most `allowed` of n dissent", by bisection on the price of a reversal."""
    cheap, dear = 1.0, 1e4
    for _ in range(16):
        price = (cheap * dear) ** 0.5
        cheap, dear = (cheap, price) if _solve(prior, n, allowed, price)[1] <= _REVERSALS else (price, dear)
    return _solve(prior, n, allowed, dear)[0]


def _solve(prior: Prior, n: int, allowed: int, price: float) -> tuple[StoppingRule, float]:
    """Return the rule that minimises samples + price * reversals, and its expected share of reversals."""
    accept = (np.arange(n + 1) <= allowed).astype(float)
    cost, reversals = np.zeros(n + 1), np.zeros(n + 1)
    rows = ["".join(np.where(accept > 0.5, "A", "R"))]
    for drawn in reversed(range(n)):
        next_dissents = (prior.a + np.arange(drawn + 1)) / (prior.a + prior.b + drawn)
        accept, cost, reversals = (v[:-1] + next_dissents * np.diff(v) for v in (accept, cost, reversals))
        doubt = np.minimum(accept, 1 - accept)
        stop = (price * doubt <= cost + 1) & (drawn >= MIN_SAMPLES)
        cost, reversals = np.where(stop, price * doubt, cost + 1), np.where(stop, doubt, reversals)
        rows.append("".join(np.where(stop, np.where(accept > 0.5, "A", "R"), ".")))
    return StoppingRule(tuple(reversed(rows))), float(reversals[0])
