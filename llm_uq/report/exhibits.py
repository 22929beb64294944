"""The tables that are shown: the same in the terminal, on the page, and as Markdown and LaTeX."""

import math
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import product
from typing import Any

from llm_uq.generation.quality import AnswerTally
from llm_uq.kinds.table import STRUCTURED, Kind
from llm_uq.methods.table import FITTED
from llm_uq.pipeline.analysis.evaluation import OF_RISKS, Evaluation
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.report.formats import interval, list_in_words, number, p_value, with_interval
from llm_uq.report.tables import Place, find_places
from llm_uq.stats.metrics.delong import Z_95
from llm_uq.stats.metrics.pooling import pool_truncated
from llm_uq.stats.metrics.rejection import METRICS

PARTIAL, WIDENED, FROM_LABELS = "†", "‡", "§"
_NEARLY_ALL = 0.999
_MOST_ROWS = 40
_MARGINS = "AUROC, and the longer side of its 95% interval."
_POOLED_MARGINS = " A pooled one is no narrower than sampling error allows (Knapp and Hartung's truncation)."
_POOLED, _UNRATED = "Pooled over models", (math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Exhibit:
    """An exhibit is one table of the report, with its notes.

    The first `labels` columns are text, and the rest numbers.
    """

    header: list[str]
    rows: list[list[str]]
    notes: list[str] = field(default_factory=list)
    labels: int = 1
    # The best (1) and second best (2) cells.
    places: dict[Place, int] = field(default_factory=dict)
    # Whether rows with the same first cell form a block.
    is_grouped: bool = False


def marked_titles(evaluation: Evaluation) -> dict[str, str]:
    """Name each rated score, with a mark if it has seen labels or is rated on fewer questions."""
    ranked = evaluation.ranked
    return {
        r.method: evaluation.title(r.method)
        + (f" {FROM_LABELS}" if r.method in FITTED else "")
        + (f" {PARTIAL}" if r.n < _NEARLY_ALL * ranked.n.max() else "")
        for r in ranked.itertuples()
    }


def partial_notes(evaluation: Evaluation) -> list[str]:
    ranked = evaluation.ranked
    baseline = evaluation.title(evaluation.run.config.baseline_score)
    partial = ranked[ranked.n < _NEARLY_ALL * ranked.n.max()]
    fitted = (
        f"{FROM_LABELS} Each value is fitted to about half of the other questions' labels. The rest need "
        "none."
    )
    return ([fitted] if ranked.method.isin(FITTED).any() else []) + [
        f"{PARTIAL} {list_in_words(map(evaluation.title, rows.method))}: rated on {n:,} of "
        f"{ranked.n.max():,} questions, which "
        f"may be easier than the rest.{f' On those, {baseline} has {same}.' if same else ''}"
        for (n, same), rows in partial.groupby([partial.n, partial.baseline_on_same.map(number)], sort=False)
    ]


def ranking(evaluation: Evaluation) -> Exhibit:
    """Return the main table: the scores on these models and sets."""
    baseline = evaluation.run.config.baseline_score
    tests = evaluation.comparisons.set_index("method")
    ranked = evaluation.ranked
    names = marked_titles(evaluation)
    rows = []
    for row in ranked.itertuples():
        test = ["baseline" if row.method == baseline else "", ""]
        if row.method in tests.index:
            test = [number(tests.difference_here[row.method], "+.3f"), p_value(tests.p_here[row.method])]
        figures = [number(row.auroc_here), interval(row.here_ci_low, row.here_ci_high)]
        rows.append([names[row.method], *figures, *test, "yes" if row.among_best else ""])
    header = [
        "Score",
        "AUROC",
        "95% interval",
        f"vs {evaluation.title(baseline)}",
        "p (Holm)",
        "Among the best",
    ]
    whole = ranked[ranked.n >= _NEARLY_ALL * ranked.n.max()]
    places = find_places({(row, 1): area for row, area in whole.auroc_here.items()})
    return Exhibit(header, rows, partial_notes(evaluation), places=places)


def _format_widened(value: float, row: Any, pattern: str = ".3f") -> str:
    return with_interval(value, row.shown_ci_low, row.shown_ci_high, pattern) + (
        f" {WIDENED}" if row.widened else ""
    )


def _widened_notes(rows: list[list[str]]) -> list[str]:
    note = (
        f"{WIDENED} Widened to what sampling error allows (Knapp and Hartung's truncation). The CSV files "
        f"also have the paper's plain interval."
    )
    return [note] if any(WIDENED in cell for row in rows for cell in row) else []


def elsewhere(evaluation: Evaluation) -> Exhibit:
    """Return the scores on other models and sets, by random-effects pooling. Empty with a single cell."""
    baseline = evaluation.run.config.baseline_score
    names = marked_titles(evaluation)
    rows = []
    tests = {row.method: row for row in evaluation.comparisons.itertuples()}
    for row in evaluation.ranked.query("k > 1").itertuples():
        test = tests.get(row.method)
        gap = (
            _format_widened(test.difference, test, "+.3f")
            if test
            else "baseline"
            if row.method == baseline
            else ""
        )
        rows.append([names[row.method], _format_widened(row.auroc, row), number(row.i2, ".0%"), gap])
    header = ["Score", "Pooled AUROC (95%)", "I²", f"vs {evaluation.title(baseline)} (95%)"]
    return Exhibit(header, rows, _widened_notes(rows))


def featured_scores(evaluation: Evaluation) -> list[str]:
    """List the scores that no exhibit may lack: the recommended one, the leader and the baseline."""
    rated, advice = evaluation.ranked.method.tolist(), evaluation.recommendation
    featured = [advice.score if advice else None, *rated[:1], evaluation.run.config.baseline_score]
    return [key for key in dict.fromkeys(featured) if key is not None and key in rated]


def model_by_set(evaluation: Evaluation) -> Exhibit:
    """Return the AUROCs with a block of rows per model and a column per set, for the scores that fit a page.

    A last block pools each score over the models, and over everything.
    """
    models, sets = (list(dict.fromkeys(evaluation.auroc[name])) for name in ("model", "dataset"))
    names, featured = marked_titles(evaluation), featured_scores(evaluation)
    room = max(_MOST_ROWS // (len(models) + 1), len(featured))
    kept = list(dict.fromkeys([*featured, *names]))[:room]
    keys = [key for key in names if key in kept]
    cells = {(row.model, row.method, row.dataset): row for row in evaluation.auroc.itertuples()}
    lines: dict[tuple[str, str], list[tuple[float, float, float]]] = {}
    for model, key in product(models, keys):
        found = (cells.get((model, key, name)) for name in sets)
        lines[model, key] = [(c.auroc, c.ci_low, c.ci_high) if c else _UNRATED for c in found]
    is_pooled = len(models) * len(sets) > 1
    columns = [*sets, "All sets"] if len(sets) > 1 else sets
    for row in evaluation.ranked[evaluation.ranked.method.isin(keys) & is_pooled].itertuples():
        of_sets = [_pooled_over_models(evaluation, row.method, name) for name in sets if len(sets) > 1]
        lines[_POOLED, row.method] = [*of_sets, (row.auroc, row.shown_ci_low, row.shown_ci_high)]
    rows: list[list[str]] = []
    contests: dict[tuple[str, int], dict[Place, float]] = defaultdict(dict)
    for (model, key), figures in lines.items():
        for column, (area, *_) in enumerate(figures, 2):
            if PARTIAL not in names[key] or model != _POOLED:
                contests[model, column][len(rows), column] = area
        shown = [_with_margin(*each) for each in figures]
        rows.append([model, names[key], *shown, *[""] * (len(columns) - len(shown))])
    places = {
        place: 1 for each in contests.values() for place, rank in find_places(each).items() if rank == 1
    }
    notes = [_MARGINS + _POOLED_MARGINS * is_pooled, *partial_notes(evaluation)]
    if len(keys) < len(names):
        notes.append(f"These are {len(keys)} of {len(names)} scores. auroc.csv has them all.")
    return Exhibit(["Model", "Score", *columns], rows, notes, labels=2, places=places, is_grouped=True)


def _pooled_over_models(evaluation: Evaluation, key: str, dataset: str) -> tuple[float, float, float]:
    cells = evaluation.auroc.query("method == @key and dataset == @dataset").dropna(subset="variance")
    if len(cells) < 2:
        return _UNRATED
    pooled = pool_truncated(cells.auroc, cells.variance)
    # The models share their questions, so the interval is no narrower than that of one model.
    margin = max(pooled.ci[1] - pooled.estimate, Z_95 * math.sqrt(cells.variance.mean()))
    return pooled.estimate, max(pooled.estimate - margin, 0), min(pooled.estimate + margin, 1)


def _with_margin(area: float, low: float, high: float) -> str:
    margin = number(max(area - low, high - area)).removeprefix("0")
    return number(area) + (f" ±{margin}" if margin else "")


def overview(evaluation: Evaluation) -> Exhibit:
    """Return each model and set, with its accuracy and how it was sampled."""
    rows = []
    for found, row in zip(evaluation.results, evaluation.quality.itertuples(), strict=True):
        judged = row.correct + row.incorrect
        kinds = sorted(found.cell.kinds, key=lambda kind: kind.name)
        are_all_detected = found.answers.detected.total() >= max(found.answers.questions, 1)
        asked_as = [] if are_all_detected else [kind.name for kind in kinds]
        labels = [row.model, row.dataset, list_in_words([*asked_as, *sorted(found.answers.detected)])]
        accuracy = f"{row.correct / judged:.1%}" if judged else ""
        if 0 < judged < 0.95 * row.questions:
            accuracy += f" of the {judged:,} judged"
        sampling = _sampling(found.cell, found.answers, kinds)
        for source in found.cell.recipe.sources:
            count = max(found.answers.source_sizes[source.name], default=0)
            if count and source.asks == "helpers" and not source.stands_in:
                helpers = found.cell.recipe.models.get(source.name)
                sampling += f"; {count} {source.name} samples" + (f" of {helpers.names}" if helpers else "")
        rows.append([*labels, sampling, f"{row.questions:,}", accuracy])
    return Exhibit(["Model", "Set", "Kind", "Sampling", "Questions", "Accuracy"], rows, labels=4)


def _capped_as(cell: Cell, kinds: list[Kind]) -> list[Kind]:
    """List the kinds whose token caps the cell's questions got.

    With no kind named, a question with tools or a schema gets the cap of a structured answer.
    """
    shaped = 0 if cell.recipe.kind else cell.snapshot.having("answer_format")
    return (kinds if shaped < cell.snapshot.questions else []) + ([STRUCTURED] if shaped else [])


def _sampling(cell: Cell, answers: AnswerTally, kinds: list[Kind]) -> str:
    if cell.source is None:
        sizes = dict.fromkeys(map(str, (min(answers.sizes, default=0), max(answers.sizes, default=0))))
        return f"{' to '.join(sizes)} samples, from a file"
    s = cell.recipe.sampling
    if cell.recipe.draws_only_samples:
        return f"{s.n} samples at temperature {s.temperature:g}, by each row's own request"
    caps = list_in_words(
        dict.fromkeys(f"{s.max_tokens or kind.max_tokens:,}" for kind in _capped_as(cell, kinds))
    )
    top_p = "refused by the server" if answers.without_top_p else s.top_p or "unset"
    return (
        f"{s.n} samples at temperature {s.temperature:g}, top_p {top_p}; best guess at "
        f"{s.best_guess_temperature:g}; up to {caps} tokens; seed {cell.recipe.seed}"
    )


def metrics(evaluation: Evaluation) -> Exhibit:
    def shown(key: str, metric: str) -> str:
        rows = evaluation.metrics[(evaluation.metrics.method == key) & (evaluation.metrics.metric == metric)]
        if len(rows) == 1 and rows.ci_low.iloc[0] < rows.ci_high.iloc[0]:
            return with_interval(*rows.iloc[0][["value", "ci_low", "ci_high"]])
        return number(rows.value.mean())

    every = (*METRICS, *OF_RISKS)
    rows = [[name, *(shown(key, each) for each in every)] for key, name in marked_titles(evaluation).items()]
    names = {"prr_50": "PRR at 50%", "brier": "Brier score"}
    return Exhibit(["Score", *(names.get(metric, metric.upper()) for metric in every)], rows)


def groups(evaluation: Evaluation) -> Exhibit:
    """Return each score's AUROC in each group. Empty without --by."""
    rows = [
        [
            row.group,
            evaluation.title(row.method),
            f"{row.n:,}",
            with_interval(row.auroc, row.ci_low, row.ci_high),
        ]
        for row in evaluation.auroc_by_group.dropna(subset="auroc").itertuples()
    ]
    return Exhibit(["Group", "Score", "Answers", "AUROC (95%)"], rows, labels=2)


def judges(evaluation: Evaluation) -> Exhibit:
    """Return how each judge agrees with each other one, and with the input's own labels."""
    rows = [
        [row.first, row.second, f"{row.n:,}", number(row.agreement, ".1%"), number(row.kappa, ".2f")]
        + [f"{count:,}" for count in row[-4:]]
        for row in evaluation.judges.itertuples()
    ]
    for (model, dataset), table in evaluation.agreement.groupby(["model", "dataset"], sort=False):
        whole, right, wrong = table.itertuples()
        counts = [right.judged_correct, wrong.judged_correct, right.judged_incorrect, wrong.judged_incorrect]
        names = [evaluation.judge.settings.title, f"your labels of {model} · {dataset}"]
        figures = [f"{whole.n:,}", number(whole.agreement, ".1%"), number(whole.kappa, ".2f")]
        rows.append([*names, *figures, *(f"{count:,}" for count in counts)])
    header = ["Judge", "Against", "Answers", "Agreement", "Kappa"]
    header += ["Both say right", "Only the first", "Only the second", "Both say wrong"]
    note = "Kappa is 0 if two judges agree only as often as chance would, and 1 if they always do."
    return Exhibit(header, rows, [note] if rows else [], labels=2)


def under_each_judge(evaluation: Evaluation) -> Exhibit:
    """Return each score's AUROC and rank, with two columns for each judge. Empty with one judge."""
    table = evaluation.auroc_by_judge
    names = list(dict.fromkeys(table.under))
    found = {(row.method, row.under): [number(row.auroc), str(row.rank)] for row in table.itertuples()}
    rows = [
        [evaluation.title(key), *(cell for name in names for cell in found.get((key, name), ["", ""]))]
        for key in dict.fromkeys(table.sort_values("rank", kind="stable").method)
    ]
    return Exhibit(["Score", *(text for name in names for text in (f"AUROC under {name}", "Rank"))], rows)


def learned(evaluation: Evaluation) -> Exhibit:
    """Return the learned score's AUROC from all its inputs, and from each source alone."""
    sources = list(dict.fromkeys(evaluation.learned.source))
    rows = []
    for names, found in evaluation.learned.groupby(["model", "dataset"], sort=False):
        areas = found.set_index("source").auroc.reindex(sources)
        rows.append([" · ".join(names), *map(number, areas)])
    header = [
        "Learned score's AUROC",
        *("From all" if name == "all" else f"From {name} alone" for name in sources),
    ]
    note = (
        "Wording shows which kinds of question this model, or this judge, gets wrong. It does not carry over."
    )
    return Exhibit(header, rows, [note] if rows else [])


def parts(evaluation: Evaluation) -> Exhibit:
    """Return how well each score finds the wrong sentences or fields. Empty without labels for them."""
    rows = []
    for name, table in evaluation.part_metrics.items():
        for (model, dataset, key), found in table.groupby(["model", "dataset", "method"], sort=False):
            figures = [with_interval(row.value, row.ci_low, row.ci_high) for row in found.itertuples()]
            count, wrong = found[name].iloc[0], found.incorrect.iloc[0]
            rows.append(
                [
                    evaluation.title(key),
                    f"{model} · {dataset}",
                    f"{count:,}",
                    f"{wrong / count:.1%}",
                    *figures,
                ]
            )
    name = " or ".join(evaluation.part_metrics)
    header = [f"Score of {name}", "Model and set", name.capitalize(), "Wrong", "AUROC (95%)", "AUPRC (95%)"]
    note = "The intervals resample whole questions. By chance alone, AUPRC is the share that is wrong."
    return Exhibit(header, rows, [note] if rows else [], labels=2)


def quality(evaluation: Evaluation) -> Exhibit:
    table = evaluation.quality.drop(columns=["answers", "correct", "incorrect"])
    header = [name.replace("cut_off", "cut-off").replace("_", " ").capitalize() for name in table.columns[2:]]
    rows = [[f"{row[0]} · {row[1]}", *(f"{count:,}" for count in row[2:])] for row in table.to_numpy()]
    return Exhibit(["Model and set", *header], rows)
