"""Forecast a run's time, tokens, money and disk from what its stored requests have taken so far."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

from llm_uq.generation.http.server import capacity_of
from llm_uq.generation.model import Model
from llm_uq.pipeline.costs.survey import StageStatus
from llm_uq.pipeline.storage import snapshots
from llm_uq.pipeline.storage.run_folder import Run

# If most replies are at most this much slower than the quickest, no request had to wait for another.
_UNHINDERED = 1.5


@dataclass(frozen=True)
class Forecast:
    """What a whole run will take. `money` is None without prices, and `unpriced` names those that lack."""

    seconds: float | None
    prompt_tokens: float
    completion_tokens: float
    money: float | None
    unpriced: Sequence[str]
    disk_bytes: float


def project(run: Run, rows: Sequence[StageStatus], totals: dict[tuple[str, str], int]) -> Forecast:
    """Scale a pilot's rows up to the `totals`, the numbers of questions by model and set."""
    by_set = {dataset: count for (_, dataset), count in totals.items()}
    whole = [totals.get((row.model, row.dataset), by_set[row.dataset]) for row in rows]
    factors = [count / max(row.done, 1) for row, count in zip(rows, whole, strict=True)]
    tokens: dict[str, list[float]] = defaultdict(lambda: [0, 0])
    for row, factor in zip(rows, factors, strict=True):
        if row.prompt_tokens or row.completion_tokens:
            tokens[_role(run, row)][0] += row.prompt_tokens * factor
            tokens[_role(run, row)][1] += row.completion_tokens * factor
    prices = {str(role): each for role, each in run.config.prices.items()}
    priced = [role for role in tokens if role in prices]
    money = sum(
        count * price for role in priced for count, price in zip(tokens[role], prices[role], strict=True)
    )
    records = sum(size for _, size, _ in run.store.describe())
    questions = sum(path.stat().st_size for path in (run.folder / snapshots.FOLDER).glob("*.jsonl"))
    stored = max(run.store.scores.count_keys(), sum(row.done for row in rows if row.stage == "generate"))
    return Forecast(
        seconds_for(run, rows, whole),
        sum(each[0] for each in tokens.values()),
        sum(each[1] for each in tokens.values()),
        money / 1e6 if priced else None,
        [role for role in tokens if role not in prices],
        questions + records * sum(totals.values()) / max(stored, 1),
    )


def seconds_for(run: Run, rows: Sequence[StageStatus], questions: Sequence[int]) -> float | None:
    """Forecast the time for so many questions of each row. None if a stage that buys has not been timed.

    A model or a set that has not begun is taken to be as quick as the others of its stage.
    """
    by_stage: dict[str, list[tuple[StageStatus, int]]] = defaultdict(list)
    for row, count in zip(rows, questions, strict=True):
        by_stage[row.stage].append((row, count))
    seconds: dict[str, float] = {}
    for stage, listed in by_stage.items():
        rates = _seconds_a_question(run, [row for row, _ in listed])
        known = [rate for rate in rates if rate is not None]
        if not known and any(row.requests and count for row, count in listed) and stage == "generate":
            return None
        usual = sum(known) / len(known) if known else 0
        seconds[stage] = sum(
            (usual if rate is None else rate) * count for rate, (_, count) in zip(rates, listed, strict=True)
        )
    return sum(seconds.values()) - (
        min(seconds["generate"], seconds["entail"]) if run.entails_meanwhile else 0
    )


def _seconds_a_question(run: Run, rows: Sequence[StageStatus]) -> list[float | None]:
    """Give each row's rate. Rows that share a server at one time are timed together."""
    models = [_model_of(run, row) for row in rows]
    rates: list[float | None] = []
    for row, model in zip(rows, models, strict=True):
        if row.spans and row.done and model:
            alike = (
                other
                for other, its in zip(rows, models, strict=True)
                if its and its.shares_a_load_with(model)
            )
            spans = [span for other in alike for span in other.spans]
            rates.append(_seconds_a_request(spans, model) * row.timed_requests / row.done)
        else:
            rates.append(row.seconds / row.done if row.done and row.stage == "entail" else None)
    return rates


def _seconds_a_request(spans: Sequence[tuple[float, float]], model: Model) -> float:
    """Give the time that one more request adds to a long run.

    That is the time in which the model was busy, shared out. But a few requests that never had to wait leave
    a server idle, which a long run fills.
    """
    taken = [end - start for start, end in spans]
    capacity = capacity_of(model) if model.kind == "server" else 0
    if len(spans) <= capacity and median(taken) <= _UNHINDERED * min(taken):
        return sum(taken) / len(taken) / capacity
    busy, reached = 0.0, 0.0
    for start, end in sorted(spans):
        busy += max(end - max(start, reached), 0)
        reached = max(reached, end)
    # The first request goes alone, to try the server.
    is_full = len(spans) > 2 * capacity > 0
    return (busy - min(taken) * is_full) / len(spans)


def _model_of(run: Run, row: StageStatus) -> Model | None:
    judges = {f"judge {judge.settings.title}": judge.settings.model for judge in run.judges}
    if row.stage in judges or row.stage == "entail":
        return judges.get(row.stage, run.config.entailment.llm)
    return next((model for model in run.models if model.title == row.model), None)


def _role(run: Run, row: StageStatus) -> str:
    """Name the price that a row's tokens have. A model that judges itself has its own."""
    if row.stage.startswith("generate ("):
        return row.stage.removeprefix("generate (").removesuffix(")")
    is_own = row.stage == "generate" or _model_of(run, row) in run.config.models
    return "model" if is_own and (row.stage == "generate" or "judge" not in run.config.prices) else "judge"
