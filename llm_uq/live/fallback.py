"""What a result says once its question was sent on to the fallback. A Scorer and the service share it."""

from typing import Any

from llm_uq.recipe.verdict import Verdict, explain
from llm_uq.records import Answer

IN_DOUBT = ("declined", "doubtful")
EMPTY = "its reply is empty"


def is_empty(answer: Answer) -> bool:
    return not (answer.text or answer.withheld)


def describe_answer(
    answer: Answer, model: str, first_answer: str | None, why_first: str, is_promised: bool
) -> dict[str, Any]:
    """Give the fields of a result that change when the fallback has answered.

    Its answer has no evidence of its own. So it is accepted only under a promise about all answers given.
    """
    sent_on = f"the fallback answered, since the first answer was in doubt ({_as_clause(why_first)})"
    said = (
        explain("accepted", sent_on, "the promise covers it") if is_promised else explain("unscored", sent_on)
    )
    return {
        **said._asdict(),
        "answer": answer.text,
        "answered_by": model,
        "first_answer": first_answer or "",
        "accepted": is_promised or None,
        **dict.fromkeys(("risk", "reason", "kept_text", "final_answer")),
        "sentences": [],
        "fields": [],
    }


def describe_failure(verdict: Verdict, why_first: str, cause: str) -> dict[str, Any]:
    return {
        "why": explain(
            verdict, _as_clause(why_first), f"the fallback gave no answer ({cause.rstrip('.')})"
        ).why
    }


def _as_clause(sentence: str) -> str:
    return f"{sentence[:1].lower()}{sentence[1:]}".rstrip(".")
