"""What a calibration records of the run that it was made on, and whether another recipe fits that."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from pydantic import TypeAdapter, ValidationError

from llm_uq import rules
from llm_uq.errors import UsageError
from llm_uq.hashing import digest
from llm_uq.kinds.table import KINDS
from llm_uq.methods.table import LEARNED, is_own, of_parts, reads_second
from llm_uq.prompts import default_prompt
from llm_uq.recipe.chats import Chats, ChatTally
from llm_uq.recipe.comparison import differences, unrecorded
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.served import ServedTally
from llm_uq.records import Answers, Message, Question
from llm_uq.stats.calibration import Calibration
from llm_uq.terminal import log

_CURE = (
    "so its risks and its promise would not hold. Use the same, or calibrate on a run with these settings."
)
_PARTS = {
    "messages": "a chat",
    "system": "its own system prompt",
    "context": "a context",
    "choices": "options",
    "answer_format": "tools or a schema",
}
# The seed changes no score's distribution, and `forms` says whether a context was sent.
_IRRELEVANT = ("seed", "use_context")
_CHATS = TypeAdapter(Chats)


def form(recipe: Recipe, question: Question) -> str:
    """Which parts of the question are sent, in words."""
    parts = recipe.as_sent(question).parts
    if parts.get("system") == recipe.system:
        parts.pop("system", None)
    return "a question with " + (" and ".join(_PARTS[name] for name in parts) or "no context or other part")


def sent_chat(recipe: Recipe, question: Question) -> Sequence[Message]:
    return recipe.requests(question)["best_guess"].messages


def calibrated_chats(settings: Mapping[str, Any]) -> Chats | None:
    """None if the calibration had no chats, or keeps no readable record of them."""
    with suppress(ValidationError):
        return _CHATS.validate_python(settings.get("chats"))
    return None


@dataclass
class Conditions:
    """Gathers what the calibration questions have in common."""

    # The kinds that they were asked as, and those that their answers were read as.
    asked_as: set[str] = field(default_factory=set)
    read_as: set[str] = field(default_factory=set)
    caps: set[int] = field(default_factory=set)
    systems: set[str | None] = field(default_factory=set)
    # One question of each form.
    examples: dict[tuple[Any, ...], Question] = field(default_factory=dict)
    chats: ChatTally = field(default_factory=ChatTally)
    served: ServedTally = field(default_factory=ServedTally)

    def add(self, recipe: Recipe, question: Question, answers: Answers) -> None:
        sent = recipe.as_sent(question)
        self.asked_as.add(recipe.kind_of(question).name)
        self.read_as.add(recipe.reading(question, answers).kind.name)
        # The service chooses a cap for each request, and does so again under the calibration.
        self.caps.add(recipe.kind_of(question).max_tokens if question.served else recipe.cap(question))
        self.systems.add(sent.system)
        self.examples.setdefault((*sent.parts, sent.system == recipe.system), sent)
        self.served.add(question.served)
        if question.messages and (recipe.model_identity or question.served):
            chat = question.messages if question.served else sent_chat(recipe, question)
            self.chats.add(chat, question.answer_format)

    @property
    def kind(self) -> str | None:
        """The kind of all the answers; None if only some look structured, or like code."""
        if len(self.asked_as) > 1:
            raise UsageError(
                f"These questions have answers of the kinds {' and '.join(sorted(self.asked_as))}, and a "
                "calibration is for one. Choose a set with --dataset, or give each kind a file of its own."
            )
        return next(iter(self.read_as)) if len(self.read_as) == 1 else None

    def settings(
        self, recipe: Recipe, scores: Sequence[str], model: str, samples: int, more: dict[str, Any]
    ) -> dict[str, Any]:
        """The part of the recipe that bears on these scores, as a calibration stores it, and `more`."""
        stored = _bearing_on(self._as_applied(self.served.recipe(recipe)), scores) | more
        if recipe.kind is None and stored["kind"] == "short":  # new answers get their kind in the same way
            stored["kinds_found"] = sorted(self.read_as)
        if stored["model_identity"] is None:
            # Nothing is known of how the judged answers were drawn. What is left is for the second samples.
            drawn = {
                k: v for k, v in stored.get("sampling", {}).items() if not k.startswith(("n", "best_guess"))
            }
            return stored | {"model": model, "sampling": drawn | ({"n": samples} if samples else {})}
        stored["forms"] = sorted({form(recipe, question) for question in self.examples.values()})
        stored |= {"chats": asdict(chats)} if (chats := self.chats.chats()) else {}
        return stored | self.served.settings(reads_second(scores))

    def _as_applied(self, recipe: Recipe) -> Recipe:
        """A recipe that names what these questions left open, and asks and reads them as they were."""
        if len(self.systems) == 1 and (shared := next(iter(self.systems))):
            recipe = recipe.but(system=shared)
        kind = KINDS[self.kind or "short"]
        if recipe.kind is None and kind.rule == "structure" and "question" in recipe.prompts:
            recipe = recipe.but(prompts=recipe.prompts | {kind.prompt: recipe.prompts["question"]})
        if len(self.caps) > 1 and recipe.model_identity and not recipe.sampling.max_tokens:
            raise UsageError(
                "Only some of these questions have tools or a schema, so they were asked under different "
                "token caps. Calibrate on each kind apart, or run them all with one sampling.max_tokens."
            )
        sampling = recipe.sampling.model_copy(
            update={"max_tokens": recipe.sampling.max_tokens or max(self.caps)}
        )
        return recipe.but(kind=kind.name, sampling=sampling)


def _bearing_on(recipe: Recipe, scores: Sequence[str]) -> dict[str, Any]:
    stored = {name: value for name, value in recipe.to_json().items() if name not in _IRRELEVANT}
    stored.get("sampling", {}).pop("one_per_request", None)
    if not any(map(is_own, scores)):  # the built-in scores read five, however many are kept
        stored.pop("top_logprobs", None)
    kind = KINDS[recipe.kind or "short"]
    used = [kind.prompt, "context", "entailment", *scores]
    if splits := bool(of_parts(scores, kind.by_sentence)):
        used += ["support", "claims"]
    else:
        del stored["claims"], stored["best_windows"], stored["blend"], stored["covering"]
    if not reads_second(scores):
        del stored["second_models"], stored["second_identity"], stored["second_samples"]
    unused = {
        "final_answers": not kind.extract or kind.rule != "final_answers",
        "sentences": not (splits or kind.by_sentence),
        "blend": not splits,
        "covering": not splits,
    }
    return stored | {
        "scores": list(scores),
        "prompts": {name: text for name, text in recipe.prompts.items() if name in used},
        "own_code": {key: code for key, code in recipe.own_code.items() if key in scores},
        "rules": {name: v for name, v in recipe.rules.items() if not unused.get(name)}
        | {name: rules.VERSIONS[name] for name in ["objections", *["features"] * (LEARNED in scores)]},
    }


def current_form(calibration: Calibration) -> dict[str, Any]:
    """A calibration's settings as today's recipes store them.

    Format 1 had short answers and first rules. The blend came with format 3, and covering sentences with 4.
    """
    settings: dict[str, Any] = calibration.settings | ({"blend": False} if calibration.format < 3 else {})
    if calibration.format < 4:
        settings["covering"] = False
    if "entailment_identity" in settings:
        settings.setdefault("entailment_only", False)
    if "rules" in settings or "entailment_identity" not in settings:
        return dict(settings)
    sampling = dict(settings.get("sampling", {}))
    asked, default = sampling.pop("prompt", None), default_prompt("question")
    return {
        **settings,
        "kind": "short",
        "answer_pattern": None,
        "sampling": sampling,
        "entailment_identity": settings["entailment_identity"].partition("/")[0],
        "rules": dict.fromkeys(rules.VERSIONS, 1),
        "prompts": {"question": default} if asked == digest(default) else {},
        "format_1": {"prompt": asked},
        **({"system": None} if asked else {}),
    }


def require_fit(
    settings: Mapping[str, Any], recipe: Recipe, scores: Sequence[str], old_identity: str | None
) -> None:
    """Refuse a recipe that would give another score than the calibrated one, and warn of what is unknown.

    `old_identity` is the model's identity as format 1 had it.
    """
    current = _bearing_on(
        recipe.but(kind=recipe.kind or "short") if "kinds_found" in settings else recipe, scores
    )
    del current["scores"]
    if not recipe.second_identity:  # the samples that are given are counted one question at a time
        current.pop("second_samples", None)
    if "format_1" in settings:
        settings = _completed(settings, current, old_identity)
    for found in differences(settings, current):
        if found.first is None:
            raise UsageError(
                f"The calibration was made before a change in {found.setting}, {_CURE} If you changed "
                "nothing, run 'llm-uq calibrate' again, which is free and stores the model's options."
            )
        raise UsageError(
            f"The calibration was made with {found.setting} {found.first}, but this uses {found.second}, "
            f"{_CURE}"
        )
    if unknown := unrecorded(settings, current):
        log.warning(
            f"The calibration does not record {', '.join(unknown)}. Its promise holds only if these are the "
            "same as when its scores were made. 'llm-uq calibrate' on a run records them."
        )
    if changed := [name for name in changed_rules(settings) if name in current["rules"]]:
        log.warning(
            f"The calibration was made under other rules ({', '.join(changed)}), so its promise is only "
            "approximate. Recalibrating is free: run 'llm-uq calibrate' on its run folder again."
        )


def changed_rules(settings: Mapping[str, Any]) -> list[str]:
    """The rules whose version is no longer the one that the calibration was made under."""
    stored = settings.get("rules", {})
    return [name for name, version in rules.VERSIONS.items() if stored.get(name, version) != version]


def _completed(
    settings: Mapping[str, Any], current: dict[str, Any], old_identity: str | None
) -> dict[str, Any]:
    """Format 1 kept digests where today's has texts and fuller identities. Fill in those that match."""
    prompts, asked = dict(settings["prompts"]), settings["format_1"]["prompt"]
    prompts |= {name: text for name, text in current["prompts"].items() if name in ("context", "entailment")}
    if asked and "question" in current["prompts"] and "question" not in prompts:
        if digest(current["prompts"]["question"]) != asked:
            raise UsageError(
                "The calibration was made with a question prompt of your own, which it does not hold. Give "
                "that prompt (--prompt FILE), or calibrate again, which is free and stores it."
            )
        prompts["question"] = current["prompts"]["question"]
    is_same_model = old_identity is not None and settings.get("model_identity") == old_identity
    identity = {"model_identity": current["model_identity"]} if is_same_model else {}
    return {**settings, "prompts": prompts, **identity}


def misfit(settings: Mapping[str, Any], recipe: Recipe, question: Question) -> str | None:
    """How a new question differs in form from every calibration question, if it does."""
    bare = [form(recipe, Question("", ""))] if settings.get("format_1", {}).get("prompt") else None
    forms, asked = settings.get("forms", bare), form(recipe, question)
    if forms is None or asked in forms:
        return None
    return f"The calibration was made on {' or '.join(forms)}, but this is {asked}"
