"""Read one question's replies by their kind: for comparison with each other, and for the judge."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, combinations, product
from typing import Any

from llm_uq.kinds import choice, long
from llm_uq.kinds.absence import REFUSED, WITHHELD, WOULD_CALL, is_blank, is_withheld, why_no_answer
from llm_uq.kinds.code import TOO_LONG_TO_COMPARE
from llm_uq.kinds.fields import FieldTable, Layouts, Prose
from llm_uq.kinds.json_values import excess
from llm_uq.kinds.statements import LONGEST, own_part
from llm_uq.kinds.table import CODE, EXACT, KINDS, STRUCTURED, Kind
from llm_uq.records import CLAIMS, Answer, Answers, Question
from llm_uq.text.languages import is_foreign
from llm_uq.text.literals import literal_form, same_literal
from llm_uq.text.sentences import Claim, locate_sentences, split_after_quotations, split_sentences
from llm_uq.text.titles import is_lead_in


def _stand_in(place: int) -> str:
    """Give a reply that has no answer a text of its own, since it agrees with nothing."""
    return f"\0{place}"


@dataclass(frozen=True, slots=True)
class ComparisonTexts:
    """The text that stands for each answer, and the pairs whose sameness a rule has settled."""

    samples: Sequence[str]
    judged: str
    settled: Mapping[tuple[str, str], bool] = field(default_factory=dict)
    # Each sample's final answer and then the judged answer's, for the kinds that have them.
    finals: Sequence[str | None] = ()
    # In the same order, why each reply holds no answer, or None if it has one.
    absences: Sequence[str | None] = ()
    # The same of a second opinion's samples, which are compared with the judged answer alone.
    second: Sequence[str] = ()
    second_absences: Sequence[str | None] = ()
    # For structured answers: the judged one's fields, and the pairs of answers that differ only in prose.
    fields: FieldTable | None = None
    open_prose: Mapping[tuple[str, str], Sequence[Prose]] = field(default_factory=dict)
    # Why the answers cannot be compared at all, if they cannot.
    incomparable: str | None = None
    # Pairs that a rule sets apart, while the backend still says how alike they are.
    apart: frozenset[tuple[str, str]] = frozenset()
    # For each sample, the judged answer and each second sample: its text, if the backend must say whether it
    # is a refusal, since the rule for that knows only English.
    may_refuse: Sequence[str | None] = ()

    def with_refusals(self, places: Collection[int]) -> "ComparisonTexts":
        """Give these texts, with the replies in those places counted as refusals."""
        own = len(self.samples) + 1

        def changed(values: Iterable[Any], value: Callable[[int], Any]) -> list[Any]:
            return [value(place) if place in places else each for place, each in enumerate(values)]

        texts = changed((*self.samples, self.judged, *self.second), _stand_in)
        absences = changed((*self.absences, *self.second_absences), lambda _: REFUSED)
        pairs = [(texts[place], text) for place in places for text in texts if text != texts[place]]
        return replace(
            self,
            samples=texts[: own - 1],
            judged=texts[own - 1],
            second=texts[own:],
            finals=changed(self.finals, lambda _: None),
            absences=absences[:own],
            second_absences=absences[own:],
            settled={**self.settled, **{way: False for pair in pairs for way in (pair, (pair[1], pair[0]))}},
        )

    @property
    def prose(self) -> list[Prose]:
        """Return the texts of fields that entailment must compare, both ways round."""
        rows = [*(self.fields.agreements if self.fields else ()), *self.open_prose.values()]
        pairs = (each for row in rows for each in row if isinstance(each, tuple))
        return list(dict.fromkeys(way for pair in pairs for way in (pair, (pair[1], pair[0]))))


@dataclass(frozen=True, slots=True)
class Case:
    """A case is what a judge is shown. `settled` is the verdict where the final answers alone give one."""

    question: str
    answer: str
    references: Sequence[str]
    label: bool | None = None
    settled: bool | None = None
    # For a long answer, what it claims.
    sentences: Sequence[str] | None = None
    # For a structured answer, each reference from which it differs only in prose, as those pairs of texts.
    open_prose: Sequence[Sequence[Prose]] = ()
    is_program: bool = False


@dataclass(frozen=True, slots=True)
class AnswerParser:
    """AnswerParser reads the replies to one question as answers of one kind.

    `pattern` is the user's own expression for the final answer. `is_detected` if no kind was named, and the
    answers' looks gave this one. With `entailment_only`, no rule sets apart a reply that is compared whole,
    be it a refusal or cut off. With `skips_lead_ins`, a sentence such as "Here is a summary:" is no claim.
    `kept_splits` has the sentences of some answers, by their text, where paid labels rest on those. If the
    `backend_knows_rule`, as `lexical` does, it gets the pairs that differ too, and says by how much.
    """

    question: Question
    kind: Kind
    pattern: str | None = None
    is_detected: bool = False
    entailment_only: bool = False
    skips_lead_ins: bool = False
    kept_splits: Mapping[str, Sequence[Claim]] = field(default_factory=dict)
    ignore_fields: Sequence[str] = ()
    backend_knows_rule: bool = False

    def layouts(self) -> Layouts:
        return Layouts(self.question, self.ignore_fields)

    def own_turn(self, answer: Answer) -> Answer:
        """Give the reply without a further turn that the model made up.

        A long answer or a program may rightly hold a dialogue, and so stays whole.
        """
        is_whole = self.kind.by_sentence or self.kind.rule == "structure" or answer.withheld
        if is_whole or (self.entailment_only and not self.kind.extract):
            return answer
        own = own_part(answer.text)
        return answer if len(own) == len(answer.text) else answer.up_to(len(own))

    def final(self, answer: Answer) -> str | None:
        """Return the final answer. None if the reply has none, or if this kind takes the whole reply."""
        if self.kind.extract is None or is_withheld(answer, self.kind):
            return None
        answer = self.own_turn(answer)
        if self.pattern is None or self.kind.rule != "final_answers":
            return self.kind.extract(self.question, answer.text, answer.cut_off)
        *_, last = None, *re.finditer(self.pattern, answer.text)
        found = next(filter(None, last.groups() or [last[0]]), "").strip() if last else ""
        return self.kind.extract(self.question, f"<answer>{found}</answer>", False) if found else None

    def claims(self, answers: Answers) -> Sequence[Claim]:
        """List the judged answer's parts: its fields, sentences or final answer, or the user's own split."""
        judged = answers.judged
        if self.kind is STRUCTURED:
            return self.fields(answers).fields
        if self.question.sentences:
            return locate_sentences(self.question.sentences, judged.text)
        if self.kind.extract is not None:
            final = self.final(judged)
            return (
                []
                if final is None
                else locate_sentences([self.spelled(final).removeprefix(f"{final}. ")], judged.text)
            )
        sentences = self.sentences(judged.text)
        listed = answers.replies(CLAIMS).first
        return long.listed_claims(sentences, listed) if listed else sentences

    def sentences(self, text: str) -> Sequence[Claim]:
        if text in self.kept_splits:
            return self.kept_splits[text]
        sentences = split_after_quotations(split_sentences(text))
        if self.skips_lead_ins:
            return [sentence for sentence in sentences if not is_lead_in(sentence.statement)]
        return sentences

    def fields(self, answers: Answers, layouts: Layouts | None = None) -> FieldTable:
        """Set the judged answer's fields beside those of the samples.

        The rows are the own samples, less any that is the judged answer, and then the second ones.
        """
        others = map(self.final, (*answers.other_samples, *answers.second_samples))
        return (layouts or self.layouts()).table(self.final(answers.judged), others)

    def excess(self, answers: Answers) -> str | None:
        """Say why structured answers are not scored, if one is past a limit."""
        replies = (
            (answers.judged, *answers.samples, *answers.second_samples) if self.kind is STRUCTURED else ()
        )
        return next((f"an answer {why}" for reply in replies if (why := excess(reply.text))), None)

    def compared(self, answers: Answers) -> ComparisonTexts:
        replies = list(map(self.own_turn, (*answers.samples, answers.judged, *answers.second_samples)))
        own = len(answers.samples) + 1
        if self.entailment_only and self.kind.extract is None:
            said = list(map(self._said, replies))
            # Blank replies are still counted, so that a question with nothing else gets no score.
            absences = [why_no_answer(each, self.kind) if is_blank(each.text) else None for each in replies]
        else:
            absences = [why_no_answer(reply, self.kind) for reply in replies]
            said = [None if why else self._said(reply) for reply, why in zip(replies, absences, strict=True)]
        if not answers.judged.withheld:
            absences = [WOULD_CALL if why == WITHHELD["tool"] else why for why in absences]
        texts = [_stand_in(place) if text is None else text for place, text in enumerate(said)]
        (*samples, judged), second = texts[:own], texts[own:]
        pairs = chain(combinations(dict.fromkeys(texts[:own]), 2), product([judged], set(second) - {judged}))
        compared = ComparisonTexts(
            samples,
            judged,
            finals=said[:own] if self.kind.extract else (),
            absences=absences[:own],
            second=second,
            second_absences=absences[own:],
            may_refuse=self._may_refuse(replies, said),
        )
        if self.kind is STRUCTURED:
            return self._by_field(compared, answers, pairs)
        return self._by_rule(compared, pairs)

    def _may_refuse(self, replies: Sequence[Answer], said: Sequence[str | None]) -> list[str | None]:
        is_in_words = self.kind.rule != "structure" and self.kind.name != "choice"
        if (
            self.entailment_only
            or self.backend_knows_rule
            or not (is_in_words and is_foreign(self.question.text))
        ):
            return []
        return [
            reply.text if text and len(reply.text) <= LONGEST and any(map(str.isalpha, text)) else None
            for reply, text in zip(replies, said, strict=True)
        ]

    def _by_field(
        self, compared: ComparisonTexts, answers: Answers, pairs: Iterable[tuple[str, str]]
    ) -> ComparisonTexts:
        layouts = self.layouts()
        found = {}
        for first, second in pairs:
            found[first, second] = found[second, first] = layouts.open_prose(first, second)
        return replace(
            compared,
            fields=self.fields(answers, layouts),
            settled={pair: prose is not None for pair, prose in found.items() if not prose},
            open_prose={pair: prose for pair, prose in found.items() if prose},
        )

    def _said(self, reply: Answer) -> str | None:
        """Return the text that stands for the reply when it is compared with another."""
        if self.kind.extract:
            return self.final(reply)
        return long.opening(reply.text) if self.kind.by_sentence else reply.text

    def _by_rule(self, compared: ComparisonTexts, pairs: Iterable[tuple[str, str]]) -> ComparisonTexts:
        """Add the pairs that a rule settles. No entailment model is asked about programs."""
        settled, apart = {}, set()
        incomparable = None
        has_rule = self.kind.extract is not None or not self.entailment_only
        for first, second in pairs:
            if "\0" in (first[:1], second[:1]):
                same: bool | None = False
            else:
                same = self.kind.same(self.question.text, first, second) if has_rule else None
                if same is False and self.backend_knows_rule and not self.kind.extract:
                    apart |= {(first, second), (second, first)}
                    continue
            if same is None and self.kind is CODE:
                same, incomparable = False, TOO_LONG_TO_COMPARE
            if same is not None:
                settled[first, second] = settled[second, first] = same
        return replace(compared, settled=settled, incomparable=incomparable, apart=frozenset(apart))

    def case(self, answers: Answers) -> Case:
        question, answer = self.question, self.own_turn(answers.judged)
        if question.choices and self.kind.name != "choice":  # its references are letters
            return AnswerParser(question, KINDS["choice"], self.pattern).case(answers)
        if self.kind.extract is None:
            claimed = [each.statement for each in self.claims(answers)] if self.kind.by_sentence else None
            return Case(question.text, answer.text, question.references, question.correct, sentences=claimed)
        final = self.final(answer)
        if self.kind.rule == "structure":
            case = Case(question.text, answer.text, question.references, question.correct)
            if self.kind is EXACT:
                return self._of_literal(case, final)
            return self._of_program(case, final) if self.kind is CODE else self._of_structure(case, final)
        references = [self._reference(reference) for reference in question.references]
        verdicts = [final is not None and self.kind.same(question.text, final, each) for each in references]
        return Case(
            "\n".join([question.text, *choice.letter_options(question.choices)]),
            "" if final is None else self.spelled(final),
            list(map(self.spelled, references)),
            question.correct,
            settled=any(verdicts) or (None if None in verdicts else False),
        )

    def _of_literal(self, case: Case, final: str | None) -> Case:
        """Prepare the case of an exact answer.

        If the kind was only recognised, a reference in words or a bare number may mean the same otherwise.
        """
        if final in [literal_form(text) or text for text in case.references]:
            return replace(case, settled=True)
        may_be_words = any(same_literal(final or "", text) is None for text in case.references)
        return case if self.is_detected and final and may_be_words else replace(case, settled=False)

    def _of_program(self, case: Case, final: str | None) -> Case:
        """Prepare the case of a program. A program that is not the reference's may still be right."""
        known = filter(None, (self.final(Answer(text)) for text in case.references))
        settled = final is not None and (
            any(self.kind.same(case.question, final, each) for each in known) or None
        )
        return replace(case, settled=settled, is_program=True)

    def _of_structure(self, case: Case, final: str | None) -> Case:
        """Prepare the case of a structured answer.

        References that are not JSON are left to the judge, as for a short answer.
        """
        layouts = self.layouts()
        ours = layouts.of(final)
        references = layouts.references(final, case.references)
        if ours is None:
            return replace(case, settled=False if references else None)
        near = [prose for each in references if (prose := ours.open_prose(each)) is not None]
        if [] in near or (references and not near):
            return replace(case, settled=bool(near))
        return replace(case, open_prose=near)

    def _reference(self, text: str) -> str:
        assert self.kind.extract is not None
        return self.kind.extract(self.question, text, False) or text

    def spelled(self, final: str) -> str:
        """Return chosen options with their texts, and any other final answer as it is."""
        options = (
            choice.letter_options(choice.options_of(self.question)) if self.kind.name == "choice" else []
        )
        return "; ".join(option for option in options if option[0] in final.split(", ")) or final
