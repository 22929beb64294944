"""report.html: one file that needs no network."""

import base64
from collections.abc import Callable
from datetime import date
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from llm_uq import __version__
from llm_uq.files import writing_text
from llm_uq.methods.table import definition, title
from llm_uq.pipeline.analysis.evaluation import Evaluation
from llm_uq.pipeline.costs.fallback_costs import FallbackCosts, fallback_costs
from llm_uq.pipeline.costs.sample_costs import Costs, costs
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.report import advice, drawing, exhibits, fallback_outputs, own_answers, prose
from llm_uq.report.browser import browser_data
from llm_uq.report.console import Transcript
from llm_uq.report.figures import FIGURES, cost, samples
from llm_uq.report.outputs import origin
from llm_uq.report.summary import Summary
from llm_uq.report.suspects import Suspects
from llm_uq.report.tables import write_csv

_TABLES = (
    *("overview", "ranking", "elsewhere", "model_by_set", "metrics", "learned", "parts", "quality"),
    *("groups", "judges", "under_each_judge"),
)


def _images(
    evaluation: Evaluation, found: Costs, sent_on: FallbackCosts | None, folder: Path
) -> dict[str, str]:
    """Save each figure that has anything to show, and return them as data addresses."""
    images = {}
    drawn: dict[str, Callable[..., Any]] = {
        **FIGURES,
        "samples": partial(samples, table=found.by_samples),
        "cost": partial(cost, costs=found),
        "fallback": fallback_outputs.draw_by_share,
        "fallback_cost": partial(fallback_outputs.draw_by_cost, costs=sent_on),  # type: ignore[arg-type]
    }
    is_empty = {"samples": found.by_samples.empty, "cost": found.by_cost.empty}
    is_empty |= {"fallback": evaluation.fallback.empty, "fallback_cost": sent_on is None}
    with drawing.style():
        for name, draw in drawn.items():
            if not (evaluation.ranked.empty or evaluation.is_unrated or is_empty.get(name)):
                png = drawing.save(draw(evaluation), folder / name)
                images[name] = f"data:image/png;base64,{base64.b64encode(png).decode()}"
    return images


def write_report(
    evaluation: Evaluation, said: Summary, suspects: Suspects, folder: Path, console: Transcript
) -> None:
    """Write report.html, its figures, and the tables of costs."""
    found = costs(evaluation)
    for name, table in (("samples", found.by_samples), ("cost", found.by_cost)):
        write_csv(table.assign(**origin(evaluation)), folder / f"auroc_by_{name}.csv")
    if sent_on := fallback_costs(evaluation, found):
        write_csv(sent_on.table.assign(**origin(evaluation)), folder / "fallback_by_cost.csv")
    of_costs = fallback_outputs.describe_costs(evaluation, sent_on)
    for line in of_costs:
        console.note(line)
    assets = files(__package__) / "assets"
    template = Environment(autoescape=True, undefined=StrictUndefined).from_string(
        (assets / "report.html").read_text(encoding="utf-8")
    )
    page = template.generate(
        name=evaluation.run.folder.resolve().name,
        version=__version__,
        summary=said,
        is_rated=not evaluation.is_unrated,
        suspects=own_answers.first_suspects(suspects),
        errors=own_answers.error_rates(evaluation),
        verdict=prose.verdict(evaluation),
        setting=prose.setting(evaluation),
        warnings=prose.warnings(evaluation),
        caveats=prose.caveats(evaluation) + own_answers.describe_dropped(evaluation),
        outlook=prose.outlook(evaluation),
        dates=_dates(evaluation.run),
        tables={name: getattr(exhibits, name)(evaluation) for name in _TABLES},
        definitions=[
            (title(key), definition(key))
            for key in evaluation.run.scores
            if evaluation.scores[key].notna().any()
        ],
        sampled_questions=max([*found.by_samples.n, *found.by_cost.n], default=0),
        what_to_pay_for=advice.what_to_pay_for(evaluation, found),
        flags="" if found.cheapest is None else found.by_cost["flags"][found.cheapest],
        second_opinion=advice.second_opinion(evaluation),
        part=" or ".join(name[:-1] for name in evaluation.part_metrics),
        part_files=" and ".join(f"{name}.csv" for name in evaluation.part_metrics),
        cells=len(evaluation.results),
        images=_images(evaluation, found, sent_on, folder / "figures"),
        fallback=[*fallback_outputs.describe_gain(evaluation), *of_costs],
        browser=browser_data(evaluation),
        css="".join((assets / name).read_text(encoding="utf-8") for name in ("look.css", "report.css")),
        script=(assets / "browser.js").read_text(encoding="utf-8"),
    )
    with writing_text(folder / "report.html") as file:
        file.writelines(page)


def _dates(run: Run) -> str:
    drawn = " to ".join(dict.fromkeys(day.isoformat() for day in run.store.replies.days()))
    return f"{f'Replies received {drawn}. ' if drawn else ''}Report made {date.today().isoformat()}."
