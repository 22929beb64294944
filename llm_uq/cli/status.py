"""llm-uq status, and what --dry-run and --pilot print"""

import json
from collections.abc import Collection, Sequence
from datetime import UTC, datetime
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from llm_uq.cli import options

if TYPE_CHECKING:
    from llm_uq.pipeline.costs.survey import StageStatus
    from llm_uq.pipeline.storage.run_folder import Run

_ROWS_ON_A_SCREEN = 16
_COUNTS = ("done", "failed", "missing", "prompt_tokens", "completion_tokens")


def status(
    target: options.Target,
    out: options.Out = None,
    as_json: Annotated[
        bool, Option("--json", help="Print one JSON object, with every model and set.")
    ] = False,
) -> None:
    """Show what is done, failed and missing, the tokens used and the time left."""
    from llm_uq.cli.target import open_target
    from llm_uq.pipeline.costs.forecast import seconds_for
    from llm_uq.pipeline.costs.survey import survey, tokens_used
    from llm_uq.pipeline.storage.output_set import content_of, read_output_set
    from llm_uq.report.console import say, show_table

    with open_target(target, out, write=False) as opened:
        rows = survey(opened)
        prompt, completion, unreported = tokens_used(opened)
        left = seconds_for(opened, rows, [row.missing + row.failed for row in rows])
        changes = [datetime.fromtimestamp(time / 1e9, UTC) for _, _, time in opened.store.describe()]
        outputs = read_output_set(opened.folder)
        is_behind = outputs is not None and outputs.content != content_of(opened)
    latest = max(changes).isoformat(timespec="seconds") if changes else None
    if as_json:
        stages = [
            {name: getattr(row, name) for name in ("stage", "model", "dataset", *_COUNTS)} for row in rows
        ]
        tokens = {"prompt": prompt, "completion": completion, "replies_without_counts": unreported}
        print(json.dumps({"stages": stages, "tokens": tokens, "last_activity": latest, "seconds_left": left}))
        return
    header = ["Stage", "Model", "Set", "Done", "Failed", "Missing", "Tokens in", "Tokens out"]
    show_table(header, _fit_a_screen(rows), labels=3)
    say(f"\nTokens used in this folder, earlier settings included: {prompt:,} in, {completion:,} out.")
    if any(row.missing or row.failed for row in rows):
        reckoned = "unknown until some replies have come" if left is None else f"about {_duration(left)}"
        say(f"Time left: {reckoned}." + (f" Last activity: {latest}." if latest else ""))
    if is_behind:
        say(
            "The tables and the report are from before the latest changes. To renew them: llm-uq report "
            f"{target}"
        )
    if unreported:
        say(f"{unreported:,} replies came without token counts, and are not in these figures.")


def _fit_a_screen(rows: Sequence["StageStatus"]) -> list[list[Any]]:
    """Add up the sets, then the models of the later stages, and then all models, until the table is short."""
    for joined in range(4):
        table: dict[tuple[str, ...], list[int]] = {}
        for row in rows:
            keeps_model = joined < 2 or (joined == 2 and row.stage == "generate")
            key = row.stage, row.model if keeps_model else "all", "all" if joined else row.dataset
            counts = table.get(key, [0] * len(_COUNTS))
            table[key] = [count + getattr(row, name) for count, name in zip(counts, _COUNTS, strict=True)]
        if len(table) <= _ROWS_ON_A_SCREEN:
            break
    return [[*key, *counts] for key, counts in table.items()]


def _duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 7200 else f"{seconds / 3600:,.1f} hours"


def run_pilot(opened: "Run") -> bool:
    """Run the pilot's questions, and say what the whole run will take."""
    from llm_uq.pipeline.costs.forecast import project
    from llm_uq.pipeline.costs.survey import survey
    from llm_uq.pipeline.stages.sequence import run_stages
    from llm_uq.report.console import say

    complete = run_stages(opened)
    totals = {(cell.model, cell.dataset): cell.snapshot.questions for cell in opened.cells}
    whole = project(opened, survey(opened), totals)
    lacking = ", ".join(f"--price {role}=IN,OUT" for role in whole.unpriced)
    money = "unknown" if whole.money is None and lacking else f"{whole.money or 0:,.2f} at your prices"
    tried = sum(map(opened.count_questions, opened.cells))
    say(f"From {tried:,} random questions, the whole run of {sum(totals.values()):,} will take about:")
    say(f"  Time:   {'unknown' if whole.seconds is None else _duration(whole.seconds)}")
    say(f"  Tokens: {whole.prompt_tokens:,.0f} in, {whole.completion_tokens:,.0f} out")
    say(f"  Money:  {money}" + (f". For a million tokens' price, add {lacking}" if lacking else ""))
    say(f"  Disk:   {whole.disk_bytes / 1e6:,.2f} MB of records, without the models' weights")
    say("The pilot's answers are kept. To go on, run the same command without --pilot.")
    return complete


def show_needs(opened: "Run", stage: str = "", models: Collection[str] | None = None) -> bool:
    from llm_uq.generation.protocol import UNCAPPED
    from llm_uq.pipeline.costs.survey import survey
    from llm_uq.pipeline.stages.sequence import STAGES, announce
    from llm_uq.report.console import say, show_table

    rows = [
        r
        for r in survey(opened)
        if r.requests and r.stage.startswith(stage) and r.model in (models or [r.model])
    ]
    if not rows:
        say("Nothing left to request: 0 requests, 0 tokens.")
        return True
    announce(opened, [stage] if stage else STAGES)
    table = [(r.stage, r.model, r.dataset, r.requests, r.prompt_estimate, r.most_tokens) for r in rows]
    totals = [sum(column) for column in list(zip(*table, strict=True))[3:]]
    header = ["Stage", "Model", "Set", "Requests", "Tokens in (about)", "Tokens out (at most)"]
    is_capped = totals[2] < UNCAPPED or not opened.is_of_logs
    show_table(header, table if is_capped else [(*row[:-1], "no cap") for row in table], labels=3)
    out = f"at most {totals[2]:,} out" if is_capped else "and no cap on those out; --pilot 20 measures them"
    say(f"\nStill needed: {totals[0]:,} requests; about {totals[1]:,} tokens in, {out}.")
    if not all(row.stage.startswith("generate") for row in rows):
        say("The bound allows for every verdict being asked for three times.")
    return True
