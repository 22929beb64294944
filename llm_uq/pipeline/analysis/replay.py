"""Gather a run's questions as the guard would meet them, so that what is certified is what it will do."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from llm_uq.arrays import Bools
from llm_uq.entailment.lexical import LexicalEntailer
from llm_uq.entailment.relations import Relations, Task, complete
from llm_uq.errors import UsageError
from llm_uq.judging.judges import Judge
from llm_uq.methods import table
from llm_uq.methods.features import FeatureRows
from llm_uq.methods.scores import dissents
from llm_uq.methods.states import StateRows
from llm_uq.pipeline.analysis.groups import groups_of
from llm_uq.pipeline.storage.cell import Cell
from llm_uq.pipeline.storage.run_folder import Run
from llm_uq.recipe.objections import needs_support, supports, why_declined
from llm_uq.recipe.sources.source import Source
from llm_uq.recipe.sources.table import sources_read_by
from llm_uq.records import Answers, Question
from llm_uq.stats.calibration.part_promise import part_weights
from llm_uq.stats.calibration.procedure import CalibrationData

_FEWEST = 10
_JUDGED = frozenset({table.ANSWER_GRAPH})
_EMPTY = "the score is empty"


@dataclass
class ExclusionCounts:
    """It counts what became of the run's questions."""

    unit: str = "answer"
    is_traffic: bool = False
    # Recorded exchanges whose labels are not known to have been picked at random.
    not_random: int = 0
    repeats: int = 0
    # Rows that share an instruction, and are told apart by their passages.
    by_passage: int = 0
    unanswered: int = 0
    unjudged: int = 0
    # Recorded exchanges with no label and no reference.
    without_feedback: int = 0
    # Answers whose support is unknown, for want of pairs. The worst is assumed of them.
    unchecked: int = 0
    # Questions whose fallback answer is missing or unjudged. It counts as wrong.
    without_fallback: int = 0
    declined: Counter[str] = field(default_factory=Counter)


@dataclass(frozen=True)
class _CalibrationRow:
    """It holds one answer as the guard meets it.

    `declined` is the reason to decline it whatever its score.
    """

    incorrect: bool
    declined: str | None
    samples: int
    # The number of replies from each source, by its name.
    replies: Mapping[str, int]
    # The value of each of the score's inputs, or NaN.
    scores: Sequence[float]
    # For adaptive sampling: whether each sample dissents from the answer, and whether it supports it.
    dissents: Sequence[bool] = ()
    supports: Sequence[bool] = ()


class Replay:
    """It gathers a run's questions as the guard would meet them.

    Call one of its two methods, once. `account` then says what was left out.
    """

    def __init__(self, run: Run, cells: list[Cell], judge: Judge, score: str) -> None:
        self._run, self._judge, self._score = run, judge, score
        self._groups = groups_of(run, cells)
        # The scores that are computed for this one.
        self.inputs = table.unfitted_scores(run.scores if score == table.LEARNED else [score])
        is_probed = score == table.PROBE or (score == table.LEARNED and table.PROBE in run.scores)
        self.states = StateRows() if is_probed else None
        # Each source of helpers that the score reads, and how many replies an answer has from it.
        self.helper_samples: list[tuple[Source, int]] = []
        self._is_traffic = all(next(iter(run.questions(cell))).served for cell in cells)
        self.account = ExclusionCounts(is_traffic=self._is_traffic)
        if self._is_traffic:
            labelled = [question for _, question, _ in self._rows() if not question.awaits_feedback]
            if any(question.fallback_correct is not None for _, question, _ in self._rows()):
                raise UsageError(
                    "Some of these exchanges were sent on to a fallback, so their first answers have no "
                    "labels, and the others are no fair sample. Calibrate on a run with --fallback-model, or "
                    "use --since."
                )
            self.account.not_random = sum(not question.columns.get("random") for question in labelled)
        else:
            self.account.by_passage = sum(groups.by_passage for groups in self._groups.values())

    def of_answers(self, adaptive: bool) -> CalibrationData:
        met = list[_CalibrationRow]()
        rows = FeatureRows(self.states)
        for cell, question, answers in self._one_of_each():
            found = self._met(cell, question, answers, adaptive)
            if self._score in table.FITTED:
                rows.add(question.text, answers)
            if self._score == table.PROBE and self.states and not found.declined:
                found = replace(found, declined=self.states.missing.get(len(met)))
            met.append(found)
        self.account.declined.update(each.declined for each in met if each.declined)
        eligible = np.array([not each.declined for each in met])
        sizes = {each.samples for each in met if not each.declined}
        samples = self._checked(len(met), min(eligible.sum(), len(met) - self.account.unjudged), sizes)
        self._note_helpers([each.replies for each in met if not each.declined])
        scores = np.array([each.scores for each in met])
        recorded = CalibrationData(scores, np.array([each.incorrect for each in met]), eligible, samples)
        if self._score in table.FITTED:
            features = rows.beside(self.inputs, scores)
            return replace(
                recorded, features=features.states_alone if self._score == table.PROBE else features
            )
        if not adaptive:
            return replace(recorded, values=scores[:, 0])
        return replace(
            recorded,
            values=np.array([each.dissents or [True] * samples for each in met]),
            supports=np.array([each.supports or [False] * samples for each in met]),
        )

    def list_fallback_errors(self) -> Bools:
        """Say for each row that `of_answers` gave whether the fallback's answer is wrong."""
        labels = [self._run.is_fallback_right(self._judge, *row) for row in self._one_of_each()]
        self.account.without_fallback = labels.count(None)
        if self.account.without_fallback == len(labels):
            raise UsageError(
                "The run has no judged answer of a fallback. Run it again with --fallback-model, or give its "
                "answers file the columns 'fallback_answer' and 'fallback_correct'."
            )
        return np.array([not label for label in labels])

    def of_parts(self, parts: pd.DataFrame, unit: str) -> CalibrationData:
        """Gather the sentences or fields of the answers.

        Several answers to one question are all used, and share its weight. A field that the answer lacks is
        nothing to keep. Most are rightly absent, and would flatter the rest.
        """
        parts = parts[~parts.missing]
        if self._is_traffic:
            parts = self._of_labelled_exchanges(parts)
        account = self.account
        scores = parts[self._score].to_numpy()
        units = parts.unit.to_numpy()
        eligible = ~np.isnan(scores)
        is_judged = parts.correct.notna().to_numpy()
        account.unit = unit
        account.unjudged = int((~is_judged).sum())
        account.unanswered = int((~self._answered()).sum())
        account.declined[_EMPTY] = int((~eligible).sum())
        usable = len(np.unique(units[eligible & is_judged]))
        sizes = set(parts.samples[eligible].tolist())
        samples = self._checked(len(np.unique(units)), usable, sizes)
        self._note_helpers(parts.replies[eligible].tolist())
        incorrect = (parts.correct.fillna(0) == 0).to_numpy(bool)
        weights = part_weights(units, parts.answer.to_numpy())
        return CalibrationData(scores, incorrect, eligible, samples, units=units, weights=weights)

    def _of_labelled_exchanges(self, parts: pd.DataFrame) -> pd.DataFrame:
        """Keep the parts of the exchanges that have feedback. Of a right answer, every part is right."""
        labelled = {
            question.id: question.correct for _, question, _ in self._rows() if not question.awaits_feedback
        }
        self.account.without_feedback = parts.id[~parts.id.isin(labelled)].nunique()
        parts = parts[parts.id.isin(labelled)]
        is_right = parts.id.map(labelled).eq(True) & parts.correct.isna()
        return parts.assign(unit=parts.answer, correct=parts.correct.mask(is_right, 1))

    def _rows(self) -> Iterator[tuple[Cell, Question, Answers | None]]:
        return ((cell, *item) for cell in self._groups for item in self._run.items(cell))

    def _answered(self) -> np.ndarray:
        return np.array([answers is not None for *_, answers in self._rows()])

    def _one_of_each(self) -> Iterator[tuple[Cell, Question, Answers]]:
        """Return one answered row of each group: another is no new evidence.

        It is taken at random, since the first might always be the easiest variant. Recorded exchanges are
        draws from the traffic, so each is a group of its own: a question that comes often must weigh as much.
        """
        numbers = np.concatenate([groups.numbers for groups in self._groups.values()])
        if self._is_traffic:
            numbers = np.arange(len(numbers))
        unlabelled = np.array([question.awaits_feedback for _, question, _ in self._rows()])
        shuffled = np.random.default_rng(0).permutation(np.flatnonzero(self._answered() & ~unlabelled))
        chosen = set(shuffled[np.unique(numbers[shuffled], return_index=True)[1]].tolist())
        self.account.without_feedback = int(unlabelled.sum())
        self.account.unanswered = len(numbers) - len(shuffled) - self.account.without_feedback
        self.account.repeats = len(shuffled) - len(chosen)
        for row, (cell, question, answers) in enumerate(self._rows()):
            if answers and row in chosen:
                yield cell, question, answers

    def _met(self, cell: Cell, question: Question, answers: Answers, adaptive: bool) -> _CalibrationRow:
        run = self._run
        reading = cell.recipe.reading(question, answers)
        record = run.scored(cell, question, answers) or {"values": {}, "partial": True}
        has_score = not record["partial"] if self._score in table.FITTED else self._score in record["values"]
        correct = (run.verdict(self._judge, cell.case(question, answers)) or {}).get("correct")
        self.account.unjudged += correct is None
        decline = partial(why_declined, reading, answers, self.inputs, None if has_score else _EMPTY)
        met = _CalibrationRow(
            incorrect=not correct,  # also if it is unjudged: a judge rambles more where it disagrees
            declined=decline(None),
            samples=len(answers.samples),
            replies=answers.reply_counts,
            scores=[record["values"].get(key, np.nan) for key in self.inputs],
        )
        if met.declined or not (adaptive or needs_support(self.inputs, reading.kind.name)):
            return met
        relations = self._with_answer_pairs(cell, question, answers)
        support = supports(reading, answers, relations)
        if adaptive:
            pairs = cell.recipe.evidence(question, answers, relations, _JUDGED).answer_entailment
            return replace(
                met, dissents=dissents(np.asarray(pairs)).tolist(), supports=list(map(bool, support))
            )
        if any(support) or None not in support:
            return replace(met, declined=decline(support))
        self.account.unchecked += 1
        return met if met.incorrect else replace(met, declined="its support is unknown")

    def _with_answer_pairs(self, cell: Cell, question: Question, answers: Answers) -> Relations:
        """Return the stored pairs, and those of the judged answer if they cost nothing."""
        relations = self._run.relations(cell.recipe, question)
        if self._run.config.entailment.is_lexical and table.ANSWER_GRAPH not in self._run.reads:
            compared = cell.recipe.reading(question, answers).compared(answers)
            complete(LexicalEntailer(), [Task(question.text, [compared], relations)], _JUDGED)
        return relations

    def _checked(self, distinct: int, usable: int, sizes: set[int]) -> int:
        """Check that the questions are enough and alike, and return how many samples the score reads."""
        account = self.account
        sizes = sizes if table.reads_samples(self.inputs) else set()
        if usable < _FEWEST:
            reasons = {
                "repeat an earlier one": account.repeats,
                "have no answers": account.unanswered,
                "have no feedback": account.without_feedback,
                "are unjudged"
                if account.unit == "answer"
                else f"{account.unit}s are unjudged": account.unjudged,
                **{f"are declined because {reason}": count for reason, count in account.declined.items()},
            }
            rows = distinct + account.repeats + account.unanswered + account.without_feedback
            lost = ", ".join(f"{count:,} {what}" for what, count in reasons.items() if count)
            raise UsageError(
                f"Calibration needs at least {_FEWEST} different questions with a verdict and the score "
                f"'{self._score}', and hundreds to be of use. The run has too few: "
                f"{rows:,}{f', of which {lost}' if lost else ''}. "
                f"'llm-uq status' shows what is missing."
            )
        return _the_number(sizes, "samples")

    def _note_helpers(self, reply_counts: Sequence[Mapping[str, int]]) -> None:
        for source in sources_read_by(self.inputs):
            if source.asks == "helpers":
                sizes = {counts.get(source.name, 0) for counts in reply_counts}
                self.helper_samples.append((source, _the_number(sizes, f"{source.name} samples")))


def _the_number(sizes: set[int], things: str) -> int:
    if len(sizes) > 1:
        raise UsageError(
            f"The questions have from {min(sizes)} to {max(sizes)} {things}, and a score's scale depends on "
            "that number. Calibrate on questions that all have the same."
        )
    return max(sizes, default=0)
