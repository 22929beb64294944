"""Keep what an earlier release paid for in use: its replies, and the labels that rest on them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict, astuple, replace
from pathlib import Path
from tempfile import TemporaryDirectory

from llm_uq import rules
from llm_uq.background import BackgroundLoop
from llm_uq.files import replacing
from llm_uq.generation.ledger import Ledger
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request
from llm_uq.hashing import digest
from llm_uq.judging.judges import Judge
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.pipeline.costs.survey import survey
from llm_uq.pipeline.storage import snapshots
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.manifest import Manifest
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.pipeline.storage.store import Store
from llm_uq.prompts import fill
from llm_uq.recipe.collector import look_up, source_requests
from llm_uq.recipe.wording import fill_template
from llm_uq.records import Answers, Question
from llm_uq.terminal import warn_once
from llm_uq.text.sentences import Claim, split_after_quotations, split_sentences
from llm_uq.upgrade.manifests import EarlierRun

_KEY = re.compile(rb'^\{"key": ?"(\w{32})"')


class _EarlierLedger(Ledger):
    """A ledger that also finds replies under the model's earlier identity, and notes them in `moves`."""

    def __init__(self, identity: str, earlier_identity: str, store: Store, moves: dict[str, str]) -> None:
        super().__init__(identity, store.replies, store.failures)
        self._today, self._then = (Ledger(each, store.replies) for each in (identity, earlier_identity))
        self._moves = moves

    def key(self, request: Request) -> str:
        return self.adopt(request, request) or self._today.key(request)

    def adopt(self, stored: Request, wanted: Request) -> str | None:
        """Let any replies to one request serve another that has none, and return their key."""
        if not self._then.records(stored) or self._today.records(wanted):
            return None
        self._moves[self._then.key(stored)] = self._today.key(wanted)
        return self._then.key(stored)


class EarlierFolder(Run):
    """A run whose replies may still be under the keys that an earlier release gave them."""

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        scratch: TemporaryDirectory[str] | None,
        may_import: bool,
        earlier: EarlierRun,
    ) -> None:
        self.earlier = earlier
        self._moves: dict[str, str] = {}
        super().__init__(folder, manifest, scratch, may_import)

    def ledger(self, model: Model) -> _EarlierLedger:
        identity = model.identity(self._files.weights)
        return _EarlierLedger(
            identity, self.earlier.identities.get(identity, identity), self.store, self._moves
        )

    def give_replies_todays_keys(self, home: Path) -> None:
        """Write each file of replies that has earlier keys again, into `home`."""
        if self.earlier.identities:
            self.cells += list(self._cells_of_former_settings())
            survey(self)  # it looks up every request, and so fills `_moves`
        if self.earlier.began_before_format_4:
            for cell in self.cells:
                for question in self.questions(cell) if cell.source else ():
                    self._adopt_follow_ups(cell, question)
        moves = {then.encode(): today.encode() for then, today in self._moves.items()}
        for path in self.store.replies.list_segments() if moves else ():
            target = home / "records" / "replies" / path.name
            with replacing(target) as scratch, scratch.open("wb") as written, path.open("rb") as lines:
                for line in lines:
                    key = stored[1] if (stored := _KEY.match(line)) else b""
                    written.write(line.replace(key, moves[key], 1) if key in moves else line)

    def _cells_of_former_settings(self) -> Iterator[Cell]:
        """Make a cell for each model and each set that the folder ever had, with every kind of draw."""
        for cell in {cell.source.title: cell for cell in self.cells if cell.source}.values():
            recipe = cell.recipe.but(scores=("dse", "g_nll", "p_true"), prompts=self.prompts, own_code={})
            assert cell.source is not None
            for path in (self.folder / snapshots.FOLDER).glob("[!.]*.jsonl"):
                size = {"file": path.name, "questions": path.read_bytes().count(b"\n")}
                yield replace(cell, snapshot=cell.snapshot.model_copy(update=size), recipe=recipe)

    def _adopt_follow_ups(self, cell: Cell, question: Question) -> None:
        """Keep the replies that a model gave about its answer without being shown the question's chat."""
        assert cell.source is not None
        recipe, answers = cell.recipe, cell.own_answers(question)
        for source in recipe.sources:
            if not (answers and source.read and source.prompt):
                continue
            request = recipe.source_request(source, question, answers)
            if request is None or isinstance(request.prompt, str):
                continue
            without_chat = fill(
                recipe.prompts[source.prompt],
                question=fill_template(recipe.as_sent(question), "{question}", recipe.prompts),
                samples="\n".join(sample.text for sample in answers.samples),
                answer=answers.judged.text,
            )
            if self.ledger(cell.source).adopt(replace(request, prompt=without_chat), request):
                warn_once(
                    f"An earlier release asked for {source.title} without the chat's system message and "
                    "earlier turns. Those replies stay in use; for new ones, use a new folder."
                )


def keep_caps(run: Run) -> None:
    """Note for each answer that was cut off that it is not to be bought again with a larger token cap."""
    for cell in run.cells:
        for question in run.questions(cell):
            draws = [each[2:] for each in source_requests(cell.recipe, question, None, cell.respondents)]
            if cell.ledger:
                draws += [(cell.ledger, request) for request in cell.recipe.requests(question).values()]
            for ledger, request in draws:
                last, answers = look_up(ledger, request, cell.recipe.may_raise_cap)
                if last is not request and answers is None:
                    ledger.add_failure(last, "it was drawn when token caps were never raised")


def split_as_then(reading: AnswerParser, text: str, earlier: EarlierRun) -> Sequence[Claim]:
    """Split an answer into sentences as the earlier release did."""
    if earlier.began_before_format_4:
        return split_sentences(text)
    if "covering" in earlier.unused_rules:
        return split_after_quotations(split_sentences(text))
    return reading.sentences(text)


def keep_labelled_splits(run: EarlierFolder) -> None:
    """Store the sentences of each answer that is split otherwise today, if a model was paid to read them."""
    for cell in run.cells:
        for question in run.questions(cell) if "sentences" in cell.recipe.rules else ():
            if (answers := cell.own_answers(question)) is None:
                continue
            reading, text = cell.recipe.reading(question, answers), answers.judged.text
            if reading.kind.extract or question.sentences:
                continue
            sentences = split_as_then(reading, text, run.earlier)
            as_then = replace(cell, recipe=cell.recipe.but(kept_splits={text: sentences}))
            if list(sentences) != list(reading.sentences(text)) and _was_paid_for(run, as_then, question):
                run.store.splits.add(digest(text), {"text": text, "sentences": list(map(astuple, sentences))})
                run.kept_splits[text] = sentences


def _was_paid_for(run: Run, cell: Cell, question: Question) -> bool:
    if (answers := cell.answers(question)) is None:
        return False
    if run.config.claims or run.config.entailment.llm:
        return True
    return any(
        run.ledger(judge.settings.model).records(request)
        for judge in run.judges
        if judge.settings.model
        for request in judge.requests(cell.case(question, answers))
    )


def reread_verdicts(run: Run) -> None:
    """Read the replies behind an LLM judge's earlier verdicts under today's rule, and ask for no more."""

    async def reread(judge: Judge, cell: Cell, question: Question, answers: Answers) -> None:
        case = cell.case(question, answers)
        identities = map(judge.identity_under, range(1, rules.VERSIONS["readings"]))
        if run.verdict(judge, case) or not any(
            run.store.verdicts.get(judge.key(case, i)) for i in identities
        ):
            return
        assert judge.settings.model is not None
        sampler = run.sampler(judge.settings.model, None, lambda: None)
        verdict = await judge.verdict(case, sampler, stored_only=True)
        run.store.verdicts.add(judge.key(case), asdict(verdict))

    async def reread_all() -> None:
        for judge in (judge for judge in run.judges if judge.settings.asks_a_model):
            for cell in run.cells:
                for question, answers in run.items(cell):
                    if answers:
                        await reread(judge, cell, question, answers)

    loop = BackgroundLoop()  # a reader may be called from a notebook, whose own loop is running
    try:
        loop.run(reread_all())
    finally:
        loop.close()
