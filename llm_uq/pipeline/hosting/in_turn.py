"""Take a run through its stages, serving each model when it is first needed, and never twice for nothing."""

from collections.abc import Callable
from functools import partial
from urllib.parse import urlsplit

from llm_uq.errors import UsageError
from llm_uq.generation.model import Model
from llm_uq.pipeline.hosting import weights
from llm_uq.pipeline.hosting.vllm_server import VllmServer
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.stages.sequence import run_stages
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.terminal import log

# A model is left out after so many starts in a row that brought no new reply.
_STARTS = 3


class _NotServedError(Exception):
    """Raised out of a stage, so that the model is started outside its event loop."""

    def __init__(self, model: Model) -> None:
        self.model = model


def served_here(config: Config, server: VllmServer) -> Config:
    """Point each model whose address is on this machine at the server. Any other stays where it is."""

    def move(model: Model) -> Model:
        is_local = any(urlsplit(url).hostname in ("localhost", "127.0.0.1", "::1") for url in model.base_url)
        return model.model_copy(update={"base_url": (server.url,)}) if is_local else model

    return config.with_models(move)


class Host:
    """A host works through a run. `left_out` names the models and the stages that it had to give up on."""

    def __init__(self, run: Run, server: VllmServer) -> None:
        self._run, self._server = run, server
        self._current: Model | None = None
        self._fetched = set[str]()
        self.left_out: list[str] = []
        run.require_served = self._require

    def work(self) -> bool:
        """Run every stage. Say whether every question came through them all."""
        run = self._run
        judges = [judge.settings.model.name for judge in run.judges if judge.settings.model]
        # A model that also judges comes last, so that it is still up for that.
        models = sorted(run.models, key=lambda model: (model.name in judges, self._first_namesake(model)))
        complete = True
        for place, model in enumerate(models):
            if not any(map(model.shares_a_load_with, models[:place])):
                entries = list(filter(model.shares_a_load_with, models))
                complete &= self._insist(model.title, partial(run_stages, run, ["generate"], entries))
        for judge in run.judges:
            complete &= self._insist(
                f"the judge {judge.settings.description}", partial(run_stages, run, ["judge"], judges=[judge])
            )
        if not run.config.entailment.llm:
            self._server.stop()  # the entailment model needs the GPU
        complete &= self._insist("entailment", partial(run_stages, run, ["entail"]))
        self._server.stop()
        return run_stages(run, ["score"]) and complete

    def _first_namesake(self, model: Model) -> int:
        return [each.name for each in self._run.models].index(model.name)

    def _require(self, model: Model) -> None:
        if model.base_url != (self._server.url,):
            if model.kind != "server":  # it runs in this process, and needs the GPU
                self._server.stop()
        elif self._server.is_serving(model):
            self._current = model
        else:
            raise _NotServedError(model)

    def _insist(self, title: str, stage: Callable[[], bool]) -> bool:
        """Run a stage, starting its server, and starting it again if it dies."""
        starts, replies = 0, self._run.store.replies
        while True:
            self._current, before = None, replies.count_keys()
            try:
                is_done, problem = stage(), None
            except _NotServedError as error:
                is_done, problem, self._current = False, None, error.model
            except UsageError as error:
                is_done, problem = False, error
            model = self._current
            if is_done or model is None or self._server.is_serving(model):
                return self._give_up(title, str(problem)) if problem else is_done
            starts = 0 if replies.count_keys() > before else starts
            while starts < _STARTS and not self._start(model):
                starts += 1
            if starts == _STARTS:
                return self._give_up(
                    title, f"Its server did not stay up in {_STARTS} tries; its messages are above."
                )
            starts += 1

    def _start(self, model: Model) -> bool:
        if not self._fetched:
            listed = (*self._run.models, *(judge.settings.model for judge in self._run.judges))
            weights.check_disk(each.name for each in listed if each and each.base_url == (self._server.url,))
        if model.name not in self._fetched:
            self._fetched.add(model.name)
            self._server.stop()
            weights.fetch(model.name)
        log.info(f"Starting vLLM with {model.name}.")
        return self._server.start(model)

    def _give_up(self, title: str, why: str) -> bool:
        log.warning(f"The benchmark goes on without {title}. {why}")
        self.left_out.append(title)
        return False
