"""A cell: one model on one question set, and where its answers are found."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import islice

from llm_uq.generation.ledger import Ledger
from llm_uq.generation.model import Model
from llm_uq.generation.spending import Habit
from llm_uq.kinds.answer_parser import Case
from llm_uq.kinds.table import STRUCTURED, Kind, kind_for
from llm_uq.pipeline.storage.file_samples import FileSamples
from llm_uq.pipeline.storage.snapshots import Snapshot
from llm_uq.recipe.collector import Respondents, source_requests, stored_answers
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.sources.source import Source
from llm_uq.records import Answers, Question, Replies

_LOOKED_AT = 50


@dataclass(frozen=True, eq=False)
class Cell:
    """A cell is one model on one set. `source` is None where the answers came from a file.

    Where the models of several answers files are each other's helpers, `files` has their samples: by the
    name of the source, and then of the model.
    """

    model: str
    dataset: str
    snapshot: Snapshot
    recipe: Recipe
    source: Model | None
    respondents: Respondents[Ledger]
    files: Mapping[str, Mapping[str, FileSamples]]
    # Whether any of its answers are known to be structured.
    has_fields: bool = False

    @property
    def kinds(self) -> set[Kind]:
        """Return the kinds of answer that its questions have: two if only some come with options."""
        with_choices = self.snapshot.having("choices")
        counts = {True: with_choices, False: self.snapshot.questions - with_choices}
        return {kind_for(self.recipe.kind, has_choices) for has_choices, count in counts.items() if count}

    @property
    def is_written_from_context(self) -> bool:
        """Say whether the model saw a question's context, as is assumed of answers from a file."""
        return not self.recipe.asks_questions or any(map(self.recipe.sends_context, self.kinds))

    def shows_fields(self, questions: Iterable[Question]) -> bool:
        """Say whether it has structured answers. Of a model's replies, only the first few are looked at."""
        if self.recipe.kind or self.snapshot.having("answer_format"):
            return self.recipe.kind in (None, STRUCTURED.name)
        if self.ledger is None:
            return self.snapshot.having(STRUCTURED.name) > 0
        first = islice(questions, _LOOKED_AT)
        return any(
            self.recipe.reading(q, found).kind is STRUCTURED for q in first if (found := self.own_answers(q))
        )

    def habit(self, questions: Iterable[Question]) -> Habit:
        """Say what the model's replies are like, by those to the first few questions."""
        return Habit.of(filter(None, map(self.own_answers, islice(questions, _LOOKED_AT))))

    @property
    def ledger(self) -> Ledger | None:
        return self.respondents.own[1] if self.respondents.own else None

    def own_answers(self, question: Question) -> Answers | None:
        """Give what the model itself said, without asking what other models did."""
        return stored_answers(self.recipe, question, Respondents(self.respondents.own))

    def answers(self, question: Question) -> Answers | None:
        """Give the answers with all replies so far.

        None until they are drawn, and split if that is wanted.
        """
        answers = stored_answers(self.recipe, question, self.respondents)
        for source in self.recipe.sources:
            if answers is None or (answers.replies(source.name).failure and source.switch):
                return None
            if source.asks == "helpers" and not self.respondents.of(source):
                answers = answers.with_replies({source.name: self._given_replies(source, question, answers)})
        return answers

    def _given_replies(self, source: Source, question: Question, answers: Answers) -> Replies:
        most = self.recipe.samples_of(source)
        if files := self.files.get(source.name):
            found = [(name, each.by_question.get(question.key, ())[:most]) for name, each in files.items()]
            return Replies.in_turns(found)
        return Replies(answers.replies(source.name).answers[:most])

    def lacks_draws(self, answers: Answers | None) -> bool:
        return answers is None or any(replies.failure for replies in answers.by_source.values())

    def failure(self, question: Question) -> str | None:
        """Give the error that keeps the question's answers from being complete, if there was one."""
        own = self.recipe.requests(question).values() if self.ledger else ()
        requests = [(self.ledger, request) for request in own if self.ledger]
        others = source_requests(self.recipe, question, self.own_answers(question), self.respondents)
        requests += [(ledger, request) for _, _, ledger, request in others]
        errors = (ledger.failure(request) for ledger, request in requests if not ledger.complete(request))
        return next(filter(None, errors), None)

    def case(self, question: Question, answers: Answers) -> Case:
        return self.recipe.reading(question, answers).case(answers)
