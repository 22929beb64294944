"""The chat in which a run asked its bare questions. A request that is that chat is such a question."""

from collections.abc import Sequence
from dataclasses import dataclass

from llm_uq.recipe.conditions import Conditions
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import Message, Question

_PLACE = "\ue000"  # a character of private use, which no prompt has


@dataclass(frozen=True)
class RunChat:
    """It words a question as the calibration's run did, and finds the question in such a chat again."""

    recipe: Recipe
    conditions: Conditions | None

    def word(self, text: str, context: Sequence[str]) -> Sequence[Message] | None:
        """Give the chat for a question, or None if the calibration had no question of this form."""
        if self.conditions is None or self.conditions.requests is not None:
            return None
        for question in (Question("", text, context=context), Question("", text)):
            if not self.conditions.form_mismatch(self.recipe, question):
                return self.recipe.requests(question)["best_guess"].messages
        return None

    def find_question(self, messages: Sequence[Message], context: Sequence[str]) -> str | None:
        blank, last = self.word(_PLACE, context), messages[-1].get("content")
        if blank is None or not isinstance(last, str):
            return None
        before, after = [*blank[-1]["content"].split(_PLACE), ""][:2]
        text = last.removeprefix(before).rpartition(after)[0] if after else last.removeprefix(before)
        return text if text and self.word(text, context) == list(messages) else None
