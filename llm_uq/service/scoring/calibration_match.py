"""Whether a calibration's promise covers a request.

It does only if the model gets a request like those that gave the calibration's judged answers. So the two
are compared field by field. An absent field is a value of its own, and a field that is not known to be
harmless is a difference. So is another kind of chat, unless the calibration is for the request's application.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.generation.http.capabilities import BOOKKEEPING
from llm_uq.generation.request_fields import can_be_shown, is_known, safe_to_keep
from llm_uq.live.guard import Guard
from llm_uq.recipe.conditions import Conditions
from llm_uq.recipe.recipe import Recipe
from llm_uq.service.formats.calls import CAPS, DELIVERY, Call
from llm_uq.service.formats.routes import CHAT

# They leave the first choice a draw from the same distribution.
_HARMLESS = {"seed", "n", *DELIVERY, *BOOKKEEPING}
# With these values they change nothing.
_NEUTRAL: dict[str, tuple[Any, ...]] = {
    "top_k": (-1, 0),
    "min_p": (0,),
    "repetition_penalty": (1,),
    "repeat_penalty": (1,),
    "frequency_penalty": (0,),
    "presence_penalty": (0,),
}


def answer_affecting_fields(call: Call, model: str) -> dict[str, Any]:
    """Return the call's route, and its fields that may change the answer. Its chat is compared apart."""
    fields = {name: value for name, value in call.fields.items() if name not in call.route.read}
    return _brief(fields | {"model": model}) | {"route": call.route.path}


def _brief(fields: Mapping[str, Any]) -> dict[str, Any]:
    """Return the fields without those that change nothing, in the form in which they may be kept."""
    return safe_to_keep({name: value for name, value in fields.items() if not is_harmless(name, value)})


def is_harmless(name: str, value: Any) -> bool:
    """Say whether a request's field is known to leave its answer's distribution as it is."""
    return name in _HARMLESS or value in (None, *_NEUTRAL.get(name, ()))


@dataclass(frozen=True)
class CalibrationMatch:
    """It tells whether a calibration's promise covers a request.

    `model` is the name of the service's own model, which is the calibrated one. `is_run_chat` says that the
    request's chat is the very one in which the calibration's run would have asked its question.
    """

    guard: Guard
    recipe: Recipe
    model: str
    is_run_chat: bool

    def differences(
        self, call: Call, model: str, reported: str | None, kind: str, refused: frozenset[str]
    ) -> list[str]:
        """Return each reason why the call of this model, with an answer of this kind, is not covered.

        `reported` is the model that the reply named. `refused` are the fields that its samples went without.
        """
        conditions = self.guard.conditions
        given = answer_affecting_fields(call, model)
        if "best_guess_temperature" not in conditions.sampling:
            return ["The calibration does not record how its answers were drawn"]
        calibrated = conditions.requests or [
            _brief({"route": CHAT.path, "model": self.model} | _of_a_run(conditions, given))
        ]
        nearest = min((list(_of_fields(each, given)) for each in calibrated), key=len)
        found = [*self._of_calibration(), *nearest, *self._of_chat(call)]
        if conditions.reported_models and reported not in conditions.reported_models:
            found.append(
                f"The server reports the model {excerpt(reported or 'none')}, but for the calibration it "
                f"reported {excerpt(', '.join(conditions.reported_models))}"
            )
        if (
            call.context_from != conditions.context_from
            and "ungrounded" in self.guard.scores
            and not call.given_context
        ):
            found.append("The calibration's contexts did not come from the messages (--context-from)")
        if not conditions.has_kind(kind):
            found.append(f"The calibration had no answer of the kind '{kind}'")
        if "top_p" in refused and conditions.requests is None and "top_p" in calibrated[0]:
            found.append("The server refused top_p, so the samples were not drawn as the calibrated ones")
        return found

    def _of_calibration(self) -> Iterator[str]:
        conditions = self.guard.conditions
        if self.guard.calibration.flaw or conditions.changed_rules:
            yield "The calibration was made under earlier rules; run 'llm-uq calibrate' again"
        for source in self.guard.helper_sources:
            if not (conditions.helper(source.name).identity or source.stands_in):
                yield f"The calibration does not record which model gave {source.title}"
        if conditions.model_settings.get("template"):
            yield "The calibration's answers were asked through a template, which a request does not get"

    def _of_chat(self, call: Call) -> Iterator[str]:
        conditions, question = self.guard.conditions, call.question
        if self.is_run_chat or conditions.app:
            return
        # A context that comes with the request may or may not be in its messages too.
        problem = conditions.form_mismatch(self.recipe, question)
        if problem and conditions.form_mismatch(self.recipe, replace(question, context=call.context)):
            yield problem
        elif conditions.chats:
            yield from conditions.chats.differences(question.messages, question.answer_format)
        else:
            yield "The calibration does not record what its chats were like; run 'llm-uq calibrate' again"


def request_like_the_calibrated(conditions: Conditions) -> dict[str, Any]:
    """Give a chat request's settings as the calibration had them, less any that were a caller's own text."""
    if conditions.requests is None:
        return _of_a_run(conditions, {})
    commonest = conditions.requests[0]
    return {name: value for name, value in commonest.items() if name != "route" and can_be_shown(name, value)}


def _of_a_run(conditions: Conditions, given: Mapping[str, Any]) -> dict[str, Any]:
    """Give the settings of a run's judged answers. Its cap gets the name that the given request has."""
    sampling = conditions.sampling
    omitted = conditions.model_settings.get("omit", ())
    cap = None if conditions.samples_may_grow else sampling.get("max_tokens")
    fields = {
        "temperature": sampling["best_guess_temperature"],
        "top_p": sampling.get("top_p") and sampling.get("best_guess_top_p"),
        **dict.fromkeys([name for name in CAPS if name in given] or CAPS[:1], cap),
        **conditions.model_settings.get("extra_body", {}),
    }
    return {name: value for name, value in fields.items() if name not in omitted and value is not None}


def _of_fields(calibrated: Mapping[str, Any], given: Mapping[str, Any]) -> Iterator[str]:
    """Name the differences. The calibrated fields were other callers', so no text of theirs is quoted."""
    for name, ours in calibrated.items():
        theirs = given.get(name)
        if theirs == ours:
            continue
        if can_be_shown(name, ours):
            shown = "none" if theirs is None else excerpt(theirs) if can_be_shown(name, theirs) else "another"
            yield f"The calibration has {name} {excerpt(ours)}, but this request has {shown}"
        elif is_known(name) or name in given:
            yield f"The calibration has another {excerpt(name)} than this request"
        else:
            yield "The calibration's requests had a field that this one lacks"
    if added := sorted(given.keys() - calibrated.keys()):
        yield f"The calibration was made without {excerpt(', '.join(added), 200)}"
