"""llm-uq label"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.errors import UsageError


def label(
    folder: Annotated[Path, Argument(metavar="DIR", help="A run's folder.")],
    count: Annotated[
        int | None,
        Option(
            min=0,
            metavar="N",
            help="Draw so many answers at random. 0 lists earlier draws that lack a label.",
        ),
    ] = None,
    out: Annotated[Path | None, Option(metavar="SHEET.csv", help="Where the new sheet goes.")] = None,
    read: Annotated[Path | None, Option(metavar="SHEET.csv", help="Store this sheet's labels.")] = None,
) -> bool:
    """Write a random sheet of answers to label, or read one back for the error rate."""
    from llm_uq.cli.evaluate import publish
    from llm_uq.pipeline import labelling
    from llm_uq.pipeline.storage.opening import open_run
    from llm_uq.report.console import say
    from llm_uq.report.formats import count_in_words
    from llm_uq.report.tables import write_sheet

    if read and count is None and out is None:
        with open_run(folder, write=True) as run:
            given, empty = labelling.read_sheet(run, read)
        say(f"Stored {count_in_words(given, 'label')}." + f" {empty:,} of the rows have none." * bool(empty))
        with open_run(folder, write=True) as run:
            return publish(run, with_report=True)
    if read or count is None or out is None:
        raise UsageError(
            "Write a sheet with --count N --out SHEET.csv, or read one back with --read SHEET.csv."
        )
    if out.exists():
        raise UsageError(f"{out} is there already, and may hold labels. Give the new sheet another name.")
    if out.suffix.lower() != ".csv":
        raise UsageError(f"A sheet is written as CSV, so name it {out.stem}.csv.")
    with open_run(folder, write=True) as run:
        sheet, drawn = labelling.draw_sheet(run, count)
        write_sheet([list(sheet), *sheet.to_numpy().tolist()], out)
        labelling.note_draws(run, drawn)
    say(
        f"Wrote {count_in_words(len(sheet), 'answer')} to {out}. Under 'correct', write true or false for "
        "each. Then:"
    )
    say("  " + shlex.join(["llm-uq", "label", str(folder), "--read", str(out)]))
    return True
