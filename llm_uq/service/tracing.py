"""Tell OpenTelemetry of each scoring, with no prompt and no answer. Without its SDK, this does nothing."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from opentelemetry import logs, trace
from opentelemetry.trace.propagation.tracecontext import TraceContextTextMapPropagator

from llm_uq import __version__
from llm_uq.service.formats.calls import Call
from llm_uq.service.record.lookups import Entry
from llm_uq.service.scoring.outcome import Uncertainty
from llm_uq.terminal import log

_EVENT = "gen_ai.evaluation.result"


# FastAPI's own spans and logs quote addresses and errors, and so a reviewer's search or a caller's text.
NO_FRAMEWORK_TELEMETRY: Any = dict.fromkeys(("tracing", "metrics", "logs", "auto_configure"), False)


def _is_exported(signal: str) -> bool:
    """Say whether OpenTelemetry's standard variables ask for TRACES, or LOGS, to be sent by OTLP."""
    exporters = (os.environ.get(f"OTEL_{signal}_EXPORTER") or "otlp").lower().replace(" ", "").split(",")
    has_collector = any(os.environ.get(f"OTEL_EXPORTER_OTLP_{part}ENDPOINT") for part in ("", f"{signal}_"))
    return has_collector and "otlp" in exporters


def start_tracing() -> None:
    """Send to the collector that the environment names, unless the SDK has been set up already."""
    sends_spans, sends_events = _is_exported("TRACES"), _is_exported("LOGS")
    if not (sends_spans or sends_events):
        return
    if not isinstance(trace.get_tracer_provider(), trace.ProxyTracerProvider):
        return
    try:
        from opentelemetry.exporter.otlp.proto.http.log_exporter import OTLPLogExporter
        from opentelemetry.exporter.otlp.proto.http.trace_exporter import OTLPSpanExporter
        from opentelemetry.sdk.logs import LoggerProvider
        from opentelemetry.sdk.logs.export import BatchLogRecordProcessor
        from opentelemetry.sdk.resources import Resource
        from opentelemetry.sdk.trace import TracerProvider
        from opentelemetry.sdk.trace.export import BatchSpanProcessor
    except ImportError:
        log.warning(
            "The environment names a collector of traces, but none are sent. Install the extra 'traces'."
        )
        return
    resource = Resource.create()
    if str(resource.attributes["service.name"]).startswith("unknown_service"):
        resource = resource.merge(Resource({"service.name": "llm-uq"}))
    if sends_spans:
        spans = TracerProvider(resource=resource)
        spans.add_span_processor(BatchSpanProcessor(OTLPSpanExporter()))
        trace.set_tracer_provider(spans)
    if sends_events:
        events = LoggerProvider(resource=resource)
        events.add_log_record_processor(BatchLogRecordProcessor(OTLPLogExporter()))
        logs.set_logger_provider(events)


@contextmanager
def trace_scoring(call: Call, entry: Entry) -> Iterator[Callable[[Uncertainty], None]]:
    """Open a span under the caller's, and give a function that reports the result in it."""
    parent = TraceContextTextMapPropagator().extract(call.trace)
    about = {"llm_uq.id": entry.id} | ({"llm_uq.app": call.app} if call.app else {})
    tracer = trace.get_tracer("llm_uq", __version__)
    with tracer.start_as_current_span(
        "llm-uq score", parent, attributes=about, record_exception=False, set_status_on_exception=False
    ) as span:

        def report(given: Uncertainty) -> None:
            # `why` is left out as the explanation, since it can quote a server's error, and that a prompt.
            values: dict[str, Any] = {
                "gen_ai.evaluation.name": given.score or "uncertainty",
                "gen_ai.evaluation.score.value": given.main_value,
                "gen_ai.evaluation.score.label": given.verdict,
                "gen_ai.response.id": entry.reply_id,
                "error.type": None if given.scored else "unscored",
            }
            attributes = {name: value for name, value in values.items() if value is not None}
            span.add_event(
                _EVENT, attributes
            )  # events are log records now, but many backends show only these
            logs.get_logger("llm_uq", __version__).emit(event_name=_EVENT, attributes=attributes)

        yield report
