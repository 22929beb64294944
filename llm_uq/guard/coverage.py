"""Whether a calibration's promise covers an answer. This is the only place that says so.

It does only if the model got a request like those that gave the calibration's answers. So the two are
compared field by field. An absent field is a value of its own, and a field that is not known to be harmless
is a difference. So is another form of question, unless the calibration is for the request's application.
Where the answers are given, only the question can be compared, and the caller vouches for the rest.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from llm_uq.errors import excerpt
from llm_uq.generation.request_fields import CAPS, CHAT_PATH, answer_affecting, can_be_shown, is_known
from llm_uq.guard.assessor import Assessment
from llm_uq.guard.guard import Guard
from llm_uq.guard.population import chat_as_sent, describe_form
from llm_uq.methods.table import CONTEXT_SUPPORT, inputs_read
from llm_uq.recipe.recipe import Recipe
from llm_uq.records import FALLBACK, FIRST, Answers, Message, Question, Replies
from llm_uq.text.languages import is_in_none_of

_PLACE = "\ue000"  # a character of private use, which no prompt has


@dataclass(frozen=True)
class Circumstances:
    """What only the interface knows of how an answer came about.

    Attributes:
        request: The route and the fields with which the answer was drawn. None if it was given.
        own_model: The name by which a request reaches the model that the Scorer or the service was given.
        is_callers_chat: Whether the model got the question's chat as it is, and not as a recipe words it.
        context_from: Where the service took the context from, if not from the request's own field.
        alarm: What the watch says, if the promise is broken. Only a service with a record knows that.
        without_calibration: Why none of a service's calibrations is for this request, if none is.
    """

    request: Mapping[str, Any] | None = None
    own_model: str | None = None
    is_callers_chat: bool = False
    context_from: str | None = None
    alarm: str | None = None
    without_calibration: str | None = None


def why_not_covered(assessment: Assessment, circumstances: Circumstances) -> list[str] | None:
    """List the reasons why no promise covers an answer, as sentences. None if there is no calibration."""
    guard, item = assessment.guard, assessment.item
    if guard is None and circumstances.without_calibration is None:
        return None
    if item is None or assessment.recipe is None:
        return ["It was not scored."]
    if guard is None:
        return [f"{reason}." for reason in (circumstances.alarm, circumstances.without_calibration) if reason]
    reasons = [
        *filter(None, [circumstances.alarm]),
        *why_void(guard),
        *_of_request(guard, circumstances),
        *_of_question(guard, assessment.recipe, item.question, circumstances),
        *_of_models(guard, assessment.recipe, item.answers, circumstances.request is not None),
    ]
    if (logged := guard.population.logged_fields) and _has_our_samples(guard, item.question, item.answers):
        reasons.append(
            f"The calibration's samples were drawn with each row's own {', '.join(logged)}, and these were "
            "not; draw them as your application asks, and give them with the answer"
        )
    if not guard.has_kind(assessment.observation.kind):
        reasons.append(f"The calibration had no answer of the kind '{assessment.observation.kind}'")
    if FALLBACK in item.answers.by_source and circumstances.request is not None:
        reasons += filter(None, [why_fallback_is_outside(guard, item.answers.replies(FALLBACK))])
    return [f"{reason}." for reason in reasons]


def _has_our_samples(guard: Guard, question: Question, answers: Answers) -> bool:
    """Say whether we drew samples for a given answer, from its own model or from a second one."""
    if (given := question.answers) is None:
        return False
    asked = answers.by_source.keys() - given.by_source.keys()
    return bool(answers.samples and not given.samples) or any(each.name in asked for each in guard.witnesses)


def why_void(guard: Guard) -> Iterator[str]:
    """Say why a calibration covers no request at all, with the cure."""
    if flaw := guard.calibration.flaw:
        yield f"The calibration accepts nothing, since {flaw}"
    elif guard.changed_rules:
        cure = "run 'llm-uq calibrate' again, which is free" if guard.recipe else "fit it again on new scores"
        yield f"The calibration was made under other rules for {', '.join(guard.changed_rules)}; {cure}"


def why_fallback_is_outside(guard: Guard, replies: Replies) -> str | None:
    """Say why a promise about all answers is void, if the fallback's latest reply shows that it is."""
    if not guard.calibration.fallback:
        return None
    if (answer := replies.first) is None or not (answer.text or answer.withheld):
        return "The promise counts on the fallback, which gave no answer"
    return _of_reported(guard, FALLBACK, set(filter(None, [answer.reported_model])))


def request_of(recipe: Recipe, cap_names: Sequence[str] = CAPS[:1]) -> dict[str, Any]:
    """Give the route and the fields with which a recipe asks for the judged answer, less the model's name."""
    sampling, model = recipe.sampling, recipe.model_settings
    fields = {
        "route": CHAT_PATH,
        "temperature": sampling.best_guess_temperature,
        "top_p": sampling.top_p and sampling.best_guess_top_p,
        **dict.fromkeys(cap_names, None if recipe.may_raise_cap else sampling.max_tokens),
        "stop": list(sampling.stop) or None,
        "template": model.get("template"),
        **model.get("extra_body", {}),
    }
    return {
        name: value
        for name, value in fields.items()
        if name not in model.get("omit", ()) and value is not None
    }


def request_like_the_calibrated(guard: Guard) -> dict[str, Any] | None:
    """Give the fields of a request that the calibration covers, less any caller's own text."""
    if guard.population.requests:
        fields = {
            name: value for name, value in guard.population.requests[0].items() if can_be_shown(name, value)
        }
    elif guard.recipe and guard.recipe.asks_questions:
        fields = request_of(guard.recipe)
    else:
        return None
    return {name: value for name, value in fields.items() if name not in ("route", "template")}


def _of_request(guard: Guard, circumstances: Circumstances) -> Iterator[str]:
    if (request := circumstances.request) is None:
        return
    if guard.recipe is None or not guard.recipe.asks_questions:
        yield (
            "The calibration does not record how its answers were drawn, so it covers only answers that you "
            "give; calibrate on a run of questions, or on the service's record"
        )
        return
    calibrated = guard.population.requests
    if calibrated is None:
        cap_names = [name for name in CAPS if name in request] or CAPS[:1]
        # Its own model is the calibrated one, though perhaps by another name, as when a folder has moved.
        named = {"model": circumstances.own_model}
        calibrated = [answer_affecting(request_of(guard.recipe, cap_names) | named)]
    if "template" in calibrated[0] and "template" not in request:
        yield "The calibration's answers were asked through a template, which a request does not get"
    else:
        yield from min((list(_of_fields(fields, request)) for fields in calibrated), key=len)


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


def _of_models(guard: Guard, recipe: Recipe, answers: Answers, is_drawn: bool) -> Iterator[str]:
    """Compare the models that answered, and how their servers sampled."""
    reported = answers.reported_models(FIRST)
    if (reported or is_drawn) and (reason := _of_reported(guard, FIRST, reported)):
        yield reason
    for source in guard.helper_sources:
        if source.name in recipe.models and not (guard.recipe and guard.recipe.identity_of(source.name)):
            yield (
                f"The calibration does not record which model gave {source.title}; calibrate on a run that "
                "asks it"
            )
    for source in guard.witnesses:
        if (names := answers.reported_models(source.name)) and (
            reason := _of_reported(guard, source.name, names)
        ):
            yield reason
    if answers.lacks_top_p and guard.recipe and guard.recipe.sampling.top_p:
        yield "The server refused top_p, so the samples were not drawn as the calibrated ones"


def _of_reported(guard: Guard, role: str, names: set[str]) -> str | None:
    calibrated = guard.population.reported_models.get(role)
    if not calibrated or (names and names <= set(calibrated)):
        return None
    whose = "The server" if role == FIRST else f"The {role} model's server"
    other = ", ".join(sorted(names.difference(calibrated))) or "none"
    return (
        f"{whose} reports the model {excerpt(other)}, but for the calibration it reported "
        f"{excerpt(', '.join(calibrated))}; use that one, or calibrate again"
    )


def _of_question(guard: Guard, recipe: Recipe, question: Question, circumstances: Circumstances) -> list[str]:
    population = guard.population
    reasons = []
    reads_context = CONTEXT_SUPPORT in inputs_read(guard.scores)
    if (
        circumstances.is_callers_chat
        and reads_context
        and circumstances.context_from != population.context_from
    ):
        reasons.append("The calibration's contexts did not come from the same place (--context-from)")
    if population.languages and is_in_none_of(question.text, population.languages):
        reasons.append(
            f"The calibration's questions were in another language ({', '.join(population.languages)})"
        )
    if population.app or guard.recipe is None:
        return reasons
    if question.answers or circumstances.is_callers_chat:
        views = [(view, view.messages) for view in _list_views(guard, question, reads_context)]
    else:
        views = [(recipe.as_sent(question), chat_as_sent(recipe, question))]
    unlike = [list(_of_view(guard, view, chat)) for view, chat in views]
    return reasons + ([] if [] in unlike else unlike[0])


def _list_views(guard: Guard, question: Question, reads_context: bool) -> Iterator[Question]:
    """List the questions that this one may stand for, where we did not word its request."""
    views = [question]
    if not question.answer_format and (
        text := find_bare_question(guard, question.messages, question.context)
    ):
        views += [Question("", text), Question("", text, context=question.context)]
    if question.answers and not question.messages:  # a bare question is also a chat of one turn
        system = [{"role": "system", "content": question.system}] if question.system else []
        chat = [*system, {"role": "user", "content": question.text}]
        views.append(replace(question, system=None, messages=chat))
    elif question.answers and list(question.messages) == [{"role": "user", "content": question.text}]:
        views.append(replace(question, messages=()))
    for view in views:
        yield view
        if view.context and (view.messages or reads_context):  # it may be there only to check the answer
            yield replace(view, context=())


def _of_view(guard: Guard, question: Question, chat: Sequence[Message]) -> Iterator[str]:
    population = guard.population
    form = describe_form(question, guard.recipe.system if guard.recipe else None)
    if population.forms is not None and form not in population.forms:
        yield f"The calibration was made on {' or '.join(population.forms)}, but this is {form}"
    elif question.messages and population.chats:
        yield from population.chats.differences(chat, question.answer_format)


def word_as_calibrated(guard: Guard, text: str, context: Sequence[str]) -> Sequence[Message] | None:
    """Give the chat in which the calibration's run asked a question. None if it asked none of this form."""
    population, recipe = guard.population, guard.recipe
    if recipe is None or population.requests is not None or not recipe.asks_questions:
        return None
    for question in (Question("", text, context=context), Question("", text)):
        if describe_form(question, None) in (population.forms or ()):
            return recipe.but(use_context=True).requests(question)["best_guess"].messages
    return None


def find_bare_question(guard: Guard, messages: Sequence[Message], context: Sequence[str]) -> str | None:
    """Find the question in a chat that is the very one in which the calibration's run would have asked it."""
    last = messages[-1].get("content") if messages else None
    if not isinstance(last, str) or (blank := word_as_calibrated(guard, _PLACE, context)) is None:
        return None
    before, after = [*blank[-1]["content"].split(_PLACE), ""][:2]
    text = last.removeprefix(before).rpartition(after)[0] if after else last.removeprefix(before)
    return text if text and word_as_calibrated(guard, text, context) == list(messages) else None
