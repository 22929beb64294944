"""llm-uq ask"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from llm_uq.cli import options
from llm_uq.errors import UsageError

if TYPE_CHECKING:
    from llm_uq.guard.calibration import Calibration


def ask(
    question: Annotated[str | None, Argument(help="The question, in quotes.")] = None,
    messages: Annotated[
        str | None,
        Option(metavar="FILE|JSON", help="A chat in OpenAI's format, which the question continues."),
    ] = None,
    system: options.System = None,
    context: Annotated[
        list[str] | None, Option(metavar="TEXT", help="A passage to answer from. Repeat for several.")
    ] = None,
    context_file: Annotated[list[Path] | None, Option(metavar="FILE", help="A passage in a file.")] = None,
    choices: Annotated[
        list[str] | None,
        Option("--choice", metavar="TEXT", help="An option to choose from. Repeat for each."),
    ] = None,
    kind: options.Kind = None,
    answer_pattern: options.AnswerPattern = None,
    claims: options.Claims = False,
    best_windows: options.BestWindows = None,
    prompt: Annotated[
        str | None, Option(metavar="FILE|TEXT", help="Your own prompt, with {question} in it.")
    ] = None,
    model: options.LiveModel = None,
    base_url: options.BaseUrl = None,
    backend: options.Backend = None,
    api_key_env: options.KeyVariable = None,
    entailment: options.Entailment = None,
    device: options.Device = None,
    calibration: options.Calibration = None,
    scores: options.Scores = None,
    samples: Annotated[int | None, Option(min=1, metavar="N", help="Samples to draw; 10 by default.")] = None,
    second_model: options.SecondModel = None,
    second_base_url: options.SecondBaseUrl = None,
    second_api_key_env: options.SecondKeyVariable = None,
    second_samples: options.SecondSamples = None,
    fallback_model: options.FallbackModel = None,
    fallback_base_url: options.FallbackBaseUrl = None,
    fallback_api_key_env: options.FallbackKeyVariable = None,
    as_json: Annotated[bool, Option("--json", help="Print one JSON object.")] = False,
) -> None:
    """Answer one question, and say how far to trust the answer."""
    import json

    from llm_uq.cli.answer import show_answer
    from llm_uq.inputs.text_files import read_text
    from llm_uq.live.scorer import Scorer

    asked = _read_question(question, messages)
    passages = [*(context or ()), *map(read_text, context_file or ())]
    fitted, first = live_defaults(calibration, model, base_url, backend)
    sampling = {"n": samples} if samples else None
    with Scorer(
        options.entailment_settings(entailment, device),
        model=first | {"api_key_env": api_key_env},
        base_url=base_url,
        calibration=fitted,
        scores=scores,
        sampling=sampling,
        kind=kind,
        answer_pattern=answer_pattern,
        prompt=prompt,
        claims=claims or None,
        best_windows=best_windows,
        second=live_helper(fitted, "second", second_model, second_base_url, second_api_key_env),
        fallback=live_helper(fitted, "fallback", fallback_model, fallback_base_url, fallback_api_key_env),
        second_samples=second_samples,
    ) as scorer:
        result = scorer.ask(asked, system=system, context=passages, choices=choices)
    if as_json:
        print(json.dumps(result.to_dict()))
    else:
        show_answer(result)


def live_defaults(
    calibration: Path | None,
    model: str | None,
    base_url: list[str] | None,
    backend: str | None,
) -> tuple["Calibration | None", dict[str, Any]]:
    """Load the calibration, and choose the model: the one named, the calibration's, or the demo's."""
    from llm_uq.generation.model import DEMO_MODEL
    from llm_uq.guard.calibration import Calibration

    fitted = Calibration.load(calibration) if calibration else None
    calibrated = fitted.recipe.model_settings if fitted and fitted.recipe else {}
    if model is None and (base_url or backend or calibrated.get("backend")):
        model = calibrated.get("name")
        if model is None:
            raise UsageError(f"Name the {'server' if base_url else 'backend'}'s model with --model.")
    if model is None:
        model = DEMO_MODEL
        backend = "transformers"
    return fitted, {"name": model} | ({"backend": backend} if backend else {})


def live_helper(
    fitted: "Calibration | None",
    role: str,
    name: str | None,
    base_url: list[str] | None,
    key_variable: str | None,
) -> dict[str, Any] | None:
    """Return the settings of the second model, or of the fallback. Its name may come from the calibration."""
    if not (name or base_url or key_variable):
        return None

    known = (
        fitted.recipe.models[role].settings
        if fitted and fitted.recipe and role in fitted.recipe.models
        else ()
    )
    if name is None and len(known) == 1:
        name = known[0]["name"]
    if name is None:
        raise UsageError(f"Name the {role} model with --{role}-model.")
    return {"name": name, "base_url": base_url, "api_key_env": key_variable}


def _read_question(question: str | None, messages: str | None) -> Any:
    """Return the question, or the chat with the question as its last turn."""
    import json

    from llm_uq.inputs.text_files import read_text

    if messages is None:
        if question is None:
            raise UsageError('Give a question, as in: llm-uq ask "What is the capital of Norway?"')
        return question
    try:
        chat = json.loads(messages if messages.lstrip().startswith(("[", "{")) else read_text(Path(messages)))
        chat = chat["messages"] if isinstance(chat, dict) else chat
        return chat + ([] if question is None else [{"role": "user", "content": question}])
    except (json.JSONDecodeError, KeyError, TypeError, RecursionError):
        raise UsageError(
            '--messages takes JSON like [{"role": "user", "content": "..."}], or its file.'
        ) from None
