"""llm-uq evaluate and llm-uq report"""

from typing import TYPE_CHECKING, Any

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
        with_report = (opened.folder / "report.html").exists()
        return say_again(opened, with_report, by) or publish(opened, with_report, by)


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
        return say_again(opened, True, by) or publish(opened, True, by)


def say_again(opened: "Run", with_report: bool, by: str | None = None) -> bool:
    """Print the folder's results, if they are complete and nothing has changed since they were made."""
    from llm_uq.pipeline.storage.output_set import find_current
    from llm_uq.report.console import Transcript
    from llm_uq.terminal import log

    current = find_current(opened, _options(opened, with_report, by))
    if current is None or not current.is_complete:
        return False
    log.info("Everything is already complete, and nothing has changed. The results stand.")
    Transcript(current.printed).play()
    return True


def _options(opened: "Run", with_report: bool, by: str | None) -> dict[str, Any]:
    return {"report": with_report, "by": by, "trust_judge": opened.trusts_judges}


def publish(opened: "Run", with_report: bool, by: str | None = None) -> bool:
    """Write each judge's results as one set, and then print them.

    True if no question is missing, and no judge failed its audit.
    """
    from llm_uq.pipeline.analysis.cell_tables import read_cell_tables
    from llm_uq.pipeline.analysis.evaluation import evaluate as rate_scores
    from llm_uq.pipeline.storage import output_set
    from llm_uq.report import outputs
    from llm_uq.report.console import Transcript
    from llm_uq.report.summary import summary
    from llm_uq.report.suspects import write_suspects

    tables, transcript, complete = read_cell_tables(opened), Transcript(), True
    with output_set.drafting(opened.folder) as draft:
        suspects = write_suspects(opened, tables, draft / "suspects.csv")
        for judge in opened.judges:
            evaluation = rate_scores(opened, tables, judge, by)
            outputs.write_tables(evaluation, outputs.folder_for(evaluation, draft))
            said = summary(evaluation, suspects)
            outputs.show(evaluation, said, suspects, transcript)
            complete &= not (evaluation.missing or evaluation.audit_failure)
            home = outputs.folder_for(evaluation, opened.folder)
            if with_report:
                from llm_uq.report.page import write_report  # matplotlib is slow to import

                write_report(evaluation, said, suspects, outputs.folder_for(evaluation, draft), transcript)
                transcript.note(f"Report: {home / 'report.html'} (the CSV files are beside it)")
            else:
                transcript.note(f"CSV files: {home}. For the page: llm-uq report {opened.folder}")
        output_set.commit(opened, draft, _options(opened, with_report, by), transcript.entries, complete)
    transcript.play()
    return complete
