"""llm-uq generate, entail, score and judge"""

from typing import TYPE_CHECKING, Annotated

from typer import Option

from llm_uq.cli import options

if TYPE_CHECKING:
    from llm_uq.pipeline.storage.run_folder import Run


def _stage(opened: "Run", stage: str, dry_run: bool = False, only: str | None = None) -> bool:
    from llm_uq.cli.status import show_needs
    from llm_uq.cli.target import chosen_models
    from llm_uq.pipeline.stages.sequence import run_stages

    with opened:
        models = chosen_models(opened, only)
        if dry_run:
            return show_needs(opened, stage, [model.title for model in models] if only else None)
        return run_stages(opened, [stage], models)


def generate(
    target: options.Target,
    out: options.Out = None,
    only: Annotated[str | None, Option(metavar="MODEL", help="Generate for this model alone.")] = None,
    base_url: options.BaseUrl = None,
    api_key_env: options.KeyVariable = None,
    shard: options.Shard = None,
    executor: options.Executor = None,
    ray_address: options.RayAddress = None,
    dry_run: options.DryRun = False,
) -> bool:
    """Draw the samples, the greedy answer and the best guess."""
    from llm_uq.cli.target import Flags, open_target

    flags = Flags(
        base_url=base_url,
        api_key_env=api_key_env,
        only=only if base_url or api_key_env else None,
        executor=executor,
        ray_address=ray_address,
    )
    return _stage(open_target(target, out, flags, shard, write=not dry_run), "generate", dry_run, only)


def entail(
    target: options.Target,
    out: options.Out = None,
    entailment: options.Entailment = None,
    device: options.Device = None,
    shard: options.Shard = None,
    executor: options.Executor = None,
    ray_address: options.RayAddress = None,
) -> bool:
    """Find out which answers entail which."""
    from llm_uq.cli.target import Flags, open_target

    flags = Flags(entailment=entailment, device=device, executor=executor, ray_address=ray_address)
    return _stage(open_target(target, out, flags, shard), "entail")


def score(
    target: options.Target,
    out: options.Out = None,
    scores: options.Scores = None,
    shard: options.Shard = None,
    recompute: Annotated[
        bool, Option("--recompute", help="Compute your own scores afresh, even if their code is unchanged.")
    ] = False,
) -> bool:
    """Cluster the answers and compute the uncertainty scores."""
    from llm_uq.cli.target import Flags, open_target
    from llm_uq.pipeline.storage.opening import forget_own_scores

    opened = open_target(target, out, Flags(scores=scores), shard)
    return _stage(forget_own_scores(opened) if recompute else opened, "score")


def judge(
    target: options.Target,
    out: options.Out = None,
    judges: options.Judges = None,
    judge_model: options.JudgeModel = None,
    judge_base_url: options.JudgeBaseUrl = None,
    judge_api_key_env: options.JudgeKeyVariable = None,
    shard: options.Shard = None,
    executor: options.Executor = None,
    ray_address: options.RayAddress = None,
    dry_run: options.DryRun = False,
) -> bool:
    """Judge each best guess against the references."""
    from llm_uq.cli.target import Flags, open_target

    flags = Flags(
        judges=judges,
        judge_model=judge_model,
        judge_base_url=judge_base_url,
        judge_api_key_env=judge_api_key_env,
        executor=executor,
        ray_address=ray_address,
    )
    return _stage(open_target(target, out, flags, shard, write=not dry_run), "judge", dry_run)
