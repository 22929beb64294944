"""llm-uq run"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.errors import UsageError

if TYPE_CHECKING:
    from llm_uq.pipeline.storage.run_folder import Run


def run(
    target: Annotated[
        Path | None, Argument(metavar="[CONFIG.yaml|DIR]", help="A config, or a run's folder to carry on.")
    ] = None,
    questions: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="Questions to ask: a file, or a set such as gsm8k. With --answers, the batch's input.",
        ),
    ] = None,
    answers: Annotated[list[str] | None, Option(metavar="FILE", help="Answers generated elsewhere.")] = None,
    model: Annotated[
        str | None,
        Option(
            metavar="NAME", help="The served model or a .gguf file. With --answers, it draws the samples."
        ),
    ] = None,
    base_url: options.BaseUrl = None,
    backend: options.Backend = None,
    api_key_env: options.KeyVariable = None,
    out: options.Out = None,
    kind: options.Kind = None,
    answer_pattern: options.AnswerPattern = None,
    system: options.System = None,
    use_context: Annotated[bool, Option("--use-context", help="Send each question's context.")] = False,
    claims: options.Claims = False,
    best_windows: options.BestWindows = None,
    entailment: options.Entailment = None,
    device: options.Device = None,
    judges: options.Judges = None,
    judge_model: options.JudgeModel = None,
    judge_base_url: options.JudgeBaseUrl = None,
    judge_api_key_env: options.JudgeKeyVariable = None,
    trust_judge: options.TrustJudge = False,
    random_labels: options.RandomLabels = False,
    scores: options.Scores = None,
    score_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="Rate this column as a score: higher is less certain.")
    ] = None,
    confidence_column: Annotated[
        list[str] | None, Option(metavar="NAME", help="The same, for a column where higher is more certain.")
    ] = None,
    samples: Annotated[
        int | None, Option(min=1, metavar="N", help="Samples per question; 10 by default.")
    ] = None,
    one_per_request: Annotated[
        bool, Option("--one-per-request", help="Ask for each sample on its own, if a server returns copies.")
    ] = False,
    top_logprobs: options.TopLogprobs = None,
    second_model: options.SecondModel = None,
    second_base_url: options.SecondBaseUrl = None,
    second_api_key_env: options.SecondKeyVariable = None,
    second_samples: options.SecondSamples = None,
    fallback_model: options.FallbackModel = None,
    fallback_base_url: options.FallbackBaseUrl = None,
    fallback_api_key_env: options.FallbackKeyVariable = None,
    price: Annotated[
        list[str] | None,
        Option(
            metavar="ROLE=IN,OUT",
            help="A million tokens' price, of the model, judge, second or fallback. Repeatable.",
        ),
    ] = None,
    limit: options.Limit = None,
    shots: Annotated[
        int | None,
        Option(min=0, metavar="K", help="Put K worked examples before each question, for a base model."),
    ] = None,
    pilot: Annotated[
        int | None,
        Option(
            min=1, metavar="N", help="Run N random questions of each set, and project the whole run's cost."
        ),
    ] = None,
    concurrency: Annotated[
        int | None, Option(min=1, metavar="N", help="Requests at once, per server.")
    ] = None,
    columns: options.Columns = None,
    encoding: options.Encoding = None,
    sheet: options.Sheet = None,
    shard: options.Shard = None,
    executor: options.Executor = None,
    ray_address: options.RayAddress = None,
    dry_run: options.DryRun = False,
) -> bool:
    """Run every stage: questions in; scores, their AUROCs and a report out."""
    from llm_uq.cli.status import run_pilot, show_needs
    from llm_uq.cli.target import Flags, file_settings, open_target
    from llm_uq.generation.model import is_embedded
    from llm_uq.pipeline.settings.shards import Shard
    from llm_uq.pipeline.storage.opening import prepare

    flags = Flags(
        limit=limit,
        shots=shots,
        encoding=encoding,
        samples=samples,
        one_per_request=one_per_request,
        top_logprobs=top_logprobs,
        base_url=base_url,
        backend=backend,
        api_key_env=api_key_env,
        kind=kind,
        answer_pattern=answer_pattern,
        system=system,
        use_context=use_context or None,
        claims=claims or None,
        best_windows=best_windows,
        concurrency=concurrency,
        entailment=entailment,
        device=device,
        scores=scores,
        score_columns=score_column or (),
        confidence_columns=confidence_column or (),
        judges=judges,
        judge_model=judge_model,
        judge_base_url=judge_base_url,
        judge_api_key_env=judge_api_key_env,
        trust_judge=trust_judge or None,
        random_labels=random_labels or None,
        second_model=second_model,
        second_base_url=second_base_url,
        second_api_key_env=second_api_key_env,
        second_samples=second_samples,
        fallback_model=fallback_model,
        fallback_base_url=fallback_base_url,
        fallback_api_key_env=fallback_api_key_env,
        prices=price or (),
        executor=executor,
        ray_address=ray_address,
    )
    if target is not None:
        if questions or answers or model or columns or sheet:
            raise UsageError(
                "A config or a run's folder names its own inputs and models. Leave those flags out."
            )
        opened = open_target(target, out, flags, shard, write=not dry_run)
    else:
        part = Shard.parse(shard) if shard else Shard()
        draws = answers and model and (base_url or backend or is_embedded(model))
        # A model that draws the samples gives the answers its title, which has no folder in it.
        inputs = _inputs(
            questions, answers, None if draws else model, file_settings(columns, encoding, sheet)
        )
        if draws:
            inputs["models"] = [{"name": model}]
        config = flags.applied_to(_settings_of_export(inputs, entailment) | inputs)
        if out is None:
            raise UsageError("Name the folder for the results with --out DIR.")
        opened = prepare(config, out, Path(), write=not dry_run)
        opened.shard = part
    with opened:
        if pilot and shard:
            raise UsageError("A pilot is drawn from the whole run. Leave out --shard.")
        opened.pilot = pilot
        if dry_run:
            return show_needs(opened)
        return run_pilot(opened) if pilot else run_to_the_end(opened)


def _inputs(
    questions: list[str] | None, answers: list[str] | None, model: str | None, reading: dict[str, Any]
) -> dict[str, Any]:
    from llm_uq.inputs.benchmarks import PRESETS

    if answers:
        named = {"input": questions, **({"model": model} if model else {})}
        return {"answers": [{"path": path, **reading, **named} for path in answers]}
    if questions and model:
        are_sets = [
            name in PRESETS or not (Path(name).exists() or "." in name or "/" in name) for name in questions
        ]
        sets = [
            {"name" if is_set else "path": name, **reading}
            for name, is_set in zip(questions, are_sets, strict=True)
        ]
        return {"models": [{"name": model}], "datasets": sets}
    raise UsageError(
        "Give a config file; or --questions FILE --model NAME --base-url URL; or --answers FILE. "
        "To see it work first: llm-uq demo"
    )


def _settings_of_export(inputs: dict[str, Any], entailment: str | None) -> dict[str, Any]:
    """Give the settings of the run that the answers were exported from. A file names no code and no model."""
    from llm_uq.methods.table import is_own, score_keys
    from llm_uq.pipeline.exports.question_rows import EXPORTED_SETTINGS
    from llm_uq.pipeline.settings.answers_file import AnswersFile
    from llm_uq.recipe.entailers import DEFAULT_MODEL, SHORT_NAMES
    from llm_uq.settings import validate
    from llm_uq.terminal import log

    mark = (
        validate(AnswersFile, inputs["answers"][0], "The options").export_mark()
        if "answers" in inputs
        else None
    )
    if mark is None:
        return {}
    settings = {name: value for name, value in mark.settings.items() if name in EXPORTED_SETTINGS}
    keys = score_keys(mark.settings.get("scores", "default"))
    settings["scores"] = [key for key in keys if not (is_own(key) and key.use)]
    made_with = mark.settings.get("entailment")
    if made_with in ("lexical", DEFAULT_MODEL, *SHORT_NAMES.values()):
        settings["entailment"] = made_with
    elif entailment is None:
        log.warning(
            f"The export's scores were made with {made_with}. For the same, name it with --entailment."
        )
    return settings


def run_to_the_end(opened: "Run") -> bool:
    from llm_uq.cli.evaluate import publish, say_again

    if opened.shard.count == 1 and say_again(opened, with_report=True):
        return True
    from llm_uq.pipeline.stages.sequence import run_stages
    from llm_uq.terminal import log

    complete = run_stages(opened)
    if opened.shard.count > 1:
        log.info(f"A shard writes no tables. When all are done: llm-uq evaluate {opened.folder}")
        return complete
    return publish(opened, with_report=True) and complete
