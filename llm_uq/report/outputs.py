"""Write and print one judge's evaluation."""

from pathlib import Path
from typing import Any

from llm_uq.files import write_text
from llm_uq.pipeline.analysis.comparing import FEWEST_CELLS
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.report import advice, exhibits, own_answers, prose, tables
from llm_uq.report.console import Transcript
from llm_uq.report.fallback_outputs import describe_gain
from llm_uq.report.summary import Summary
from llm_uq.report.suspects import Suspects
from llm_uq.terminal import printable

_CSV_FILES = ("scores", "auroc", "pooled", "comparisons", "comparisons_by_cell", "metrics", "quality")
_WITHOUT_LABELS = ("scores", "quality", "sentences", "fields", "errors")
_UNLESS_EMPTY = (
    "agreement",
    "judges",
    "auroc_by_judge",
    "auroc_by_group",
    "sentences",
    "sentence_metrics",
    "fields",
    "field_metrics",
    "learned",
    "second_opinion",
    "fallback",
    "errors",
)


def folder_for(evaluation: Evaluation, root: Path) -> Path:
    """Return the folder of this judge's results. The first judge's are in the `root` itself."""
    run, judge = evaluation.run, evaluation.judge
    return root if judge is run.judges[0] else root / "judges" / judge.settings.title


def origin(evaluation: Evaluation, table: Any = None) -> dict[str, Any]:
    """Return the columns that end every CSV file. A `table`'s row of one set names that set's backend."""
    run = evaluation.run
    backends = {cell.dataset: cell.recipe.entailment_title for cell in run.cells}
    entailment: Any = run.entailment_title
    if table is not None and "dataset" in table and len(set(backends.values())) > 1:
        entailment = table.dataset.map(backends).fillna(entailment)
    return {
        "entailment": entailment,
        "judge": evaluation.judge.settings.description,
    }


def write_tables(evaluation: Evaluation, folder: Path) -> None:
    """Write the CSV files, and the two main tables as Markdown and LaTeX."""
    for name in _CSV_FILES + _UNLESS_EMPTY:
        table = getattr(evaluation, name)
        is_withheld = evaluation.audit_failure and name not in _WITHOUT_LABELS
        if not (is_withheld or (name in _UNLESS_EMPTY and table.empty)):
            tables.write_csv(table.assign(**origin(evaluation, table)), folder / f"{name}.csv")
    if evaluation.audit_failure:
        return
    setting = prose.setting(evaluation)
    ranking = exhibits.ranking(evaluation)
    by_cell = exhibits.model_by_set(evaluation)
    sections = {
        "On these models and sets": (ranking, prose.verdict(evaluation)),
        "On other models and sets": (exhibits.elsewhere(evaluation), prose.outlook(evaluation)),
    }
    parts = [f"## {name}\n\n{_markdown(*section)}" for name, section in sections.items()]
    write_text(folder / "ranking.md", "\n".join([*parts, f"{tables.markdown_text(setting)}\n"]))
    write_text(folder / "model_by_set.md", _markdown(by_cell, setting))
    plain = tables.plain_text(by_cell.header, by_cell.rows, by_cell.labels)
    write_text(
        folder / "model_by_set.txt", "\n".join([plain, *map(printable, [*by_cell.notes, setting]), ""])
    )
    for name, shown in (("ranking", ranking), ("model_by_set", by_cell)):
        body = tables.latex(
            shown.header, shown.rows, shown.labels, shown.notes, shown.places, shown.is_grouped
        )
        write_text(folder / f"{name}.tex", f"% {printable(' '.join(setting.split()))}\n{body}")


def _markdown(shown: exhibits.Exhibit, closing: str) -> str:
    table = [tables.markdown(shown.header, shown.rows, shown.labels)] if shown.rows else []
    return "\n".join(table + [f"{tables.markdown_text(line)}\n" for line in (*shown.notes, closing)])


def _show_table(console: Transcript, shown: exhibits.Exhibit) -> None:
    if shown.rows:
        console.say()
        console.show_table(shown.header, shown.rows, shown.labels)
    for note in shown.notes:
        console.say(note)


def show(evaluation: Evaluation, said: Summary, suspects: Suspects, console: Transcript) -> None:
    if evaluation.is_unrated:
        _show_table(console, own_answers.first_suspects(suspects))
    else:
        _show_ratings(evaluation, console)
        _show_table(console, own_answers.error_rates(evaluation))
    console.say()
    for line in prose.warnings(evaluation):
        console.warn(line)
    console.say(said.headline, "bold")
    for line in said.lines:
        console.say(line)
    console.say(f"Next: {said.next_step}{':' if said.command else '.'}")
    console.say(said.command and f"  {said.command}\n")


def _show_ratings(evaluation: Evaluation, console: Transcript) -> None:
    console.say()
    console.say(prose.setting(evaluation))
    _show_table(console, exhibits.parts(evaluation))
    _show_table(console, exhibits.ranking(evaluation))
    console.say()
    console.say(prose.verdict(evaluation))
    if evaluation.pooled.k.max() >= FEWEST_CELLS:
        _show_table(console, exhibits.elsewhere(evaluation))
        console.say()
    if len(evaluation.ranked) > 1 and len(evaluation.results) > 1:
        console.say(prose.outlook(evaluation))
    _show_table(console, exhibits.learned(evaluation))
    _show_table(console, exhibits.groups(evaluation))
    if evaluation.judge is evaluation.run.judges[-1]:
        _show_table(console, exhibits.judges(evaluation))
    for line in (*advice.second_opinion(evaluation), *describe_gain(evaluation), *prose.caveats(evaluation)):
        console.say(line)
