"""llm-uq evaluate and llm-uq report"""

from typing import TYPE_CHECKING

from llm_uq.cli import options

if TYPE_CHECKING:
    from llm_uq.pipeline.storage.run_folder import Run


def evaluate(
    target: options.Target,
    out: options.Out = None,
    by: options.By = None,
    trust_judge: options.TrustJudge = False,
) -> bool:
    """Rate the scores, print the ranking and write the CSV files."""
    from llm_uq.cli.target import open_target

    with open_target(target, out) as opened:
        opened.trusts_judges |= trust_judge
        # A report that is already there must not be left behind by the tables.
        return publish(opened, with_report=(opened.folder / "report.html").exists(), by=by)


def report(
    target: options.Target,
    out: options.Out = None,
    by: options.By = None,
    trust_judge: options.TrustJudge = False,
) -> bool:
    """Evaluate, and also write report.html and the figures."""
    from llm_uq.cli.target import open_target

    with open_target(target, out) as opened:
        opened.trusts_judges |= trust_judge
        return publish(opened, with_report=True, by=by)


def publish(opened: "Run", with_report: bool, by: str | None = None) -> bool:
    """Write and print each judge's results. True if no question is missing, and no judge failed its audit."""
    from llm_uq.pipeline.analysis import cell_tables, evaluation
    from llm_uq.report import outputs
    from llm_uq.terminal import log

    collected = cell_tables.read_cell_tables(opened)
    complete = True
    for judge in opened.judges:
        found = evaluation.evaluate(opened, collected, judge, by)
        outputs.write_tables(found)
        outputs.show(found)
        complete &= not (found.missing or found.audit_failure)
        if with_report:
            from llm_uq.report.page import write_report

            log.info(f"Report: {write_report(found)} (the CSV files are beside it)")
        else:
            log.info(f"CSV files: {outputs.folder_for(found)}. For the page: llm-uq report {opened.folder}")
    return complete
