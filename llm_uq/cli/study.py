"""llm-uq study simulation and llm-uq study biodiversity"""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.cli.entropy import Drop, Layout, Roles
from llm_uq.errors import UsageError

Out = Annotated[Path, Option(metavar="DIR", help="Where the tables and figures go.")]
Trials = Annotated[int, Option(min=10, max=20_000, metavar="N", help="Samples per distribution and size.")]
Seed = Annotated[int, Option(min=0, metavar="N", help="The same seed gives the same results.")]
Estimators = Annotated[
    list[str] | None,
    Option(
        metavar="NAME,...",
        help="The estimators to compare, as for `entropy --method`. By default the paper's.",
    ),
]
Sizes = Annotated[list[str] | None, Option(metavar="N,...", help="The sample sizes. By default the paper's.")]


def _design(estimators: list[str] | None, sizes: list[str] | None) -> dict[str, Any]:
    """Return the choices that were made, as arguments of a study."""
    design: dict[str, Any] = {}
    if estimators:
        design["estimators"] = _split(estimators)
    if sizes:
        texts = _split(sizes)
        if not all(text.isdecimal() for text in texts):
            raise UsageError(f"--sizes takes whole numbers, such as 10,20, not '{','.join(sizes)}'.")
        design["sizes"] = list(map(int, texts))
    return design


def _split(values: list[str]) -> list[str]:
    return ",".join(values).replace(",", " ").split()


def simulation(
    out: Out = Path("runs/simulation"),
    estimators: Estimators = None,
    sizes: Sizes = None,
    exact: Annotated[
        bool, Option("--exact", help="Sum over every possible sample: no sampling noise.")
    ] = False,
    coverage: Annotated[
        bool,
        Option(
            "--coverage", help="Also measure how often the entropy's interval holds. It is not in the paper."
        ),
    ] = False,
    trials: Trials = 1000,
    seed: Seed = 0,
) -> None:
    """Compare the estimators on the paper's distributions, at n = 10 and 20."""
    from llm_uq import studies
    from llm_uq.studies.coverage import measure_coverage
    from llm_uq.studies.outputs.simulation_tables import show_simulation, write_and_show_coverage
    from llm_uq.terminal import log

    design = _design(estimators, sizes)
    show_simulation(studies.simulation(**design, trials=trials, seed=seed, exact=exact, out=out))
    if coverage:
        write_and_show_coverage(measure_coverage(trials // 10, seed), out)
    log.info(f"Tables and figures: {out}")


def biodiversity(
    files: Annotated[
        list[Path], Argument(metavar="FILE...", help="Species counts; each site is a population.")
    ],
    out: Out = Path("runs/biodiversity"),
    estimators: Estimators = None,
    sizes: Sizes = None,
    trials: Trials = 1000,
    seed: Seed = 0,
    layout: Layout = None,
    columns: Roles = None,
    drop: Drop = None,
    sheet: options.Sheet = None,
    encoding: options.Encoding = None,
) -> None:
    """Rank the estimators on small samples from real collections."""
    from llm_uq import studies
    from llm_uq.inputs.species.count_tables import read_counts
    from llm_uq.studies.outputs.biodiversity import show_biodiversity
    from llm_uq.terminal import log

    design = _design(estimators, sizes)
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
    show_biodiversity(studies.biodiversity(collections, **design, trials=trials, seed=seed, out=out))
    log.info(f"Tables and figures: {out}")
