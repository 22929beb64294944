"""An open run folder: its cells, and look-ups of what is stored for them."""

import random
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

from llm_uq.entailment.relations import Relations
from llm_uq.errors import UsageError
from llm_uq.files import make_private
from llm_uq.generation.backends import open_backend
from llm_uq.generation.helpers import prepare_helpers
from llm_uq.generation.keys import with_shared_key
from llm_uq.generation.ledger import Ledger, ReportedNames
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Backend
from llm_uq.generation.sampler import Sampler
from llm_uq.hashing import share_of
from llm_uq.judging.field_labels import field_labels
from llm_uq.judging.judges import Judge, JudgeSettings
from llm_uq.kinds.answer_parser import Case
from llm_uq.kinds.table import CODE, STRUCTURED, kind_for
from llm_uq.methods.table import expand_default, usual_score
from llm_uq.pipeline.settings.answers_file import AnswersFile
from llm_uq.pipeline.settings.asking import as_asked_of
from llm_uq.pipeline.settings.config import Config
from llm_uq.pipeline.settings.shards import Shard
from llm_uq.pipeline.storage import snapshots
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.file_samples import FileSamples
from llm_uq.pipeline.storage.manifest import Manifest
from llm_uq.pipeline.storage.sheets import Sheets
from llm_uq.pipeline.storage.snapshots import Snapshot
from llm_uq.pipeline.storage.store import Store
from llm_uq.recipe.collector import Respondents
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import SOURCES, extra_default_scores, helper_sources, sources_read_by
from llm_uq.records import FALLBACK, Answers, Question, clean_text
from llm_uq.text.sentences import Claim
from llm_uq.traffic.exchange import DRAWN_AT
from llm_uq.workers import StartWorkers

# What a run's folder has that holds the questions or the answers.
_WITH_TEXTS = (
    snapshots.FOLDER,
    "records",
    "outputs.json",
    "judges",
    "report.html",
    "sentences.csv",
    "fields.csv",
    "suspects.csv",
)


# The field that marks a record of scores from other rules, which stands until today's can be computed.
PROVISIONAL = "earlier_rules"
# With so large a share of its rows labelled, a file counts as labelled whole.
_NEARLY_ALL = 0.8


def _sampler_for(config: Config, file: AnswersFile, snapshot: Snapshot) -> Model | None:
    return config.sampler_of(file) if snapshot.having("samples") < snapshot.questions else None


class Run:
    """A run is an open run folder: its settings, its cells, and look-ups of what is stored for them."""

    def __init__(
        self,
        folder: Path,
        manifest: Manifest,
        scratch: TemporaryDirectory[str] | None = None,
        may_import: bool = True,
    ) -> None:
        """Open the run.

        With `scratch`, the folder is only read: new questions and records go there instead. Without
        `may_import`, the source of the user's own scores is read, and not run.
        """
        self.folder, self._scratch = folder, scratch
        self.prompts = manifest.prompts
        self.shard = Shard()
        self.pilot: int | None = None
        # Called before a model's first request. On a GPU host, it sees that the model is being served.
        self.require_served: Callable[[Model], None] = lambda model: None
        self.store = Store(folder, Path(scratch.name) if scratch else None)
        self.kept_splits: dict[str, Sequence[Claim]] = {
            record["text"]: [Claim(*sentence) for sentence in record["sentences"]]
            for record in self.store.splits
        }
        self.sheets = Sheets(self.store.labels)
        self._files = FileDigests(manifest.file_digests)
        modules = Path(manifest.config_folder)
        declared = tuple(self._files.declare(key, modules, may_import) for key in manifest.config.scores)
        config = manifest.config.model_copy(update={"scores": declared})
        self.manifest = manifest.model_copy(update={"config": config})
        self._file_samples: dict[str, FileSamples] = defaultdict(lambda: FileSamples(self._read))
        for file, snapshot in zip(config.answers, manifest.snapshots[len(config.datasets) :], strict=True):
            self._file_samples[file.model].sets.append(snapshot)
        present = [
            source.name
            for source in helper_sources()
            if config.helpers(source)
            or any(each.having(f"{source.name}_samples") for each in manifest.snapshots)
        ]
        self._arrange(extra_default_scores(present))
        self.add_default_scores()
        self.judges = [self._judge(settings) for settings in config.judges or [self._default_judge()]]
        # What the audit of the judges has found: why each one failed, by its title, and what else to tell.
        self.trusts_judges, self.is_audited = config.trust_judge, False
        self.failed_audits: dict[str, str] = {}
        self.audit_notes: list[str] = []
        self.manifest = self.manifest.model_copy(update={"file_digests": self._files.known})
        self._opened_with, self.has_new_settings = self.manifest, False

    def _arrange(self, more: Sequence[str]) -> None:
        """Settle the scores, with `more` beside the default ones, and make the cells."""
        manifest, config = self.manifest, self.manifest.config
        more = [key for key in more if key not in manifest.scores_left_out]
        named = zip((*config.datasets, *config.answers), manifest.snapshots, strict=True)
        kinds = (kind_for(source.kind or config.kind or snapshot.kind, False) for source, snapshot in named)
        self.scores = expand_default(config.scores, (kind.by_sentence for kind in kinds), more)
        self.config = config.model_copy(update={"scores": self.scores})
        self.manifest = manifest.model_copy(update={"config": self.config})
        sets, files = manifest.snapshots[: len(config.datasets)], manifest.snapshots[len(config.datasets) :]
        self.cells = [
            self._cell(model.title, dataset.label, dataset.kind, snapshot, model)
            for model in config.models
            for dataset, snapshot in zip(config.datasets, sets, strict=True)
        ] + [
            self._cell(file.model, file.label, file.kind, snapshot, _sampler_for(config, file, snapshot))
            for file, snapshot in zip(config.answers, files, strict=True)
        ]
        self.reads = frozenset[str]().union(*(cell.recipe.reads for cell in self.cells))

    def add_default_scores(self) -> None:
        """Add the scores of fields, of a context and of thinking, where there are any.

        Call it again once more is drawn.
        """
        has_fields = [cell.shows_fields(self._read(cell.snapshot)) for cell in self.cells]
        has_context = any(
            cell.snapshot.having("tool_results")
            or (cell.snapshot.having("context") and (has or cell.is_written_from_context))
            for cell, has in zip(self.cells, has_fields, strict=True)
        )
        habits = [cell.habit(self._read(cell.snapshot)) for cell in self.cells]
        has_lengths = any(
            habit.wants_lengths(are_given=cell.source is None)
            for cell, habit in zip(self.cells, habits, strict=True)
        )
        if more := extra_default_scores((), any(has_fields), has_context, has_lengths):
            self._arrange(more)
            self.cells = [
                replace(cell, has_fields=has, recipe=cell.recipe.but(thinks=habit.thinks))
                for cell, has, habit in zip(self.cells, has_fields, habits, strict=True)
            ]

    @property
    def is_of_logs(self) -> bool:
        """Say whether its answers are a user's own, whose samples it draws."""
        return all(cell.recipe.draws_only_samples for cell in self.cells)

    @property
    def thinks(self) -> bool:
        """Say whether all of its models think before they answer."""
        return all(cell.recipe.thinks for cell in self.cells)

    def __enter__(self) -> Self:
        return self

    def save_settings(self, by_way_of: Path | None = None) -> None:
        """Make the settings that it was opened with the folder's own, if they are new.

        They may be written to another place, from which they are moved there.
        """
        if self.has_new_settings:
            self._opened_with.save(self.folder, by_way_of)
            self.has_new_settings = False

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        self.store.close()
        if failure is None:
            self.save_settings()
        if self._scratch:
            self._scratch.cleanup()
        elif self.is_private:
            make_private(self.folder / name for name in _WITH_TEXTS)

    def _cell(self, name: str, label: str, kind: str | None, snapshot: Snapshot, model: Model | None) -> Cell:
        config = self.config
        modules = Path(self.manifest.config_folder)
        settings = config.model_copy(update={"kind": kind or config.kind or snapshot.kind})
        prompts = self.prompts
        if model:
            settings, prompts = as_asked_of(model, label, snapshot.examples, settings, prompts)
        named = dict[str, Sequence[Model]]()
        asked = dict[str, Sequence[Model]]()
        files = {}
        for source in SOURCES:
            helpers = config.helpers(source) if source.asks == "helpers" else ()
            if source.asks == "judge":
                asked[source.name] = [each for each in [config.judge_model or model] if each]
            elif not helpers or not (source.stands_in or source in sources_read_by(config.scores)):
                continue
            elif helpers != "others":
                named[source.name], asked[source.name] = (
                    helpers,
                    prepare_helpers(helpers, config.models, source.name),
                )
            elif model and config.datasets:
                named[source.name] = asked[source.name] = [each for each in config.models if each != model]
            else:
                files[source.name] = {
                    other: each for other, each in self._file_samples.items() if other != name
                }
            if named.get(source.name) and getattr(config, f"{source.name}_samples", 0) is None:
                count = config.sampling.n if helpers == "others" else source.samples
                settings = settings.model_copy(update={f"{source.name}_samples": count})
        entailment = config.entailment.for_language(snapshot.is_foreign)
        recipe = Recipe.of(settings, model, named, entailment, prompts, self._files, modules)
        recipe = recipe.but(recomputations=self.manifest.recomputations, kept_splits=self.kept_splits)
        if model and not config.datasets:
            recipe = recipe.but(draws_only_samples=True)
        respondents = Respondents(
            (model, self.ledger(model)) if model else None,
            {each.name: [(m, self.ledger(m)) for m in asked.get(each.name, ())] for each in recipe.sources},
        )
        return Cell(clean_text(name), clean_text(label), snapshot, recipe, model, respondents, files)

    def entailment_of(self, recipe: Recipe) -> EntailmentSettings:
        """Give the settings of the backend that one of its cells' recipes names."""
        return self.config.entailment.model_copy(update={"model": recipe.entailment["model"]})

    @property
    def entailment_title(self) -> str:
        """Name the entailment backend, or each one if the sets' languages chose several."""
        return " and ".join(dict.fromkeys(cell.recipe.entailment_title for cell in self.cells))

    def key_of(self, name: str) -> str:
        """Give the key of the run's score of this name.

        That of a user's own score carries its declaration.
        """
        return next((key for key in self.scores if key == name), name)

    def models_of(self, source: Source) -> list[Model]:
        """List the models that a source asks, other than each cell's own."""
        asked = [model for cell in self.cells for model, _ in cell.respondents.others.get(source.name, ())]
        return [model for place, model in enumerate(asked) if model not in asked[:place]]

    def cells_asking(self, source: Source, model: Model) -> list[Cell]:
        """List the cells whose source asks this model.

        Unless it is about their answers, one stands for a set.
        """
        cells = [c for c in self.cells if any(model == each for each, _ in c.respondents.of(source))]
        if source.follows_answer:
            return cells
        return list({(cell.snapshot.file, cell.recipe.kind): cell for cell in cells}.values())

    def _default_judge(self) -> JudgeSettings:
        """Choose the default judge: an LLM if there is one, else the file's labels, else match.

        Final answers need no LLM, so for them one is used only if it is named.
        """
        config = self.config
        needs_llm = any(kind.extract is None or kind is CODE for cell in self.cells for kind in cell.kinds)
        has_model = bool(config.judge_model or (config.datasets and needs_llm))
        if has_model and any(cell.snapshot.with_references for cell in self.cells):
            return JudgeSettings(kind="consistency")
        return self.judge_without_a_model().settings

    def judge_without_a_model(self) -> Judge:
        has_labels = all(cell.snapshot.with_labels for cell in self.cells)
        has_labels |= bool(self.sheets) and not any(cell.snapshot.with_references for cell in self.cells)
        return self._judge(JudgeSettings(kind="given" if has_labels else "match"))

    def judge_of_labels(self) -> Judge:
        return self._judge(JudgeSettings(kind="given"))

    def _judge(self, settings: JudgeSettings) -> Judge:
        config = self.config
        if not settings.asks_a_model:
            return Judge(settings, "", "", config.seed)
        model = (
            settings.model or config.judge_model or (config.models[0] if len(config.models) == 1 else None)
        )
        if model is None:
            raise UsageError(
                f"The {settings.kind} judge needs a model. Name one with --judge-model and --judge-base-url "
                "('judge_model' in a config), or use --judge match."
            )
        settings = settings.model_copy(update={"model": model})
        identity = model.identity(self._files.weights)
        prompt, for_sentences = self.prompts[settings.kind], self.prompts["sentence"]
        return Judge(settings, prompt, identity, config.seed, not config.judges, for_sentences)

    def ledger(self, model: Model) -> Ledger:
        identity = model.identity(self._files.weights)
        # A judge may be a model of the run under another entry, and the two share their replies.
        entries = (entry for entry in self.config.models if entry.name == model.name)
        same = {name for entry in (model, *entries) for name in entry.reported_as}
        names = ReportedNames(
            model.model_copy(update={"reported_as": tuple(same)}), identity, self.store.models
        )
        return Ledger(identity, self.store.replies, self.store.failures, names)

    def sampler(
        self, model: Model, start_workers: StartWorkers | None, before_asking: Callable[[], None]
    ) -> Sampler:
        """Make a sampler that stores its replies in the run.

        Without workers, it asks for nothing, and only replays the stored replies.
        """

        def opened() -> Backend:
            assert start_workers is not None
            self.require_served(model)
            before_asking()
            return open_backend(with_shared_key(model, self.config.models), start_workers)

        return Sampler(self.ledger(model), opened if start_workers else None)

    def questions(self, cell: Cell) -> Iterator[Question]:
        """Return this shard's questions, in input order. In a pilot, only those that were drawn for it."""
        every = self._read(cell.snapshot)
        if self.pilot:
            total = cell.snapshot.questions
            drawn = set(random.Random(self.config.seed).sample(range(total), total)[: self.pilot])
            every = (question for row, question in enumerate(every) if row in drawn)
        return every if self.shard.count == 1 else (q for q in every if self.shard.holds(cell.recipe.key(q)))

    def count_questions(self, cell: Cell) -> int:
        """Say about how many questions `questions` gives."""
        return min(self.pilot or cell.snapshot.questions, cell.snapshot.questions) // self.shard.count

    def _read(self, snapshot: Snapshot) -> Iterator[Question]:
        home = self.folder
        if self._scratch and not (home / snapshots.FOLDER / snapshot.file).exists():
            home = Path(self._scratch.name)
        return snapshot.read(home)

    @property
    def entails_meanwhile(self) -> bool:
        """Say whether entailment may run beside generation.

        A model in this process would have to share its device, and claims come only after the answers.
        """
        config = self.config
        are_served = all(model.kind == "server" for model in self.models)
        return config.entailment.is_nli and config.entailment.overlap and are_served and not config.claims

    @property
    def is_private(self) -> bool:
        """Say whether it holds the prompts of the service's callers."""
        return any(snapshot.having("served") for snapshot in self.manifest.snapshots)

    @property
    def kind(self) -> str | None:
        """Name the kind of its answers, if some are long or structured."""
        if any(kind.by_sentence for cell in self.cells for kind in cell.kinds):
            return "long"
        return STRUCTURED.name if any(cell.has_fields for cell in self.cells) else None

    @property
    def models(self) -> list[Model]:
        """List the config's models, and then the helpers that are not among those."""
        helpers = [model for source in helper_sources() for model in self.models_of(source)]
        return [*self.config.models, *(each for each in helpers if each not in self.config.models)]

    def items(self, cell: Cell) -> Iterator[tuple[Question, Answers | None]]:
        for question in self.questions(cell):
            answers = cell.answers(question)
            yield self.with_label(cell, question, answers), answers

    def with_label(self, cell: Cell, question: Question, answers: Answers | None) -> Question:
        """Give the question with the label that a sheet gave its answer, and the time of its draw."""
        answers = question.answers or answers
        if self.sheets and answers:
            question = self.sheets.applied_to(cell, question, answers)
        is_vouched_for = self.config.random_labels and question.correct is not None
        if is_vouched_for and not self.sheets.are_of(cell):
            when = share_of(question.id, question.text)
            return replace(question, columns={**question.columns, DRAWN_AT: when})
        return question

    def has_random_labels(self, cell: Cell) -> bool:
        """Say whether its labels are those of a random draw from its answers."""
        return self.sheets.are_of(cell) or (self.config.random_labels and cell.snapshot.with_labels > 0)

    def has_unexplained_labels(self, cell: Cell) -> bool:
        """Say whether only some of its answers have labels, and nothing says how those were chosen."""
        snapshot = cell.snapshot
        is_partial = snapshot.with_labels < _NEARLY_ALL * snapshot.questions and not snapshot.having("served")
        return is_partial and not self.has_random_labels(cell)

    def checking_score(self, available: Sequence[str]) -> str:
        """Choose the score by which a user's own answers are checked. It must read the answer itself."""
        return usual_score(available, self.kind, thinks=self.thinks, is_logged=True)

    def by_question(self) -> Iterator[tuple[int, Question, list[tuple[Cell, Answers | None]]]]:
        """Yield each question's row with every model's answers, so that what they share is read once."""
        by_set: dict[tuple[str, str | None], list[Cell]] = defaultdict(list)
        for cell in self.cells:
            by_set[cell.snapshot.file, cell.recipe.kind].append(cell)
        for cells in by_set.values():
            for row, question in enumerate(self.questions(cells[0])):
                yield row, question, [(cell, cell.answers(question)) for cell in cells]

    def relations(self, recipe: Recipe, question: Question) -> Relations:
        """Return the stored pairs.

        A backend sees only the text, so the bare question's pairs hold for a fuller one.
        """
        keys = map(recipe.pairs_key, dict.fromkeys([recipe.key(question), question.text]))
        return Relations.from_records(record for key in keys for record in self.store.entailment.get(key))

    def score_record(self, key: str) -> dict[str, Any] | None:
        """Return the fullest record: one made while entailment was incomplete may have been improved on."""
        return min(
            self.store.scores.get(key),
            key=lambda record: (record["partial"], record.get(PROVISIONAL, False), len(record["empty"])),
            default=None,
        )

    def scored(self, cell: Cell, question: Question, answers: Answers) -> dict[str, Any] | None:
        return self.score_record(cell.recipe.score_key(question, answers))

    def part_labels(
        self, judge: Judge, cell: Cell, question: Question, answers: Answers
    ) -> Sequence[bool | None]:
        """Return the label of each sentence or field.

        Fields are judged by the references. Sentences have the file's labels, or the judge's verdicts.
        """
        reading = cell.recipe.reading(question, answers)
        if reading.kind is STRUCTURED:
            return field_labels(reading, answers)
        if question.sentence_correct:
            return question.sentence_correct
        return (self.verdict(judge, cell.case(question, answers)) or {}).get("sentences") or ()

    def fallback_case(
        self, judge: Judge, cell: Cell, question: Question, answers: Answers
    ) -> tuple[Judge, Case] | None:
        """Say who judges the fallback's answer, and on what. A file's own label of its answer comes first."""
        if (answer := answers.replies(FALLBACK).first) is None:
            return None
        label = None if FALLBACK in cell.recipe.models else question.fallback_correct
        kind = "given" if label is not None else "match" if judge.settings.kind == "given" else None
        asked = replace(question, correct=label, sentences=(), sentence_correct=())
        case = replace(cell.recipe.reading(question, answers), question=asked).case(
            Answers([], best_guess=answer)
        )
        return self._judge(JudgeSettings(kind=kind)) if kind else judge, case

    def is_fallback_right(
        self, judge: Judge, cell: Cell, question: Question, answers: Answers
    ) -> bool | None:
        found = self.fallback_case(judge, cell, question, answers)
        return ((found and self.verdict(*found)) or {}).get("correct")

    @property
    def has_fallback(self) -> bool:
        return bool(self.config.fallback) or any(
            each.having("fallback_samples") for each in self.manifest.snapshots
        )

    def rating_and_reply(self, judge: Judge, case: Case) -> tuple[float | None, str | None]:
        """Give an LLM judge's rating and the reply that it was read from, even if it failed its audit."""
        if not (judge.settings.asks_a_model and judge.settings.model):
            return None, None
        stored = next(iter(self.store.verdicts.get(judge.key(case))), {})
        return stored.get("rating"), judge.reply_behind(case, self.ledger(judge.settings.model))

    def verdict(self, judge: Judge, case: Case) -> dict[str, Any] | None:
        """Look up a judge's verdict. That of one that has failed its audit counts as no label."""
        stored = next(iter(self.store.verdicts.get(judge.key(case))), None)
        if stored and judge.settings.title in self.failed_audits:
            return {"correct": None, "reason": "the judge failed its audit"}
        return stored
