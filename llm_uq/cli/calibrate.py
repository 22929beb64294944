"""llm-uq calibrate"""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.errors import UsageError


def calibrate(
    source: Annotated[str, Argument(metavar="DIR|RECORD", help="A judged run, or the service's record.")],
    score: Annotated[
        str | None,
        Option(metavar="KEY", help="The score; by default the usual one for the kind of answer."),
    ] = None,
    max_error: Annotated[float, Option(help="The most error allowed among accepted answers.")] = 0.2,
    confidence: Annotated[float, Option(help="How sure that promise must be.")] = 0.9,
    adaptive: Annotated[
        bool, Option("--adaptive", help="Stop sampling once the decision is settled.")
    ] = False,
    fallback: Annotated[
        bool,
        Option(
            "--fallback", help="Send on as few as a promise about all answers, from either model, allows."
        ),
    ] = False,
    whole_answers: Annotated[
        bool, Option("--whole-answers", help="Decide on answers as a whole, not on each sentence or field.")
    ] = False,
    model: Annotated[str | None, Option(metavar="NAME", help="Which model, if the run has several.")] = None,
    dataset: Annotated[str | None, Option(metavar="NAME", help="One set only; all by default.")] = None,
    judge: options.OneJudge = None,
    trust_judge: options.TrustJudge = False,
    random_labels: options.RandomLabels = False,
    app: Annotated[str | None, Option(metavar="NAME", help="The application that it is for.")] = None,
    kind: Annotated[str | None, Option(metavar="K", help="Of a record: which kind of answer.")] = None,
    since: Annotated[
        datetime | None, Option(metavar="DATE", help="Of a record: only exchanges from then on, in UTC.")
    ] = None,
    entailment: Annotated[
        str | None, Option(metavar="E", help="Of a record: the entailment backend, if not the service's.")
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="FILE", help="By default, calibration.json in DIR; for a record, here.")
    ] = None,
) -> None:
    """Turn a score into a risk, and choose when to abstain."""
    from llm_uq.calibrating.assembly import Wish
    from llm_uq.calibrating.from_record import Selection, calibrate_record
    from llm_uq.calibrating.from_run import calibrate_run
    from llm_uq.pipeline.storage import manifest
    from llm_uq.pipeline.storage.opening import open_run
    from llm_uq.report.calibration_outputs import write_calibration
    from llm_uq.traffic.address import without_password
    from llm_uq.traffic.exchange import check_app_name
    from llm_uq.traffic.opening import is_record

    app = app and check_app_name(app)
    wish = Wish(score, max_error, confidence, adaptive, fallback, whole_answers)
    is_of_traffic = is_record(source) and not Path(source, manifest.NAME).exists()
    if fallback and (adaptive or is_of_traffic):
        raise UsageError(
            "--fallback needs a run in which both models answer every question, and no --adaptive."
        )
    if is_of_traffic and (random_labels or judge or dataset):
        raise UsageError("--random-labels, --judge and --dataset are for a run. A record has its own labels.")
    if is_of_traffic:
        selection = Selection(app, model, kind, since and since.replace(tzinfo=UTC))
        report = calibrate_record(without_password(source), selection, wish, entailment)
        write_calibration(report, out or Path("calibration.json"))
        return
    if kind or since or entailment:
        raise UsageError("--kind, --since and --entailment are for a record. A run has its own settings.")
    with open_run(Path(source)) as run:
        run.trusts_judges |= trust_judge
        if random_labels:
            run.config = run.config.model_copy(update={"random_labels": True})
        report = calibrate_run(run, wish, model, dataset, judge, app)
    write_calibration(report, out or Path(source, "calibration.json"))
