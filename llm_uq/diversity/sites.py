"""The row of estimates for each site."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from joblib import Parallel, cpu_count, delayed

from llm_uq.diversity.interval import entropy_interval, of_rows
from llm_uq.diversity.resamples import OfRows, each_row, seneca_of_rows
from llm_uq.errors import excerpt
from llm_uq.estimators import dirichlet, entropy, missing_mass, support_size
from llm_uq.estimators.by_name import SUPPORT
from llm_uq.estimators.supports import rwc_s
from llm_uq.terminal import log, progress

# The missing-mass and support estimators that belong with an entropy estimator.
_COMPANIONS = {"seneca": ("self_consistent", "rwc_s"), "valiant_valiant": ("good_turing", "valiant_valiant")}
_CLASSICAL = ("good_turing", "chao1_bias_corrected")
_ESTIMATES = ("entropy", "effective_species", "coverage", "richness")
# RWC-S solves for its coefficients anew for each number of species seen. Past this many they hardly change,
# so the resamples keep those of the sample.
_MANY_SPECIES = 20
_SITES_AT_ONCE = 20
# A process is slow to start, so each must have at least this many sites to work on.
_SITES_FOR_A_PROCESS = 150
_ADDED = ("ci_low", "ci_high", "simpson", "inverse_simpson")


@dataclass(frozen=True)
class _Estimator:
    method: str
    support: str | float | None
    max_support: int | None

    @property
    def companions(self) -> tuple[str, str]:
        coverage, richness = _COMPANIONS.get(self.method, _CLASSICAL)
        if self.support is not None:
            richness = self.support if isinstance(self.support, str) else "known"
        return coverage, richness

    def estimates(self, counts: Sequence[float], base: float | None) -> dict[str, float]:
        coverage, richness = self.companions
        value = entropy(counts, self.method, base=base, support=self.support, max_support=self.max_support)
        unit = math.log(base or math.e)
        seen = sum(count > 0 for count in counts)
        species = self.support if richness == "known" else support_size(counts, richness)
        most = self.support if isinstance(self.support, float) else self.max_support
        low, high = entropy_interval(counts, value * unit, self._for_resamples(seen), most)
        low, high = sorted((low / unit, high / unit))
        return {
            "entropy": value,
            "effective_species": math.exp(value * unit),
            "coverage": 1 - missing_mass(counts, coverage, support=self.support),
            "richness": max(float(species or 0), seen),
            "ci_low": low,
            "ci_high": high,
        }

    def _for_resamples(self, seen: int) -> OfRows:
        """Adapt an estimator to resamples.

        A resample may hold more species than the user's bound, which then rises to admit it.
        """
        support = self.support or "rwc_s"
        most = self.max_support
        if most:
            return each_row(lambda sample: dirichlet.posterior(sample, max(most, sample.seen)).entropy)
        if self.method != "seneca":
            return of_rows("plugin" if self.method == "shannon" else self.method)
        if not isinstance(support, str):
            return seneca_of_rows(lambda sample: max(support, sample.seen))
        if support == "rwc_s" and seen > _MANY_SPECIES:
            return seneca_of_rows(partial(rwc_s, z=seen))
        return seneca_of_rows(SUPPORT[support])


def diversity(
    sites: Mapping[str, Sequence[float]],
    methods: Sequence[str],
    base: float | None,
    support: str | float | None,
    max_support: int | None,
) -> list[dict[str, Any]]:
    """Return a row per site and method.

    Richness is never below the number seen; an empty site has no estimates.
    """
    estimators = [_estimator(method, methods, support, max_support) for method in methods]
    named = list(sites.items())
    for site, counts in named:
        if not any(counts) and len(sites) > 1:
            log.warning(f"The site '{site}' has no individuals, so it has no estimates.")
    batches = [named[start : start + _SITES_AT_ONCE] for start in range(0, len(named), _SITES_AT_ONCE)]
    estimate = delayed(
        partial(_estimate_sites, estimators=estimators, base=base, allows_empty=len(sites) > 1)
    )
    workers = max(1, min(cpu_count(), len(sites) // _SITES_FOR_A_PROCESS))
    rows, messages = [], []
    with progress("sites", len(sites)) as advance:
        for of_batch, warned in Parallel(workers, return_as="generator")(map(estimate, batches)):
            rows += of_batch
            messages += warned
            advance(len(of_batch) // len(estimators))
    for message in dict.fromkeys(messages):
        log.warning(message)
    _warn_of_open_intervals(rows)
    _warn_of_disagreement(rows)
    return rows


def _estimate_sites(
    sites: Sequence[tuple[str, Sequence[float]]],
    estimators: Sequence[_Estimator],
    base: float | None,
    allows_empty: bool,
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return the rows of these sites, and the estimators' warnings."""
    rows = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        for (site, counts), estimator in product(sites, estimators):
            is_empty = allows_empty and not any(counts)
            found = {} if is_empty else estimator.estimates(counts, base) | _simpson(counts)
            known = {name: float(value) for name, value in found.items() if not math.isnan(value)}
            coverage, richness = estimator.companions
            rows.append(
                {"site": site, "n": int(sum(counts)), "observed": sum(count > 0 for count in counts)}
                | {name: known.get(name) for name in _ESTIMATES}
                | {"method": estimator.method, "coverage_method": coverage, "richness_method": richness}
                | {name: known.get(name) for name in _ADDED}
            )
    return rows, [str(warning.message) for warning in caught]


def _estimator(
    method: str, methods: Sequence[str], support: str | float | None, max_support: int | None
) -> _Estimator:
    """Set up one estimator with the options that it takes.

    Among several methods, each option goes to the one that takes it.
    """
    if method != "seneca" and "seneca" in methods:
        support = None
    if method != "dirichlet_mixture" and "dirichlet_mixture" in methods:
        max_support = None
    if method.startswith("seneca_") and support is None:
        method, support = "seneca", method.removeprefix("seneca_")
    return _Estimator(method, support, max_support)


def _simpson(counts: Sequence[float]) -> dict[str, float]:
    """Return the chance that two individuals, drawn without replacement, differ; and 1 / that of a match."""
    n = sum(counts)
    if n < 2:
        return {}
    same = sum(count * (count - 1) for count in counts) / (n * (n - 1))
    return {"simpson": 1 - same, "inverse_simpson": 1 / same if same else math.nan}


def _sites(rows: Sequence[dict[str, Any]]) -> str:
    others = len({row["site"] for row in rows}) - 1
    return f"'{excerpt(rows[0]['site'])}'" + (f" and {others} more sites" if others else "")


def _warn_of_open_intervals(rows: Sequence[dict[str, Any]]) -> None:
    if unbounded := [row for row in rows if row["ci_high"] == math.inf]:
        log.warning(
            f"At {_sites(unbounded)} nearly every individual is of another species, so the sample cannot "
            "bound the entropy from above. Count more, or give the number of species with --support."
        )


def _warn_of_disagreement(rows: Sequence[dict[str, Any]]) -> None:
    odd = [row for row in rows if (row["effective_species"] or 0) > (row["richness"] or math.inf) + 0.5]
    if odd:
        row = odd[0]
        log.warning(
            f"The two estimates disagree at {_sites(odd)}: {row['effective_species']:.0f} effective species "
            f"by {row['method']}, but a richness of {row['richness']:.0f}. No community has more effective "
            "species than species, so the sample is too small to settle either."
        )
