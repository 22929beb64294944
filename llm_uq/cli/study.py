"""llm-uq study simulation and llm-uq study biodiversity"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.cli.entropy import Drop, Layout, Roles
from llm_uq.errors import UsageError

Out = Annotated[Path, Option(metavar="DIR", help="Where the tables and figures go.")]
Trials = Annotated[int, Option(min=10, max=20_000, metavar="N", help="Samples per distribution and size.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="The same seed gives the same results.")]


def simulation(
    out: Out = Path("runs/simulation"),
    exact: Annotated[
        bool, Option("--exact", help="Sum over every possible sample: no sampling noise.")
    ] = False,
    trials: Trials = 1000,
    seed: Seed = 0,
) -> None:
    """Compare the estimators on the paper's distributions, at n = 10 and 20."""
    from llm_uq.report.simulation_outputs import write_coverage, write_simulation
    from llm_uq.studies.intervals import coverage
    from llm_uq.studies.simulation import simulate
    from llm_uq.terminal import log

    write_simulation(simulate(None if exact else trials, seed), out)
    if not exact:
        write_coverage(coverage(trials // 10, seed), out)
    log.info(f"Tables and figures: {out}")


def biodiversity(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Species counts; each site is a population.")
    ],
    out: Out = Path("runs/biodiversity"),
    trials: Trials = 1000,
    seed: Seed = 0,
    layout: Layout = None,
    columns: Roles = None,
    drop: Drop = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
) -> None:
    """Rank the estimators on small samples from real collections."""
    from llm_uq.inputs.species.count_tables import read_counts
    from llm_uq.report.biodiversity_outputs import write_biodiversity
    from llm_uq.studies.biodiversity import study
    from llm_uq.terminal import log

    collections: dict[str, list[int]] = {}
    for file in files:
        sites = read_counts(file, layout, encoding, sheet, options.column_mapping(columns), drop or ())
        for site, counts in sites.items():
            name = site if site == file.stem else f"{file.stem} {site}"
            if name in collections:
                raise UsageError(f"{file}: there is already a collection '{name}'. Rename one of the files.")
            if any(counts):
                collections[name] = counts
            else:
                log.warning(f"{name} has no individuals, and is left out.")
    write_biodiversity(study(collections, trials, seed), out)
    log.info(f"Tables and figures: {out}")
