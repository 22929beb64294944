"""Serve the pages. Each is one response, with its style and its scripts inside."""

from importlib.resources import files
from typing import Any

from fastapi import APIRouter, Request
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, Response

from llm_uq.guard.coverage import request_like_the_calibrated, word_as_calibrated
from llm_uq.kinds.table import KINDS
from llm_uq.methods.table import CONTEXT_SUPPORT, inputs_read
from llm_uq.service.formats.calls import known_kind
from llm_uq.service.http.api_errors import as_json, invalid_value_error, parse_body
from llm_uq.service.scoring.score_queue import ScoreQueue
from llm_uq.service.scoring.service_models import ServiceModels
from llm_uq.traffic.exchange import DEFAULT_APP

_POLICY = (
    "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; frame-ancestors 'none'"
)
_FORMS = {
    "structured": "Reply with one JSON value, and nothing else.",
    "code": "Reply with the code, in one fenced block.",
    "reasoned": "Work it out, and end with 'Answer:' and your result.",
}
_PAGES = {"/": "Ask", "/review": "Review", "/dashboard": "Dashboard"}


def _read(package: str, *names: str) -> str:
    return "".join((files(package) / name).read_text(encoding="utf-8") for name in names)


def page_routes(queue: ScoreQueue) -> APIRouter:
    router = APIRouter(include_in_schema=False)
    templates = Environment(
        loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined
    )
    css = _read("llm_uq.report", "assets/look.css") + _read(__package__, "pages.css")

    def add_page(path: str, title: str) -> None:
        script = _read(__package__, "common.js", "uncertainty.js", f"{title.lower()}.js")
        template = templates.get_template(f"{title.lower()}.html")
        page = template.render(title=title, pages=_PAGES, css=css, script=script)

        @router.get(path)
        async def show() -> Response:
            return HTMLResponse(page, headers={"Content-Security-Policy": _POLICY})

    for path, title in _PAGES.items():
        add_page(path, title)

    @router.get("/v1/page-apps")
    async def calibrated_apps() -> Response:
        """List the applications that have a calibration, and whether each needs a context."""
        guards = (each.guard for each in queue.apps.calibrated if each.guard)
        needs = {
            each.population.app or DEFAULT_APP: CONTEXT_SUPPORT in inputs_read(each.scores) for each in guards
        }
        return as_json({app: {"needs_context": is_needed} for app, is_needed in needs.items()})

    @router.post("/v1/page-request")
    async def word_request(request: Request) -> Response:
        """Word the first page's question as a request, like those of the calibration if there is one."""
        given = parse_body(await request.body())
        if not (
            isinstance(given, dict)
            and all(isinstance(each, str) for each in given.values())
            and "question" in given
        ):
            raise invalid_value_error(
                'Send {"question": "..."}, and perhaps a "context", a "kind" and an "app".'
            )
        models = queue.apps.choose_for(given.get("app"), None, known_kind(given.get("kind")))
        ours = {name: given.get(name) for name in ("context", "kind", "app")}
        return as_json(_word(models, given["question"], given.get("context"), given.get("kind")) | ours)

    return router


def _word(models: ServiceModels, question: str, context: str | None, named: str | None) -> dict[str, Any]:
    """Ask as the calibration did if it is for this kind, and else as an application would."""
    kind, guard = KINDS[named or models.kind or "short"], models.guard
    fields: dict[str, Any] = {"temperature": 0.1, "top_p": 0.9, "max_tokens": kind.max_tokens}
    chat = None
    if guard and guard.has_kind(kind.name):
        fields = request_like_the_calibrated(guard) or fields
        chat = word_as_calibrated(guard, question, [context] if context else [])
    if not chat or (context and not any(context in each["content"] for each in chat)):
        parts = (context, question, _FORMS.get(kind.name))
        chat = [{"role": "user", "content": "\n\n".join(filter(None, parts))}]
    return {"model": models.name, **fields, "messages": chat}
