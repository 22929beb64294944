"""Turn a record's labelled exchanges into a run that lasts just long enough to calibrate on."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from llm_uq.errors import UsageError, suggest
from llm_uq.inputs.rows import Row
from llm_uq.methods.table import LEARNED
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.stages.sequence import run_stages
from llm_uq.pipeline.storage.opening import prepare
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.recorded_settings import read_recorded_settings, way_of_sampling
from llm_uq.settings import validate
from llm_uq.terminal import log
from llm_uq.traffic.as_answers import ExchangeGroup as Population
from llm_uq.traffic.as_answers import recorded_rows
from llm_uq.traffic.exchange import Exchange
from llm_uq.traffic.opening import open_for_writing

# The service's settings that change the scores of its evidence.
SCORING_SETTINGS = ("entailment", "best_windows", "ignore_fields")
_FEWEST_RANDOM = 10


@dataclass(frozen=True)
class Selection:
    """It says which of a record's exchanges to calibrate on. What is None, the exchanges must settle."""

    app: str | None = None
    model: str | None = None
    kind: str | None = None
    since: datetime | None = None


@contextmanager
def open_as_run(
    address: str, selection: Selection, score: str | None, entailment: str | None
) -> Iterator[tuple[Run, str | None]]:
    """Score the chosen exchanges as the service did.

    Give the run, and the score to calibrate if it is known.
    """
    rows = choose_exchanges(address, selection)
    values = _with_all_marks_or_none(rows)
    served = read_recorded_settings(rows[-1].values["served"])
    score = score or served.score
    settings: dict[str, Any] = {
        name: served.scoring[name] for name in SCORING_SETTINGS if name in served.scoring
    }
    if entailment:
        settings["entailment"] = entailment
    elif "entailment" not in settings:
        log.warning(
            "The record does not name its entailment backend. If that was not DeBERTa, add --entailment."
        )
    settings["scores"] = ["default", LEARNED] if score == LEARNED else [score or "default", "dissent"]
    with TemporaryDirectory() as scratch:
        folder = Path(scratch, "traffic")
        with closing(open_for_writing(str(folder))) as chosen:
            chosen.add_many(
                (Exchange(row["id"], {"verdict": "unscored"}, answers=dict(row)), (None, None))
                for row in values
            )
        config = validate(Config, settings | {"answers": str(folder), "judges": "given"}, "The options")
        with prepare(config.anchored(Path()), Path(scratch, "run"), Path()) as run:
            run_stages(run, ["entail", "score", "judge"])
            yield run, score


def _with_all_marks_or_none(rows: Sequence[Row]) -> list[Mapping[str, Any]]:
    """Keep the marks of sentences only if every label has them. Those that do are no fair sample."""
    marked = sum("sentence_correct" in row.values for row in rows)
    if marked in (0, len(rows)):
        return [row.values for row in rows]
    log.warning(
        f"Only {marked:,} of {len(rows):,} labels mark sentences, so the promise is about whole answers."
    )
    return [{name: value for name, value in row.values.items() if name != "sentence_correct"} for row in rows]


def choose_exchanges(address: str, selection: Selection) -> list[Row]:
    """Take the labelled exchanges of one application, model, kind and way of sampling."""
    rows = [row for row in recorded_rows(address, only_labelled=True) if "served" in row.values]
    if selection.since:
        start = selection.since.timestamp()
        rows = [row for row in rows if datetime.fromisoformat(row.values["time"]).timestamp() >= start]
    if not rows:
        raise UsageError(
            f"{address} has no labelled exchange{' since then' if selection.since else ''}. Label a few "
            "hundred on the service's page /review, or send them to /v1/feedback."
        )
    for field, things in (("app", "applications"), ("model", "models"), ("kind", "kinds")):
        rows = _of_one(rows, field, things, getattr(selection, field))
    newest = way_of_sampling(rows[-1].values["served"])
    alike = [row for row in rows if way_of_sampling(row.values["served"]) == newest]
    if len(alike) < len(rows):
        log.warning(
            f"{len(rows) - len(alike):,} exchanges were sampled otherwise than the newest, and are left out."
        )
    drawn = [row for row in alike if row.values.get("random")]
    if len(alike) > len(drawn) >= _FEWEST_RANDOM:
        log.warning(f"{len(alike) - len(drawn):,} labels were not picked at random, and are left out.")
        return drawn
    return alike


def _of_one(rows: Sequence[Row], field: str, things: str, wanted: str | None) -> list[Row]:
    names = [getattr(Population.of(row.values["served"]), field) for row in rows]
    counts = Counter(names)
    if wanted is not None and wanted not in counts:
        # A model may also go by the name that it was asked under, or that it reported, alone.
        close = {name for name in counts if name.startswith(f"{wanted} (") or name.endswith(f" ({wanted})")}
        if not close:
            raise UsageError(f"No labelled exchange has the {field} '{wanted}'. {suggest(wanted, counts)}")
        counts = Counter({name: counts[name] for name in close})
    elif wanted is not None:
        counts = Counter({wanted: counts[wanted]})
    chosen = counts.most_common(1)[0][0]
    listed = ", ".join(f"'{name}' ({count:,})" for name, count in counts.most_common())
    if len(counts) > 1 and field != "kind":
        raise UsageError(
            f"The labels are of the {things} {listed}. A calibration is for one: name it with --{field}."
        )
    if len(counts) > 1:
        log.warning(
            f"The labels are of the kinds {listed}. This calibration is for the first; for another, add "
            "--kind."
        )
    return [row for row, name in zip(rows, names, strict=True) if name == chosen]
