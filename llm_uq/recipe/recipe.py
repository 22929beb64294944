"""The recipe: all that determines a score. It holds no address and no key."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any, Literal

from llm_uq import rules
from llm_uq.entailment.checks import Check
from llm_uq.entailment.relations import Relations, Task
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import Request
from llm_uq.generation.second import SECOND_SAMPLES
from llm_uq.hashing import digest, seed_for
from llm_uq.kinds import long
from llm_uq.kinds.fields import is_prose
from llm_uq.kinds.reading import Reading
from llm_uq.kinds.table import KINDS, STRUCTURED, Kind, kind_for, kind_shown_by
from llm_uq.methods import table
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.tokens import RIVALS_LISTED
from llm_uq.prompts import fill, has
from llm_uq.recipe import wording
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.evidence import gathered
from llm_uq.recipe.fields import source_of
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.recipe.follow_ups import FOLLOW_UPS, probability_true, stated_confidence
from llm_uq.recipe.parts import Checks
from llm_uq.recipe.settings import RecipeSettings
from llm_uq.records import Answers, Question
from llm_uq.terminal import warn_once
from llm_uq.text.sentences import Claim

_seed_for = lru_cache(maxsize=64)(seed_for)  # each model of a run asks for the same seeds in turn
_OF_GENERATION = {"seed", "system", "use_context", "sampling", "top_logprobs"}


class Recipe(RecipeSettings):
    """Gives a whole question's requests, its evidence, and the keys under which both are stored.

    `model_identity` is None where the answers were generated elsewhere, and `second_identity` where no
    second model is asked.
    """

    model: str | None
    model_identity: str | None
    prompts: dict[str, str]
    entailment: dict[str, Any]
    entailment_title: str
    entailment_identity: str
    own_code: dict[str, str]
    rules: dict[str, int]
    second_models: str | None
    second_identity: str | None

    @classmethod
    def of(
        cls,
        settings: RecipeSettings,
        model: Model | None,
        entailment: EntailmentSettings,
        prompts: Mapping[str, str],
        files: FileDigests,
        folder: Path,
        seconds: Sequence[Model] = (),
        more: Sequence[str] = (),
    ) -> "Recipe":
        """Resolve settings into a recipe. The modules of the user's own scores are looked for in `folder`.

        `seconds` are asked for a second opinion. The scores `more` join the default ones.
        """
        kinds = dict.fromkeys(kind_for(settings.kind, has_choices) for has_choices in (False, True))
        by_sentence = [kind.by_sentence for kind in kinds]
        scores = table.for_kinds(
            settings.scores, by_sentence, [*more, *table.joining(bool(seconds), STRUCTURED in kinds)]
        )
        seconds = seconds if table.reads_second(scores) else ()
        splits = bool(table.of_parts(scores, any(by_sentence)))
        used = ["entailment", *["support"] * splits] if entailment.llm else []
        used += ["claims"] * settings.claims
        if model or seconds:
            used += [*(kind.prompt for kind in kinds), "context", *({"p_true", "verbalised"} & set(scores))]
        applied = ["scores", *entailment.backend.rules, *(kind.rule for kind in kinds if kind.extract)]
        applied += ["structure"] * (settings.kind is None)
        applied += ["sentences"] * (splits or any(by_sentence))
        applied += ["blend"] * (splits and entailment.blends)
        if splits and entailment.covers:
            applied.append("covering")
        return cls(
            **{name: getattr(settings, name) for name in RecipeSettings.model_fields if name != "scores"},
            scores=scores,
            model=model.name if model else None,
            model_identity=model.identity(files.weights) if model else None,
            prompts={name: prompts[name] for name in used},
            entailment=entailment.portable(),
            entailment_title=entailment.title,
            entailment_identity=entailment.identity(files.weights, prompts["entailment"]),
            own_code={key: files.code(key, folder) for key in scores if table.is_own(key)},
            rules={name: rules.VERSIONS[name] for name in applied},
            second_models=", ".join(each.name for each in seconds) or None,
            second_identity=digest(sorted(each.identity(files.weights) for each in seconds))
            if seconds
            else None,
        )

    def but(self, **changes: Any) -> "Recipe":
        """A copy with other values for some fields."""
        return Recipe(**{name: getattr(self, name) for name in Recipe.model_fields} | changes)

    def to_json(self) -> dict[str, Any]:
        """Its settings, less those of generation if it generates nothing."""
        generates = self.model_identity or self.second_identity
        stored = self.model_dump(mode="json", exclude=set() if generates else _OF_GENERATION)
        if self.kind and generates:
            stored["sampling"]["max_tokens"] = self.sampling.max_tokens or KINDS[self.kind].max_tokens
        switches = {name: name in self.rules for name in ("blend", "covering")}
        return stored | {"scores": sorted(self.scores)} | switches

    @cached_property
    def reads(self) -> frozenset[str]:
        """The inputs that its scores read."""
        return table.inputs_read(self.scores, self.has_parts)

    @property
    def has_parts(self) -> bool:
        return KINDS[self.kind or "short"].has_parts

    @cached_property
    def reads_second(self) -> bool:
        return table.reads_second(self.scores)

    @cached_property
    def reads_samples(self) -> bool:
        return table.reads_samples(self.scores)

    def kind_of(self, question: Question) -> Kind:
        """The kind that the question is asked as."""
        return kind_for(self.kind, bool(question.choices))

    def reading(self, question: Question, answers: Answers) -> Reading:
        """With no kind named, answers that are JSON, tool calls or code are read as that."""
        is_open = not (self.kind or question.choices or question.sentences or self.entailment_only)
        if is_open and (shown := kind_shown_by(answers)):
            return Reading(question, shown, is_detected=True)
        return Reading(
            question,
            self.kind_of(question),
            self.answer_pattern,
            entailment_only=self.entailment_only,
            skips_lead_ins="covering" in self.rules,
        )

    def cap(self, question: Question) -> int:
        kind = STRUCTURED if question.answer_format and not self.kind else self.kind_of(question)
        return self.sampling.max_tokens or kind.max_tokens

    def sends_context(self, kind: Kind) -> bool:
        return self.use_context or has(self.prompts.get(kind.prompt, ""), "context")

    def as_sent(self, question: Question) -> Question:
        """The question with the system prompt that it gets, and without a context that is not sent."""
        if question.answers or not (self.system or question.system or question.context):
            return question
        has_own_system = any(message["role"] in wording.SYSTEM_ROLES for message in question.messages)
        if has_own_system and (self.system or question.system):
            warn_once("A chat that has its own system message keeps it, and is not sent the other one.")
        return replace(
            question,
            system=None if has_own_system else question.system or self.system,
            context=question.context if self.sends_context(self.kind_of(question)) else (),
        )

    def key(self, question: Question) -> str:
        """What a question's seeds, pairs and shard follow from. For a bare question it is the text."""
        return self.as_sent(question).key

    def requests(self, question: Question) -> dict[str, Request]:
        """The request for each draw: best_guess and, if a score reads them, samples and greedy."""
        return self._requests(question, self.reads_samples)

    def second_request(self, question: Question) -> Request:
        """That for a model's own samples, so a model that has drawn those is asked nothing more."""
        return replace(self._requests(question, True)["samples"], n=self.second_samples or SECOND_SAMPLES)

    def _requests(self, question: Question, with_samples: bool) -> dict[str, Request]:
        sent, kind, s = self.as_sent(question), self.kind_of(question), self.sampling
        prompt, key = wording.worded(sent, kind.prompt, self.prompts), sent.key
        cap, whole = self.cap(question), s.top_p and 1.0

        def request(draw: str, temperature: float, top_p: float | None, **more: Any) -> Request:
            seed = _seed_for(self.seed, key, draw)
            return Request(prompt, temperature, top_p, cap, seed, answer_format=sent.answer_format, **more)

        # Other seeds, so that samples which came as copies of each other are not reused.
        series = "single samples" if s.one_per_request else "samples"
        samples = request(series, s.temperature, s.top_p, n=s.n, singly=s.one_per_request)
        best_guess = request("best_guess", s.best_guess_temperature, s.top_p and s.best_guess_top_p)
        listed = max(self.top_logprobs or 0, RIVALS_LISTED if table.RIVALS in self.reads else 0)
        return {
            **({"samples": samples} if with_samples else {}),
            "best_guess": replace(best_guess, rivals=listed, is_judged=True),
            **({"greedy": request("greedy", 0.0, whole)} if table.GREEDY_LOGPROBS in self.reads else {}),
        }

    def follow_ups(self, question: Question, answers: Answers) -> dict[str, Request]:
        """The questions that its scores ask about the judged answer, by their field of Answers."""
        if not (wanted := [row for name, row in FOLLOW_UPS.items() if name in self.reads]):
            return {}
        sent = self.as_sent(question)
        shown = wording.in_prompt(sent, "{question}", self.prompts)
        return {
            field: request(self.prompts[prompt], shown, answers, seed_for(self.seed, sent.key, prompt))
            for field, prompt, request in wanted
        }

    def splitting(self, question: Question, answers: Answers) -> Request | None:
        """The request for the judged answer's claims, if they are wanted and there is anything to split."""
        if not self.claims or question.sentences or (reading := self.reading(question, answers)).kind.extract:
            return None
        listed = long.numbered(reading.claims(replace(answers, claims=None)))
        prompt = fill(self.prompts["claims"], question=question.text, sentences=listed)
        return Request(prompt, 0.0, 1.0, 100 + len(listed), 0, logprobs=0) if listed else None

    def checks(self, question: Question, answers: Answers, reads: frozenset[str] | None = None) -> Checks:
        """A sample that is itself the judged answer is no premise. A context is one, sent or not."""
        reads = self.reads if reads is None else reads
        reading = self.reading(question, answers)
        if reading.kind is STRUCTURED:  # only the fields in prose are checked, and only against the context
            fields = reading.fields(answers).fields if table.CONTEXT_SUPPORT in reads else []
            claims: Sequence[Claim] = [field for field in fields if is_prose(field.value)]
            reads, context = reads & {table.CONTEXT_SUPPORT}, source_of(question)
        else:
            claims = reading.claims(answers) if reads & table.OF_SENTENCES else []
            context = "\n\n".join(question.context)
        if not claims:
            return Checks()
        said, asking = tuple(claim.statement for claim in claims), self.prompts.get("support", "")
        samples, blends = answers.other_samples, "blend" in self.rules

        def check(premise: str, excerpts: Literal["wide", "close"]) -> Check:
            how = excerpts if blends and not self.best_windows else None
            return Check(question.text, premise, said, self.best_windows, asking, how)

        has_context = question.context and table.CONTEXT_SUPPORT in reads
        of_context = check(context, "close")
        if "covering" in self.rules:
            of_context = replace(of_context, excerpts="covering")
        return Checks(
            claims,
            samples=[check(sample.text, "wide") for sample in samples if table.SAMPLE_SUPPORT in reads],
            context=[of_context] if has_context else [],
            second=[
                check(each.text, "wide") for each in answers.second.samples if table.SECOND_SUPPORT in reads
            ],
            is_blended=blends,
        )

    def task(self, question: Question, answers: Sequence[Answers], relations: Relations) -> Task:
        """The entailment work on a question, for each model's answers to it."""
        checks = [check for each in answers for check in self.checks(question, each).every]
        compared = [self.reading(question, each).compared(each) for each in answers]
        return Task(question.text, compared, relations, checks)

    def evidence(
        self, question: Question, answers: Answers, relations: Relations, reads: frozenset[str] | None = None
    ) -> Evidence:
        """What the scores read, from the answers and what is known of their pairs."""
        reads, reading = self.reads if reads is None else reads, self.reading(question, answers)
        checks = self.checks(question, answers, reads)
        return gathered(reading, answers, checks, relations, reads)

    @cached_property
    def _pairs_identity(self) -> str:
        """An NLI model's pairs are kept for good. Those that a rule made or read carry its version."""
        versions = [self.rules[name] for name in ("lexical", "readings") if name in self.rules]
        if self.entailment_identity == "lexical":
            return f"lexical/{versions[0]}"
        return digest(self.entailment_identity, versions) if versions > [1] else self.entailment_identity

    def pairs_key(self, question_key: str) -> str:
        """Pairs are stored by question, whichever model gave the answers."""
        return digest(self._pairs_identity, question_key)

    @cached_property
    def _scoring_identity(self) -> str:
        own = list(self.own_code.values())
        return digest(
            self.rules["scores"], sorted(table.plain(self.scores)), own, self.kle_t, self._pairs_identity
        )

    def score_key(self, question: Question, answers: Answers) -> str:
        every = [*answers.samples, answers.judged, *([answers.greedy] if answers.greedy else [])]
        shape = [len(answers.samples), *(len(answer.logprobs or ()) for answer in every)]
        logprobs = b"".join(struct.pack(f"<{len(a.logprobs)}d", *a.logprobs) for a in every if a.logprobs)
        parts: list[Any] = [
            question.text,
            [a.text for a in every],
            shape,
            probability_true(answers),
        ]
        if self.reads & {table.STATED, table.RIVALS}:
            parts += [stated_confidence(answers), answers.judged.rivals]
        if table.ATTENTION in self.reads:
            parts += [answers.judged.inside and answers.judged.inside.rauq]
        if (kind := self.reading(question, answers).kind).extract:
            how = [kind.name, self.answer_pattern, self.rules[kind.rule]]
            parts += [how, question.choices, [answer.cut_off for answer in every]]
        if kind is STRUCTURED:
            parts += [question.answer_format, question.context, len(answers.other_samples)]
        if self.rules["scores"] > 1:  # a user's own scores are also looked up under earlier versions
            parts += [
                (place, a.cut_off, a.withheld) for place, a in enumerate(every) if a.cut_off or a.withheld
            ]
        if "sentences" in self.rules:
            checks = [check.key for check in self.checks(question, answers).every]
            parts += [kind.name, self.rules["sentences"], checks]
        if "blend" in self.rules:
            parts += [self.rules["blend"]]
        if "covering" in self.rules:
            parts += ["covering", self.rules["covering"]]
        if self.entailment_only:
            parts += ["entailment only"]
        if self.own_code and any(answer.tokens for answer in every):
            parts += [[answer.tokens for answer in every], answers.judged.rivals, answers.judged.rival_tokens]
        if self.reads_second:
            parts += [
                kind.name,
                answers.second.failure,
                [(a.text, a.cut_off, a.withheld) for a in answers.second.samples],
            ]
        return digest(self._scoring_identity, *parts, raw=logprobs)
