"""llm-uq status, and what --dry-run prints"""

from collections.abc import Collection
from typing import TYPE_CHECKING

from llm_uq.cli import options

if TYPE_CHECKING:
    from llm_uq.pipeline.storage.run_folder import Run


def status(target: options.Target, out: options.Out = None) -> None:
    """Show what is done, failed and missing, and the tokens used."""
    from llm_uq.cli.target import open_target
    from llm_uq.pipeline.costs.survey import survey, tokens_used
    from llm_uq.pipeline.storage.output_set import content_of, read_output_set
    from llm_uq.report.console import say, show_table

    with open_target(target, out, write=False) as opened:
        rows = [
            (r.stage, r.model, r.dataset, r.done, r.failed, r.missing, r.prompt_tokens, r.completion_tokens)
            for r in survey(opened)
        ]
        prompt, completion, unreported = tokens_used(opened)
        outputs = read_output_set(opened.folder)
        is_behind = outputs is not None and outputs.content != content_of(opened)
    show_table(
        ["Stage", "Model", "Set", "Done", "Failed", "Missing", "Tokens in", "Tokens out"], rows, labels=3
    )
    say(f"\nTokens used in this folder, earlier settings included: {prompt:,} in, {completion:,} out.")
    if is_behind:
        say(
            "The tables and the report are from before the latest changes. To renew them: llm-uq report "
            f"{target}"
        )
    if unreported:
        say(f"{unreported:,} replies came without token counts, and are not in these figures.")


def show_needs(opened: "Run", stage: str = "", models: Collection[str] | None = None) -> bool:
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
    show_table(header, table, labels=3)
    say(f"\nStill needed: {totals[0]:,} requests; about {totals[1]:,} tokens in, at most {totals[2]:,} out.")
    if not all(row.stage.startswith("generate") for row in rows):
        say("The bound allows for every verdict being asked for three times.")
    return True
