"""Run the per-question stages in order."""

from collections.abc import Collection, Sequence
from contextlib import ExitStack
from functools import cache

from llm_uq.entailment.relations import READ_FROM_PAIRS
from llm_uq.errors import UsageError
from llm_uq.generation.backends import check_backend
from llm_uq.generation.keys import contact, with_shared_key
from llm_uq.generation.model import IN_PROCESS, Model
from llm_uq.hashing import digest
from llm_uq.judging.judges import Judge
from llm_uq.kinds.table import KINDS
from llm_uq.methods.table import OF_PARTS, is_own
from llm_uq.pipeline.executors.choose import executor
from llm_uq.pipeline.stages.entail import EntailmentWork, entail
from llm_uq.pipeline.stages.generate import ask_source, generate
from llm_uq.pipeline.stages.judge import judge
from llm_uq.pipeline.stages.overlap import entailing_meanwhile
from llm_uq.pipeline.stages.score import calculator, score
from llm_uq.pipeline.stages.stage_counts import StageCounts
from llm_uq.pipeline.storage.locks import claiming
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.entailers import check_entailer
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import SOURCES
from llm_uq.terminal import log, quietly
from llm_uq.workers import LocalWorker

STAGES = ("generate", "entail", "score", "judge")


def run_stages(
    run: Run,
    stages: Collection[str] = STAGES,
    models: Sequence[Model] | None = None,
    judges: Sequence[Judge] | None = None,
) -> bool:
    """Run these stages, for these models and judges. True if every question came through every stage."""
    config = run.config
    complete = True
    entailed = False
    generated = list[StageCounts]()
    uses_nli = "entail" in stages and config.entailment.is_nli and bool(run.reads & READ_FROM_PAIRS)
    models = (run.models if models is None else models) if "generate" in stages else ()

    @cache
    def before_asking() -> None:
        """Say whom the run will call, and fail now on what would stop a later stage."""
        announce(run, stages, models)
        for model in _list_called_models(run, stages, models).values():
            check_backend(model, runs_here=config.executor == "local")
        if "score" in stages:
            calculator(run)
        if uses_nli and not entailed:
            _try_nli(run, entailing)

    overlaps = uses_nli and run.entails_meanwhile
    with claiming(run.folder, run.shard, _list_work(run, stages, models)), executor(config) as start_workers:
        with EntailmentWork(run, start_workers, before_asking) as entailing:
            with ExitStack() as stack:
                hooks = (
                    {"on_answers": stack.enter_context(entailing_meanwhile(entailing))} if overlaps else {}
                )
                for model in models:
                    entries = [
                        each for each in models if each in config.models and each.shares_a_load_with(model)
                    ]
                    if entries[:1] == [model]:
                        generated.append(generate(run, entries, start_workers, before_asking, **hooks))
                        complete &= generated[-1].report()
                    for source in SOURCES:  # while the model is at hand
                        if not source.follows_answer and model in run.models_of(source):
                            complete &= ask_source(run, source, model, start_workers, before_asking)
            _stop_without_a_result(run, generated)
            run.add_default_scores()
            for source, model in _other_models(run, stages, models):
                if source.follows_answer:
                    complete &= ask_source(run, source, model, start_workers, before_asking)
            if "entail" in stages:
                complete &= entail(run, entailing).report()
        entailed = True
        if "score" in stages:
            complete &= score(run, calculator(run)).report()
        if "judge" in stages:
            judged = judge(run, start_workers, before_asking, judges)
            complete &= all(counts.is_complete for counts in judged)
            _stop_without_a_result(run, judged[:1])
    return complete


def _list_work(run: Run, stages: Collection[str], models: Sequence[Model]) -> list[str]:
    """Name the pieces of work that another process must not pay for at the same time."""
    asking = (f"generate {digest(model.identity(str), model.sampling, model.seed)[:12]}" for model in models)
    return list(dict.fromkeys([*asking, *(stage for stage in ("entail", "judge") if stage in stages)]))


def _stop_without_a_result(run: Run, counts: Sequence[StageCounts]) -> None:
    """Keep a folder's results from new settings under which every request has failed."""
    if run.has_new_settings and counts and all(each.has_only_failed for each in counts):
        raise UsageError(
            "Every request under the new settings has failed, so the folder keeps its earlier settings and "
            "results. Mend the cause above, and run the same command again."
        )


def _try_nli(run: Run, entailing: EntailmentWork) -> None:
    """Find out now whether the NLI model loads, without keeping a GPU that a model is about to need."""
    config = run.config
    needs_gpu = any(model and model.kind in IN_PROCESS for model in (*run.models, config.judge_model))
    kinds = {kind for cell in run.cells for kind in cell.kinds}
    backends = {cell.recipe.entailment_identity: run.entailment_of(cell.recipe) for cell in run.cells}
    first, *others = backends.values()
    for settings in others:
        check_entailer(settings, weights=False)
    if all(kind.extract for kind in kinds) and not run.reads & OF_PARTS:
        try:  # rules settle most final answers, so the run may never need it
            if config.executor == "local" and not kinds <= {
                KINDS[name] for name in ("choice", "code", "exact")
            }:
                check_entailer(first, weights=False)
        except UsageError as error:
            log.warning(f"Final answers in words could not be compared, should any come up. {error}")
    elif needs_gpu and config.executor == "local":
        check_entailer(first, weights=True)
    else:
        entailing.load()
        if needs_gpu:
            entailing.release()


def _other_models(run: Run, stages: Collection[str], models: Sequence[Model]) -> list[tuple[Source, Model]]:
    """List the models that the sources ask in these stages. Of the helpers, only those in `models` count."""
    asked = [(source, model) for source in SOURCES for model in run.models_of(source) if "generate" in stages]
    return [(source, model) for source, model in asked if source.asks == "judge" or model in models]


def _list_called_models(
    run: Run, stages: Collection[str], models: Sequence[Model] | None
) -> dict[str, Model]:
    """Give each model that these stages call, by its role."""
    generating = (run.models if models is None else models) if "generate" in stages else ()
    roles = {model.title: model for model in generating if model in run.config.models}
    for source, model in _other_models(run, stages, generating):
        if model not in run.config.models:
            roles[f"{source.title} ({model.title})"] = model
    if "entail" in stages and (llm := run.config.entailment.llm):
        roles[f"entailment ({llm.title})"] = llm
    for settings in (each.settings for each in run.judges if "judge" in stages):
        if settings.model and settings.asks_a_model:
            roles[f"the judge ({settings.model.title})"] = settings.model
    return {role: with_shared_key(model, run.config.models) for role, model in roles.items()}


def announce(run: Run, stages: Collection[str] = STAGES, models: Sequence[Model] | None = None) -> None:
    """Log each host that these stages call, with its key variable, and each module that they import."""
    for role, model in _list_called_models(run, stages, models).items():
        if model.base_url:
            log.info(f"Requests for {role} go to {contact(model)}.")
    modules = dict.fromkeys(key.use.partition(":")[0] for key in run.scores if is_own(key) and key.use)
    if modules and "score" in stages:
        log.info(f"Your scores import: {', '.join(modules)} (installed, or in {run.manifest.config_folder}).")


def refresh(run: Run) -> None:
    """Recompute whatever is missing and costs nothing: no server is asked, and no model loaded."""
    with quietly():
        if not run.config.entailment.is_nli:
            with EntailmentWork(run, LocalWorker, before_asking=None) as entailing:
                entail(run, entailing)
        score(run, calculator(run, must_load=False))
        judge(run, None)
