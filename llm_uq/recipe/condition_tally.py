"""Gather the conditions of a new calibration from its questions."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.kinds.table import KINDS
from llm_uq.recipe.chats import ChatTally
from llm_uq.recipe.conditions import describe_form, settings_bearing_on
from llm_uq.recipe.recipe import Recipe
from llm_uq.recipe.recorded_settings import RecordedSettingsTally
from llm_uq.recipe.sources.table import sources_read_by
from llm_uq.records import Answers, Question


@dataclass
class ConditionTally:
    """It gathers what the calibration questions have in common."""

    # The kinds that they were asked as, and those that their answers were read as.
    asked_as: set[str] = field(default_factory=set)
    read_as: set[str] = field(default_factory=set)
    caps: set[int] = field(default_factory=set)
    systems: set[str | None] = field(default_factory=set)
    # One question of each form.
    examples: dict[tuple[Any, ...], Question] = field(default_factory=dict)
    has_raised_cap: bool = False
    chats: ChatTally = field(default_factory=ChatTally)
    served: RecordedSettingsTally = field(default_factory=RecordedSettingsTally)

    def add(self, recipe: Recipe, question: Question, answers: Answers) -> None:
        sent = recipe.as_sent(question)
        self.asked_as.add(recipe.kind_of(question).name)
        self.read_as.add(recipe.reading(question, answers).kind.name)
        # The service chooses a cap for each request, and does so again under the calibration.
        self.caps.add(recipe.kind_of(question).max_tokens if question.served else recipe.cap(question))
        self.has_raised_cap |= answers.has_raised_cap
        self.systems.add(sent.system)
        self.examples.setdefault((*sent.parts, sent.system == recipe.system), sent)
        self.served.add(question.served)
        if question.messages and (recipe.model_identity or question.served):
            chat = question.messages if question.served else recipe.requests(question)["best_guess"].messages
            self.chats.add(chat, question.answer_format)

    @property
    def kind(self) -> str | None:
        """Return the kind of all the answers; None if only some look structured, or like code."""
        if len(self.asked_as) > 1:
            raise UsageError(
                f"These questions have answers of the kinds {' and '.join(sorted(self.asked_as))}, and a "
                "calibration is for one. Choose a set with --dataset, or give each kind a file of its own."
            )
        return next(iter(self.read_as)) if len(self.read_as) == 1 else None

    def settings(
        self, recipe: Recipe, scores: Sequence[str], model: str, samples: int, more: dict[str, Any]
    ) -> dict[str, Any]:
        """Return what a calibration stores: the part of the recipe that bears on these scores, and `more`."""
        stored = settings_bearing_on(self._as_applied(self.served.recipe(recipe)), scores) | more
        if recipe.kind is None and stored["kind"] == "short":  # new answers get their kind in the same way
            stored["kinds_found"] = sorted(self.read_as)
        if stored["model_identity"] is None:
            # Nothing is known of how the judged answers were drawn. What is left is for the helper models.
            drawn = {
                k: v for k, v in stored.get("sampling", {}).items() if not k.startswith(("n", "best_guess"))
            }
            return stored | {"model": model, "sampling": drawn | ({"n": samples} if samples else {})}
        stored["forms"] = sorted({describe_form(recipe, question) for question in self.examples.values()})
        chats = self.chats.chats()
        stored |= {"chats": asdict(chats)} if chats else {}
        stored |= {"samples_may_grow": True} if self.has_raised_cap else {}
        return stored | self.served.settings(sources_read_by(scores))

    def _as_applied(self, recipe: Recipe) -> Recipe:
        """Return a recipe that names what these questions left open, and asks and reads them as they were."""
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
