"""Stop at a table of logged answers whose samples would not be drawn as the answers were."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from llm_uq.errors import excerpt
from llm_uq.inputs import cells
from llm_uq.inputs.rows import Row, column_name
from llm_uq.records import Question

_MODELS = ("model", "model_name", "model_id")
_SYSTEM_PROMPTS = (
    "system_prompt",
    "system_message",
    "system_instruction",
    "system_instructions",
    "instructions",
)
_WHOLE_PROMPTS = ("prompt", "full_prompt", "rendered_prompt", "final_prompt")
_EARLIER_TURNS = ("history", "chat_history", "conversation", "conversation_history")


@dataclass
class LogCheck:
    """A check of the rows whose samples one model is to draw."""

    # For each column that names a model: the first name, and its row.
    _first_models: dict[str, tuple[str, str]] = field(default_factory=dict)

    def add(self, row: Row, question: Question, mapping: Mapping[str, str]) -> None:
        """Look at a row under its standard names. A role in the user's `mapping` is taken as it is."""
        if question.answers and not question.answers.other_samples:
            self._check_model(row)
            _check_nothing_is_left_out(row, question, mapping)

    def _check_model(self, row: Row) -> None:
        for column in _filled(row, _MODELS):
            name = str(row.values[column]).strip()
            first, place = self._first_models.setdefault(column, (name, row.place_in_source))
            if name.casefold() != first.casefold():
                raise row.error(
                    f"'{column}' is '{excerpt(name)}' here, and '{excerpt(first)}' at {place}. But one model "
                    "draws all the samples, and it must be the one that answered. Give each model's rows a "
                    "file of their own. If those are two names of one model, rename the column."
                )


def _filled(row: Row, names: Iterable[str]) -> list[str]:
    present = (name for name in names if name in row.values)
    return [name for name in present if not cells.says_nothing(row.values[name])]


def _check_nothing_is_left_out(row: Row, question: Question, mapping: Mapping[str, str]) -> None:
    """Refuse a column that looks like a part of the request, and that would not be sent."""
    read = {column_name(source.partition(".")[0]) for source in mapping.values()}

    def left_out(role: str, names: Iterable[str]) -> str | None:
        return None if role in mapping else next((n for n in _filled(row, names) if n not in read), None)

    has_system = question.system or question.has_system_message
    if not has_system and (name := left_out("system", _SYSTEM_PROMPTS)):
        raise row.error(
            f"'{name}' would not be sent with the question. If the model got it, add --column system={name}. "
            "If not, add --column system= ('columns' in a config)."
        )
    if question.messages:
        return
    if name := left_out("messages", _EARLIER_TURNS):
        raise row.error(
            f"'{name}' would not be sent with the question. If the model got it, put the whole chat, which "
            "ends with the question, into a column 'messages'. If not, add --column messages= ('columns' in "
            "a config)."
        )
    others = (name for name in _WHOLE_PROMPTS if str(row.values.get(name)).split() != question.text.split())
    if name := left_out("question", others):
        raise row.error(
            f"the question and '{name}' could both be what the model got. Name the column that it got, as in "
            f"--column question={name} ('columns' in a config)."
        )
