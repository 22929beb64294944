"""llm-uq serve"""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

from typer import Option

from llm_uq.cli import options
from llm_uq.extras import require_extra


def serve(
    model: options.LiveModel = None,
    base_url: options.BaseUrl = None,
    backend: options.Backend = None,
    api_key_env: options.KeyVariable = None,
    entailment: options.Entailment = None,
    device: options.Device = None,
    kind: options.Kind = None,
    calibration: Annotated[
        list[Path] | None,
        Option(metavar="FILE", help="From 'calibrate'. Repeat for each application, model and kind."),
    ] = None,
    scores: options.Scores = None,
    samples: Annotated[
        int | None, Option(min=1, max=100, metavar="N", help="Samples to draw; 10 by default.")
    ] = None,
    max_tokens: Annotated[
        int | None, Option(min=1, metavar="N", help="The samples' length, where a request sets none.")
    ] = None,
    second_model: options.SecondModel = None,
    second_base_url: options.SecondBaseUrl = None,
    second_api_key_env: options.SecondKeyVariable = None,
    second_samples: options.SecondSamples = None,
    fallback_model: options.FallbackModel = None,
    fallback_base_url: options.FallbackBaseUrl = None,
    fallback_api_key_env: options.FallbackKeyVariable = None,
    best_windows: options.BestWindows = None,
    decline_text: Annotated[
        str | None,
        Option(
            metavar="TEXT",
            help="Reply with this in place of an answer that is declined, or whose scoring failed.",
        ),
    ] = None,
    fail_closed: Annotated[
        bool, Option("--fail-closed", help="Decline every sampled reply that is not accepted.")
    ] = False,
    score_rate: Annotated[
        float, Option(min=0, max=1, metavar="R", help="The share of replies to score.")
    ] = 1,
    context_from: Annotated[
        Literal["messages"] | None, Option(help="Check each answer against the system and user messages.")
    ] = None,
    ignore_field: Annotated[
        list[str] | None,
        Option(metavar="POINTER", help="A JSON field that rightly varies, such as /id. Repeatable."),
    ] = None,
    background: Annotated[bool, Option("--background", help="Reply at once, and score afterwards.")] = False,
    record: Annotated[
        str | None,
        Option(
            metavar="RECORD",
            help="Keep exchanges in FILE.db, at postgresql://..., or in a database in a folder.",
        ),
    ] = None,
    keep_days: Annotated[
        float | None, Option(metavar="N", help="Erase older exchanges from the database.")
    ] = None,
    allow_origin: Annotated[
        list[str] | None,
        Option(metavar="ORIGIN", help="A web page's origin that may call. Repeat for several."),
    ] = None,
    max_body: Annotated[int, Option(min=1, metavar="BYTES", help="The largest request.")] = 4_000_000,
    host: Annotated[
        str, Option(metavar="H", help="Any but this machine needs LLM_UQ_API_KEY.")
    ] = "127.0.0.1",
    port: Annotated[int, Option(min=0, max=65535, metavar="P", help="0 takes any free port.")] = 8080,
    max_waiting: Annotated[int, Option(min=1, metavar="N", help="Requests at once; more get a 429.")] = 128,
    patience: Annotated[
        float, Option(min=0, metavar="SECONDS", help="How long a finished answer waits for its scores.")
    ] = 120,
    timeout: Annotated[
        float | None, Option(metavar="SECONDS", help="For the model's own reply; then a 504.")
    ] = None,
    grace: Annotated[
        float, Option(min=0, metavar="SECONDS", help="How long SIGTERM waits for what is under way.")
    ] = 30,
) -> None:
    """Put a confidence on any application's answers: an OpenAI-compatible proxy.

    Each flag may also come from the environment: --score-rate from LLM_UQ_SCORE_RATE, and so on.
    """
    require_extra(
        "serve",
        "The service",
        "cachetools",
        "fastapi",
        "httpx2",
        "uvicorn",
        "prometheus_client",
        "opentelemetry",
    )
    from llm_uq.cli.ask import live_defaults, live_helper
    from llm_uq.guard.calibration import Calibration
    from llm_uq.guard.guard import Guard
    from llm_uq.live.setup import Setup, announce_limits, set_up
    from llm_uq.service.http.access import Access
    from llm_uq.service.running import open_listener, run_service
    from llm_uq.service.serve_flags import ServeFlags
    from llm_uq.traffic.address import without_password

    paths: list[Path | None] = [*calibration] if calibration else [None]
    loaded = [live_defaults(path, model, base_url, backend) for path in paths]
    chosen = ServeFlags(
        max_waiting=max_waiting,
        max_body=max_body,
        patience=patience,
        timeout=timeout,
        grace=grace,
        decline_text=decline_text,
        fail_closed=fail_closed,
        background=background,
        score_rate=score_rate,
        context_from=context_from,
        record=record and without_password(record),
        keep_days=keep_days,
    )
    chosen.check(bool(calibration), has_fallback=bool(fallback_model or fallback_base_url))
    access = Access(host, allow_origin or ())
    sampling = {key: value for key, value in {"n": samples, "max_tokens": max_tokens}.items() if value}
    given: dict[str, Any] = {
        "scores": scores,
        "sampling": sampling,
        "kind": kind,
        "best_windows": best_windows,
    }
    given |= {"second_samples": second_samples, "ignore_fields": ignore_field or None}

    def make_setup(
        fitted: Calibration | None, first: dict[str, Any], backend: Any, guard: Guard | None
    ) -> Setup:
        helpers = {
            "second": live_helper(fitted, "second", second_model, second_base_url, second_api_key_env),
            "fallback": live_helper(
                fitted, "fallback", fallback_model, fallback_base_url, fallback_api_key_env
            ),
        }
        if guard and base_url and len(loaded) > 1:  # each may be of another of the server's models
            first = first | {"name": guard.calibration.settings.get("model") or first["name"]}
        # A calibration of recorded traffic knows its kind, which may be that of the tool calls.
        named = given | ({"kind": None} if guard and guard.population.requests else {})
        setup = set_up(named, first | {"api_key_env": api_key_env}, base_url, backend, None, guard, helpers)
        setup.require_helpers()
        announce_limits(guard)
        return setup

    with open_listener(host, port) as listener:
        setups = [
            make_setup(
                fitted,
                first,
                options.entailment_settings(entailment, device),
                Guard(fitted) if fitted else None,
            )
            for fitted, first in loaded
        ]
        plain, calibrated = setups[0], setups if calibration else []
        if calibration and plain.model:  # requests that meet no calibration get the first one's models
            unguarded = make_setup(loaded[0][0], plain.model.model_dump(mode="json"), "lexical", None)
            plain = replace(unguarded, entailment=plain.entailment)
        run_service(listener, access, plain, calibrated, chosen)
