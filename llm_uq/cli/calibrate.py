"""llm-uq calibrate"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.cli import options


def calibrate(
    folder: Annotated[Path, Argument(metavar="DIR", help="A scored and judged run.")],
    score: Annotated[
        str | None,
        Option(
            metavar="KEY", help="The score; by default seneca, or for long answers ungrounded or unsupported."
        ),
    ] = None,
    max_error: Annotated[float, Option(help="The most error allowed among accepted answers.")] = 0.2,
    confidence: Annotated[float, Option(help="How sure that promise must be.")] = 0.9,
    adaptive: Annotated[
        bool, Option("--adaptive", help="Stop sampling once the decision is settled.")
    ] = False,
    whole_answers: Annotated[
        bool, Option("--whole-answers", help="Decide on answers as a whole, not on each sentence or field.")
    ] = False,
    model: Annotated[str | None, Option(metavar="NAME", help="Which model, if the run has several.")] = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="One set only; all by default.")] = None,
    judge: options.OneJudge = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="By default, calibration.json in DIR.")] = None,
) -> None:
    """Turn a score into a risk, and choose when to abstain."""
    from llm_uq.pipeline.analysis import certify
    from llm_uq.pipeline.storage.opening import open_run
    from llm_uq.report.calibration_outputs import write_calibration

    with open_run(folder) as opened:
        found = certify.calibrate(
            opened, score, max_error, confidence, adaptive, model, dataset, judge, whole_answers
        )
    write_calibration(found, out or folder / "calibration.json")
