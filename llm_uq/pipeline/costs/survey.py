"""Where a run stands, and what it would still cost. Nothing here asks a server or loads a model."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, permutations

from llm_uq.entailment import llm as llm_entailment
from llm_uq.entailment.entailer import Pair
from llm_uq.entailment.llm import read_relation
from llm_uq.entailment.relations import READ_FROM_PAIRS
from llm_uq.entailment.support.checks import pairs_of
from llm_uq.generation.asking import ATTEMPTS, Reader, is_settled
from llm_uq.generation.ledger import Ledger
from llm_uq.generation.protocol import Request
from llm_uq.judging.judges import Judge
from llm_uq.kinds.answer_parser import Case
from llm_uq.methods.table import OF_PARTS
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.collector import source_requests, with_larger_caps
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import SOURCES
from llm_uq.records import Answer, Answers, Question

_CHARACTERS_PER_TOKEN = 4
_TIMED_REQUESTS = 3_000
_SENTENCES = 8  # a guess, for an answer that is not drawn yet
_GUESS = Answers([Answer("A claim. " * _SENTENCES)])


@dataclass
class StageStatus:
    """Counts of questions, then tokens used, then what is still needed."""

    stage: str
    model: str
    dataset: str
    done: int = 0
    failed: int = 0
    missing: int = 0
    prompt_tokens: int = 0
    completion_tokens: int = 0
    requests: int = 0
    prompt_estimate: int = 0
    most_tokens: int = 0
    # When the latest of its requests began and ended, and how many it has made in all.
    spans: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_TIMED_REQUESTS))
    timed_requests: int = 0
    # The time that entailment has taken.
    seconds: float = 0

    def count(self, done: bool, failed: bool = False) -> None:
        self.done += done
        self.failed += failed and not done
        self.missing += not (done or failed)

    def need(self, prompt: str, tokens: int, requests: int = 1) -> None:
        self.requests += requests
        self.prompt_estimate += requests * len(prompt) // _CHARACTERS_PER_TOKEN
        self.most_tokens += requests * tokens


class _Survey:
    def __init__(self, run: Run) -> None:
        self._run = run
        llm = run.config.entailment.llm
        self._entailment_ledger = run.ledger(llm) if llm else None
        self._judge_ledgers = [
            run.ledger(settings.model) if settings.model and settings.asks_a_model else None
            for settings in (judge.settings for judge in run.judges)
        ]
        # A request that two cells share is bought once, so it is counted once.
        self._seen: set[str] = set()

    def rows(self, cell: Cell) -> Iterator[StageStatus]:
        run = self._run
        stages = ["generate", "entail", "score", *(f"judge {judge.settings.title}" for judge in run.judges)]
        generate, entail, score, *judging = rows = [StageStatus(s, cell.model, cell.dataset) for s in stages]
        for question, answers in run.items(cell):
            self._generation(generate, cell, question, answers)
            self._entailment(entail, cell, question, answers)
            saved = run.scored(cell, question, answers) if answers else None
            score.count(saved is not None and not saved["partial"])
            answers = answers or self._best_guess_alone(cell, question)
            for judge, ledger, row in zip(run.judges, self._judge_ledgers, judging, strict=True):
                self._judging(row, judge, ledger, cell, question, answers)
        return iter(rows)

    def _best_guess_alone(self, cell: Cell, question: Question) -> Answers | None:
        """Return the stored best guess of a question that lacks samples. It may have its verdict already."""
        if question.answers or cell.ledger is None:
            return question.answers
        found = cell.ledger.complete(cell.recipe.requests(question)["best_guess"])
        return Answers([], best_guess=found[0]) if found else None

    def _is_new(self, row: StageStatus, ledger: Ledger, request: Request) -> bool:
        """Say whether the request is seen for the first time, and if so add its tokens."""
        key = ledger.key(request)
        if key in self._seen:
            return False
        self._seen.add(key)
        for record in ledger.records(request):
            row.prompt_tokens += record["prompt_tokens"] or 0
            row.completion_tokens += record["completion_tokens"] or 0
            if "time" in record:
                row.spans.append((record["time"] - record["seconds"], record["time"]))
                row.timed_requests += 1
        return True

    def _generation(self, row: StageStatus, cell: Cell, question: Question, answers: Answers | None) -> None:
        """Count the model's own draws, and all that is asked about its answer."""
        own = cell.own_answers(question)
        about = [source for source in cell.recipe.sources if source.follows_answer]
        done = answers is not None and not any(answers.replies(source.name).failure for source in about)
        row.count(done, failed=not done and cell.failure(question) is not None)
        if cell.ledger:
            for request in cell.recipe.requests(question).values():
                self._drawing(row, cell.ledger, request)
        for source, _, ledger, request in source_requests(
            cell.recipe, question, own or _GUESS, cell.respondents
        ):
            if source.follows_answer and (ledger.complete(request) or not done):
                self._drawing(row, ledger, request)

    def _drawing(self, row: StageStatus, ledger: Ledger, request: Request) -> None:
        for larger in with_larger_caps(request)[1:]:  # as for a model that thinks
            if ledger.records(larger):
                self._is_new(row, ledger, larger)
        if self._is_new(row, ledger, request):
            lacking = len(set(range(request.n)) - ledger.answers(request).keys())
            row.need(request.text, lacking * request.max_tokens, requests=min(lacking, 1))

    def of_helpers(self, source: Source) -> Iterator[StageStatus]:
        """Give a row per helper model and set. What a model draws for itself anyway is not counted again."""
        for model in self._run.models_of(source):
            ledger = self._run.ledger(model)
            for cell in self._run.cells_asking(source, model):
                row = StageStatus(f"generate ({source.name})", model.title, cell.dataset)
                for question in self._run.questions(cell):
                    if request := cell.recipe.source_request(source, question, None):
                        row.count(ledger.complete(request) is not None, ledger.failure(request) is not None)
                        self._drawing(row, ledger, request)
                yield row

    def _entailment(self, row: StageStatus, cell: Cell, question: Question, answers: Answers | None) -> None:
        run, ledger = self._run, self._entailment_ledger
        if not run.reads & READ_FROM_PAIRS:
            return row.count(done=True)
        task = (
            cell.recipe.task(question, [answers], run.relations(cell.recipe, question)) if answers else None
        )
        done = task is not None and not task.cost(run.reads)
        if (key := cell.recipe.pairs_key(cell.recipe.key(question))) not in self._seen and not ledger:
            self._seen.add(key)
            row.seconds += sum(record.get("seconds", 0) for record in run.store.entailment.get(key))
        failed = False
        if ledger and task:
            (compared,) = task.answers
            texts = dict.fromkeys([compared.judged, *compared.samples])
            both_ways = (
                p for text in set(compared.second) - set(texts) for p in permutations([compared.judged, text])
            )
            every = chain(permutations(texts, 2), both_ways)
            pairs = (Pair(question.text, *p) for p in every if p not in compared.settled)
            requests = [llm_entailment.entailment_request(run.prompts["entailment"], p) for p in pairs]
            requests = requests if run.reads & (READ_FROM_PAIRS - OF_PARTS) else []
            claimed = pairs_of(task.checks)
            windows = (window for pair in claimed for window in llm_entailment.in_windows(pair).values())
            requests += [llm_entailment.entailment_request(run.prompts["support"], w) for w in windows]
            failed = self._asking(row, ledger, requests, read_relation, done)
        elif ledger:
            n = run.config.sampling.n + _SENTENCES * bool(run.reads & OF_PARTS)
            row.need(
                run.prompts["entailment"] + question.text, ATTEMPTS * llm_entailment.MAX_TOKENS, n * (n + 1)
            )
        row.count(done, failed)

    def _judging(
        self,
        row: StageStatus,
        judge: Judge,
        ledger: Ledger | None,
        cell: Cell,
        question: Question,
        answers: Answers | None,
    ) -> None:
        case = cell.case(question, answers) if answers else None
        done = case is not None and self._run.verdict(judge, case) is not None
        failed = False
        if ledger and case:
            failed = self._asking(row, ledger, judge.requests(case), judge.reader(case), done)
        elif ledger:
            unknown = [""] * _SENTENCES if cell.recipe.kind_of(question).by_sentence else None
            for request in judge.requests(Case(question.text, "", question.references, sentences=unknown)):
                row.need(request.text, ATTEMPTS * request.max_tokens)
        row.count(done, failed)

    def _asking(
        self, row: StageStatus, ledger: Ledger, requests: Iterable[Request], read: Reader, done: bool
    ) -> bool:
        """Account for requests whose replies are read as verdicts. True if one has failed."""
        failed = False
        for request in requests:
            is_open = not (done or is_settled(ledger, request, read))
            failed |= is_open and ledger.failure(request) is not None
            if self._is_new(row, ledger, request) and is_open:
                row.need(request.text, ATTEMPTS * request.max_tokens)
        return failed


def survey(run: Run) -> list[StageStatus]:
    """Return a row per stage and cell, stage by stage."""
    surveyor = _Survey(run)
    by_cell = [surveyor.rows(cell) for cell in run.cells]
    generating, *later = zip(*by_cell, strict=True)
    of_helpers = [row for each in SOURCES if not each.follows_answer for row in surveyor.of_helpers(each)]
    return [*generating, *of_helpers, *chain(*later)]


def tokens_used(run: Run) -> tuple[int, int, int]:
    """Count the prompt and completion tokens of all stored replies, and the replies that reported none."""
    prompt = completion = unreported = 0
    for record in run.store.replies:
        prompt += record["prompt_tokens"] or 0
        completion += record["completion_tokens"] or 0
        unreported += record["completion_tokens"] is None
    return prompt, completion, unreported
