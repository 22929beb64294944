"""llm-uq serve"""

from pathlib import Path
from typing import Annotated

from typer import Option

from llm_uq.cli import options
from llm_uq.errors import UsageError
from llm_uq.extras import require_extra


def serve(
    model: options.LiveModel = None,
    base_url: options.BaseUrl = None,
    backend: options.Backend = None,
    api_key_env: options.KeyVariable = None,
    entailment: options.LiveEntailment = None,
    kind: options.Kind = None,
    calibration: options.Calibration = None,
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
    best_windows: options.BestWindows = None,
    decline_text: Annotated[
        str | None, Option(metavar="TEXT", help="Reply with this in place of a declined answer.")
    ] = None,
    background: Annotated[bool, Option("--background", help="Reply at once, and score afterwards.")] = False,
    record: Annotated[
        Path | None, Option(metavar="DIR", help="Keep each scored exchange there, to calibrate on.")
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
) -> None:
    """Put a confidence on any application's answers: an OpenAI-compatible proxy."""
    require_extra("serve", "The service", "fastapi", "uvicorn", "prometheus_client")
    from llm_uq.cli.ask import live_defaults, live_second
    from llm_uq.live.guard import Guard
    from llm_uq.live.setup import set_up
    from llm_uq.service.http.access import Access
    from llm_uq.service.running import open_listener, run_service
    from llm_uq.service.serve_flags import ServeFlags

    fitted, first = live_defaults(calibration, model, base_url, backend)
    if decline_text is not None and fitted is None:
        raise UsageError(
            "Only a calibration declines answers. Add --calibration FILE, or leave out --decline-text."
        )
    if decline_text is not None and background:
        raise UsageError(
            "With --background a reply leaves before the decision. Leave out that or --decline-text."
        )
    access = Access(host, allow_origin or ())
    chosen = ServeFlags(max_waiting, max_body, patience, decline_text, background, record)
    with open_listener(host, port) as listener:
        guard = Guard(fitted) if fitted else None
        sampling = {key: value for key, value in {"n": samples, "max_tokens": max_tokens}.items() if value}
        given = {"scores": scores, "sampling": sampling, "kind": kind, "best_windows": best_windows}
        given |= {"second_samples": second_samples}
        first |= {"api_key_env": api_key_env}
        second = live_second(fitted, second_model, second_base_url, second_api_key_env)
        setup = set_up(given, first, base_url, entailment, None, guard, {"second": second})
        setup.require_helpers()
        run_service(listener, access, setup, guard, chosen)
