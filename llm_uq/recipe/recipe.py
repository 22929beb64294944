"""The recipe: all that determines a score. It holds no address and no key."""

import struct
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import Any, Literal

from pydantic import Field, SkipValidation, field_serializer

from llm_uq import rules
from llm_uq.entailment.relations import Relations, Task
from llm_uq.entailment.support.checks import Check
from llm_uq.generation.model import Model
from llm_uq.generation.protocol import UNCAPPED, Request
from llm_uq.hashing import digest, seed_for
from llm_uq.inputs.other_columns import read_score
from llm_uq.kinds.answer_parser import AnswerParser
from llm_uq.kinds.fields import is_prose
from llm_uq.kinds.table import EXACT, KINDS, STRUCTURED, Kind, kind_for, kind_shown_by
from llm_uq.methods import table
from llm_uq.methods.evidence import Evidence
from llm_uq.methods.own_keys import OwnKey
from llm_uq.methods.tokens import TOP_LOGPROBS_READ
from llm_uq.prompts import has_placeholder
from llm_uq.recipe import wording
from llm_uq.recipe.entailers import EntailmentSettings
from llm_uq.recipe.evidence_building import build_evidence
from llm_uq.recipe.field_evidence import source_of
from llm_uq.recipe.file_digests import FileDigests
from llm_uq.recipe.part_checks import Checks
from llm_uq.recipe.recipe_settings import RecipeSettings
from llm_uq.recipe.sources.source import Inquiry, Source
from llm_uq.recipe.sources.table import (
    SOURCES,
    extra_default_scores,
    read_values,
    sources_read_by,
)
from llm_uq.recipe.token_evidence import TokenPairs
from llm_uq.records import FIRST, OWN_REQUEST, Answer, Answers, Question
from llm_uq.settings import Settings
from llm_uq.terminal import warn_once
from llm_uq.text.sentences import Claim

_seed_for = lru_cache(maxsize=64)(seed_for)  # each model of a run asks for the same seeds in turn


class RoleModels(Settings):
    """The models that play one role in a recipe, with no address and no key.

    Attributes:
        settings: Each model's name, and those of its settings that shape its answers.
        identity: A digest of what determines their answers. None if those came from elsewhere.
    """

    settings: tuple[dict[str, Any], ...]
    identity: str | None = None

    @classmethod
    def of(cls, models: Sequence[Model], identity: str) -> "RoleModels":
        return cls(settings=tuple({"name": m.name, **m.portable()} for m in models), identity=identity)

    @property
    def names(self) -> str:
        return ", ".join(str(model.get("name")) for model in self.settings)


class Recipe(RecipeSettings):
    """How a score is made: the one description that a run, a Scorer, a record and a calibration share.

    It words a question's requests, builds its evidence, and gives the keys under which both are stored.

    Attributes:
        models: The models that are asked, by role: "first", or the name of a source.
        may_raise_cap: Whether answers that are cut off in their thinking, JSON or code are drawn again.
        draws_only_samples: Whether the judged answers are given, and every model is sent their own
            requests.
        thinks: Whether the model thinks before it answers, which decides its usual score.
        kept_splits: As in `AnswerParser`.
        recomputations: How often the user has asked for their own scores afresh.
    """

    models: dict[str, RoleModels]
    may_raise_cap: bool
    draws_only_samples: bool = False
    thinks: bool = False
    kept_splits: SkipValidation[Mapping[str, Sequence[Claim]]] = Field(default_factory=dict, exclude=True)
    recomputations: int = Field(default=0, exclude=True)
    prompts: dict[str, str]
    entailment: dict[str, Any]
    entailment_title: str
    entailment_identity: str
    own_code: dict[str, str]
    rules: dict[str, int]

    @field_serializer("scores")
    def _with_declarations(self, keys: tuple[str, ...]) -> list[Any]:
        """Write the user's own scores so that they can be read back without importing their modules."""
        return [key.as_stored() if table.is_own(key) and key.entry else str(key) for key in keys]

    @classmethod
    def of(
        cls,
        settings: RecipeSettings,
        model: Model | None,
        helpers: Mapping[str, Sequence[Model]],
        entailment: EntailmentSettings,
        prompts: Mapping[str, str],
        files: FileDigests,
        folder: Path,
        more: Sequence[str] = (),
        is_live: bool = False,
    ) -> "Recipe":
        """Resolve settings into a recipe. The modules of the user's own scores are looked for in `folder`.

        The scores `more` join the default ones, which are fewer if it `is_live`.
        """
        kinds = dict.fromkeys(kind_for(settings.kind, has_choices) for has_choices in (False, True))
        by_sentence = [kind.by_sentence for kind in kinds]
        joining = extra_default_scores([name for name in helpers if helpers[name]], STRUCTURED in kinds)
        scores = table.expand_default(settings.scores, by_sentence, [*more, *joining], is_live)
        sources = _sources_for(settings, scores, [name for name in helpers if helpers[name]])
        scores_parts = bool(table.part_scores_among(scores, any(by_sentence)))
        asked = {
            source.name: RoleModels.of(
                helpers[source.name], digest(sorted(m.identity(files.weights) for m in helpers[source.name]))
            )
            for source in sources
            if helpers.get(source.name)
        }
        first = {FIRST: RoleModels.of([model], model.identity(files.weights))} if model else {}
        used = [each.prompt for each in sources if each.prompt and (model or asked or each.asks != "own")]
        if entailment.llm:
            used += ["entailment", "support"] if scores_parts else ["entailment"]
        if model or asked:
            used += [*(kind.prompt for kind in kinds), "context"]
        applies = {
            "scores": True,
            **dict.fromkeys(entailment.backend.rules, True),
            "structure": settings.kind is None,
            **{kind.rule: True for kind in kinds if kind.extract},
            "sentences": scores_parts or any(by_sentence),
            **dict.fromkeys(("blend", "covering"), scores_parts and entailment.is_nli),
        }
        return cls(
            **{name: getattr(settings, name) for name in RecipeSettings.model_fields if name != "scores"},
            scores=scores,
            models=first | asked,
            may_raise_cap=settings.sampling.max_tokens is None,
            prompts={name: prompts[name] for name in used},
            entailment=entailment.portable(),
            entailment_title=entailment.title,
            entailment_identity=entailment.identity(files.weights, prompts["entailment"]),
            own_code={str(key): files.code(key, folder) for key in scores if table.is_own(key)},
            rules={name: rules.VERSIONS[name] for name, is_applied in applies.items() if is_applied},
        )

    def but(self, **changes: Any) -> "Recipe":
        """Return a copy with other values for some fields."""
        return Recipe(**{name: getattr(self, name) for name in Recipe.model_fields} | changes)

    def identity_of(self, role: str) -> str | None:
        """Give the digest of a role's models, or None if it is unknown which they are."""
        return self.models[role].identity if role in self.models else None

    @property
    def asks_questions(self) -> bool:
        """Say whether it knows the request that gave each judged answer."""
        return bool(self.identity_of(FIRST)) and not self.draws_only_samples

    @property
    def model_settings(self) -> dict[str, Any]:
        """Give the first model's name and settings, as far as they are known."""
        return self.models[FIRST].settings[0] if FIRST in self.models else {}

    def without_top_p(self) -> "Recipe":
        """Give the recipe as it is carried out by a server that refuses top_p."""
        return self.but(sampling=self.sampling.model_copy(update={"top_p": None}))

    def drawn_as(self, other: "Recipe") -> "Recipe":
        """Give this way of scoring, for answers that were drawn by the other recipe."""
        drawing = {name: getattr(other, name) for name in ("sampling", "second_samples", "may_raise_cap")}
        return self.but(**drawing, models=other.models | self.models, prompts=other.prompts | self.prompts)

    @cached_property
    def sources(self) -> list[Source]:
        """List the sources of evidence that it wants."""
        return _sources_for(self, self.scores, list(self.models))

    def samples_of(self, source: Source) -> int | None:
        """Give the number of replies that is set for each of a source's models, if one is."""
        return getattr(self, f"{source.name}_samples", None)

    @cached_property
    def reads(self) -> frozenset[str]:
        """Return the inputs that its scores read."""
        return table.inputs_read(self.scores, self.has_parts)

    @property
    def has_parts(self) -> bool:
        return KINDS[self.kind or "short"].has_parts

    @cached_property
    def reads_samples(self) -> bool:
        return table.reads_samples(self.scores)

    def kind_of(self, question: Question) -> Kind:
        """Return the kind that the question is asked as."""
        return kind_for(self.kind, bool(question.choices))

    def reading(self, question: Question, answers: Answers) -> AnswerParser:
        """Choose how the question's replies are read.

        With no kind named, answers that are literals, JSON, tool calls or code are read as that.
        """
        is_open = not (self.kind or question.choices or question.sentences or self.entailment_only)
        if is_open and (shown := kind_shown_by(answers)):
            shown = STRUCTURED if shown is EXACT and question.answer_format else shown
            return AnswerParser(question, shown, is_detected=True, ignore_fields=self.ignore_fields)
        return AnswerParser(
            question,
            self.kind_of(question),
            self.answer_pattern,
            entailment_only=self.entailment_only,
            skips_lead_ins="covering" in self.rules,
            kept_splits=self.kept_splits,
            backend_knows_rule="lexical" in self.rules,
            ignore_fields=self.ignore_fields,
        )

    def cap(self, question: Question) -> int:
        kind = STRUCTURED if question.answer_format and not self.kind else self.kind_of(question)
        return self.sampling.max_tokens or kind.max_tokens

    def sends_context(self, kind: Kind) -> bool:
        return self.use_context or has_placeholder(self.prompts.get(kind.prompt, ""), "context")

    def as_sent(self, question: Question) -> Question:
        """Return the question with the system prompt that it gets, and without a context that is not sent."""
        if question.answers or not (self.system or question.system or question.context):
            return question
        if question.has_system_message and (self.system or question.system):
            warn_once("A chat that has its own system message keeps it, and is not sent the other one.")
        return replace(
            question,
            system=None if question.has_system_message else question.system or self.system,
            context=question.context if self.sends_context(self.kind_of(question)) else (),
        )

    def key(self, question: Question) -> str:
        """Return what a question's seeds, pairs and shard follow from. For a bare question it is the text."""
        return self.as_sent(question).key

    def requests(self, question: Question) -> dict[str, Request]:
        """Return the request for each draw: best_guess and, if a score reads them, samples and greedy.

        A question that comes with its answer needs only samples, if it has none.
        """
        if question.answers is None:
            return self._requests(question, self.reads_samples)
        if question.answers.other_samples or not self.reads_samples:
            return {}
        return {"samples": self.logged_request(question)}

    def logged_request(self, question: Question) -> Request:
        """Give the request that a given answer had, at our temperature and with our seeds."""
        s, logged = self.sampling, question.columns.get(OWN_REQUEST, {})
        return Request(
            wording.own_prompt(question, self.system, self.use_context),
            s.temperature,
            logged.get("top_p"),
            s.max_tokens or logged.get("max_tokens") or UNCAPPED,
            _seed_for(self.seed, question.key, "single samples" if s.one_per_request else "samples"),
            n=s.n,
            singly=s.one_per_request,
            is_logged=True,
            extra=logged.get("extra", {}),
            answer_format=question.answer_format or logged.get("answer_format", {}),
            route="completions" if isinstance(logged.get("prompt"), str) else None,
            stop=s.stop or logged.get("stop") or (),
        )

    def _requests(self, question: Question, with_samples: bool) -> dict[str, Request]:
        sent = self.as_sent(question)
        kind = self.kind_of(question)
        s = self.sampling
        prompt = wording.format_prompt(sent, kind.prompt, self.prompts)
        key = sent.key
        cap = self.cap(question)
        whole = s.top_p and 1.0

        def request(draw: str, temperature: float, top_p: float | None, **more: Any) -> Request:
            seed = _seed_for(self.seed, key, draw)
            return Request(
                prompt, temperature, top_p, cap, seed, answer_format=sent.answer_format, stop=s.stop, **more
            )

        # Other seeds, so that samples which came as copies of each other are not reused.
        series = "single samples" if s.one_per_request else "samples"
        samples = request(series, s.temperature, s.top_p, n=s.n, singly=s.one_per_request)
        best_guess = request("best_guess", s.best_guess_temperature, s.top_p and s.best_guess_top_p)
        listed = max(self.top_logprobs or 0, TOP_LOGPROBS_READ if table.RIVALS in self.reads else 0)
        return {
            **({"samples": samples} if with_samples else {}),
            "best_guess": replace(best_guess, rivals=listed, is_judged=True),
            **({"greedy": request("greedy", 0.0, whole)} if table.GREEDY_LOGPROBS in self.reads else {}),
        }

    def _request_for_others(self, question: Question, draw: Literal["samples", "best_guess"]) -> Request:
        """Word a draw for another model. Of a logged request it gets none of the first model's own fields."""
        if not (self.draws_only_samples and question.answers):
            return self._requests(question, with_samples=draw == "samples")[draw]
        request = replace(self.logged_request(question), extra={})
        if draw == "samples":
            return request
        return replace(request, temperature=self.sampling.best_guess_temperature, n=1, singly=False)

    def inquiry(self, source: Source, question: Question, answers: Answers | None) -> Inquiry:
        sent = self.as_sent(question)
        return Inquiry(
            sent,
            partial(self._request_for_others, question, "samples"),
            partial(self._request_for_others, question, "best_guess"),
            self.prompts,
            seed_for(self.seed, sent.key, source.prompt or source.name),
            answers,
            self.reading(question, answers) if answers and source.follows_answer else None,
        )

    def source_request(self, source: Source, question: Question, answers: Answers | None) -> Request | None:
        """Word a source's request. Give None if it has nothing to ask."""
        request = source.request(self.inquiry(source, question, answers))
        return request and replace(request, n=self.samples_of(source) or source.samples)

    def checks(self, question: Question, answers: Answers, reads: frozenset[str] | None = None) -> Checks:
        """List the entailment checks of the answer's parts against the samples and the context.

        A sample that is itself the judged answer is no premise. A context is one, sent or not.
        """
        reads = self.reads if reads is None else reads
        reading = self.reading(question, answers)
        if reading.kind is STRUCTURED:  # only the fields in prose are checked, and only against the context
            fields = reading.fields(answers).fields if table.CONTEXT_SUPPORT in reads else []
            claims: Sequence[Claim] = [field for field in fields if is_prose(field.value)]
            reads = reads & {table.CONTEXT_SUPPORT}
            context = source_of(question)
        else:
            claims = reading.claims(answers) if reads & table.OF_PARTS else []
            context = "\n\n".join(question.passages)
        if not claims:
            return Checks()
        said = tuple(claim.statement for claim in claims)
        asking = self.prompts.get("support", "")
        blends = "blend" in self.rules
        excerpts: Literal["wide"] | None = "wide" if blends and not self.best_windows else None

        def against(premises: Sequence[Answer]) -> list[Check]:
            return [
                Check(question.text, each.text, said, self.best_windows, asking, excerpts)
                for each in premises
            ]

        covering: Literal["covering"] | None = "covering" if "covering" in self.rules else None
        of_context = Check(question.text, context, said, self.best_windows, asking, covering)
        return Checks(
            claims,
            samples=against(answers.other_samples) if table.SAMPLE_SUPPORT in reads else [],
            context=[of_context] if question.passages and table.CONTEXT_SUPPORT in reads else [],
            second=against(answers.second_samples) if table.SECOND_SUPPORT in reads else [],
            is_blended=blends,
        )

    def task(self, question: Question, answers: Sequence[Answers], relations: Relations) -> Task:
        """Return the entailment work on a question, for each model's answers to it."""
        checks = [check for each in answers for check in self.checks(question, each).every]
        compared = [self.reading(question, each).compared(each) for each in answers]
        of_tokens = [pair for each in answers for pair in self.token_pairs(each, self.reads).wanted()]
        return Task(question.text, compared, relations, checks, of_tokens)

    def token_pairs(self, answers: Answers, reads: frozenset[str]) -> TokenPairs:
        return TokenPairs(answers, reads, max(self.top_logprobs or 0, TOP_LOGPROBS_READ))

    @cached_property
    def column_scores(self) -> list[OwnKey]:
        return [key for key in self.scores if table.is_own(key) and key.column]

    def evidence(
        self, question: Question, answers: Answers, relations: Relations, reads: frozenset[str] | None = None
    ) -> Evidence:
        """Return what the scores read, from the answers and what is known of their pairs."""
        reads = self.reads if reads is None else reads
        reading = self.reading(question, answers)
        checks = self.checks(question, answers, reads)
        evidence = build_evidence(reading, answers, checks, relations, reads)
        if self.column_scores:
            values = {str(key): read_score(question.columns, str(key.column)) for key in self.column_scores}
            evidence = replace(evidence, score_columns=values)
        return self.token_pairs(answers, reads).add_to(evidence, relations.known)

    @cached_property
    def _pairs_identity(self) -> str:
        """Return a digest of what determines a pair's probabilities.

        An NLI model's pairs are kept for good. Those that a rule made or read carry its version.
        """
        versions = [self.rules[name] for name in ("lexical", "readings") if name in self.rules]
        if self.entailment_identity == "lexical":
            return f"lexical/{versions[0]}"
        return digest(self.entailment_identity, versions) if versions else self.entailment_identity

    def pairs_key(self, question_key: str) -> str:
        """Return the key of a question's stored pairs.

        Pairs are stored by question, whichever model gave the answers.
        """
        return digest(self._pairs_identity, question_key)

    @cached_property
    def _scoring_identity(self) -> str:
        own: list[Any] = list(self.own_code.values())
        if own and self.recomputations:
            own.append(self.recomputations)
        return digest(
            self.rules["scores"],
            sorted(table.unfitted_scores(self.scores)),
            own,
            self.kle_t,
            self._pairs_identity,
        )

    def score_key(self, question: Question, answers: Answers) -> str:
        """Return the key under which a question's scores are stored."""
        return self.key_of_inputs(self.score_inputs(question, answers), answers)

    def key_of_inputs(self, inputs: Mapping[str, Sequence[Any]], answers: Answers) -> str:
        listed = (answer.logprobs for answer in _scored_answers(answers) if answer.logprobs)
        logprobs = b"".join(struct.pack(f"<{len(values)}d", *values) for values in listed)
        return digest(self._scoring_identity, *chain(*inputs.values()), raw=logprobs)

    def score_inputs(self, question: Question, answers: Answers) -> dict[str, list[Any]]:
        """List all that a question's scores rest on, apart from the log-probs, by what it is about."""
        every, judged = _scored_answers(answers), answers.judged
        kind = self.reading(question, answers).kind
        values = dict(read_values(self.sources, answers))
        shape = [len(answers.samples), *(len(answer.logprobs or ()) for answer in every)]
        inputs: dict[str, list[Any]] = {
            "texts": [question.text, [answer.text for answer in every], shape],
            "self-check": [values.pop(table.SELF_CHECK, None)],
        }
        if self.reads & {table.STATED, table.RIVALS}:
            inputs["confidence"] = [values.pop(table.STATED, None), judged.rivals]
        if table.ATTENTION in self.reads:
            inputs["attention"] = [judged.inside and judged.inside.rauq]
        if table.SPENT in self.reads:
            inputs["lengths"] = [[reply.spent_tokens for reply in answers.own_replies]]
        if kind.extract:
            how = [kind.name, self.answer_pattern, self.rules[kind.rule]]
            inputs["final answers"] = [how, question.choices, [answer.cut_off for answer in every]]
        if kind is STRUCTURED:
            form = [question.answer_format, question.passages, len(answers.other_samples)]
            inputs["fields"] = [*form, *self.ignore_fields]
        inputs["absences"] = [
            (place, a.cut_off, a.withheld) for place, a in enumerate(every) if a.cut_off or a.withheld
        ]
        if "sentences" in self.rules:
            inputs["sentences"] = [kind.name, self.rules["sentences"]]
            inputs["checks"] = [[check.key for check in self.checks(question, answers).every]]
        if "blend" in self.rules:
            inputs["blend"] = [self.rules["blend"]]
        if "covering" in self.rules:
            inputs["covering"] = ["covering", self.rules["covering"]]
        if self.entailment_only:
            inputs["rule"] = ["entailment only"]
        if (self.own_code or self.reads & table.OF_TOKEN_PAIRS) and any(answer.tokens for answer in every):
            inputs["tokens"] = [[answer.tokens for answer in every], judged.rivals, judged.rival_tokens]
        if table.RIVAL_RELATIONS in self.reads:
            inputs["rivals"] = [self.top_logprobs]
        if table.STATE_PRODUCTS in self.reads:
            inputs["states"] = [[sample.state_products for sample in answers.samples]]
        if self.own_code and question.columns:
            inputs["columns"] = [question.columns]
        for source in self.sources:
            replies = answers.replies(source.name)
            if source.inputs and (source.read is None or replies.failure):
                said = [(answer.text, answer.cut_off, answer.withheld) for answer in replies.answers]
                inputs[f"replies of {source.name}"] = [kind.name, replies.failure, said]
        return inputs | {"values": list(values.items())}


def _scored_answers(answers: Answers) -> list[Answer]:
    return [*answers.samples, answers.judged, *filter(None, [answers.greedy])]


def _sources_for(settings: RecipeSettings, scores: Sequence[str], with_models: Sequence[str]) -> list[Source]:
    read = [
        *sources_read_by(scores),
        *(each for each in SOURCES if each.stands_in and each.name in with_models),
    ]
    return [each for each in SOURCES if each in read or (each.switch and getattr(settings, each.switch))]
