"""Serve the pages. Each is one response, with its style and its scripts inside."""

from importlib.resources import files
from typing import Any

from fastapi import APIRouter, Request
from jinja2 import Environment, PackageLoader, StrictUndefined
from starlette.responses import HTMLResponse, Response

from llm_uq.guard.coverage import request_like_the_calibrated, word_as_calibrated
from llm_uq.service.http.api_errors import as_json, invalid_value_error, parse_body
from llm_uq.service.scoring.score_queue import ScoreQueue

_POLICY = (
    "default-src 'none'; connect-src 'self'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'; frame-ancestors 'none'"
)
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

    @router.post("/v1/page-request")
    async def word_request(request: Request) -> Response:
        """Word the first page's question as a request, like those of the calibration if there is one."""
        given = parse_body(await request.body())
        if not (
            isinstance(given, dict)
            and all(isinstance(each, str) for each in given.values())
            and "question" in given
        ):
            raise invalid_value_error('Send {"question": "..."}, and perhaps a "context" and a "kind".')
        models, question, context = queue.apps.default, given["question"], given.get("context")
        is_short = (given.get("kind") or models.kind or "short") == "short"
        fields: dict[str, Any] = {"temperature": 0.1, "top_p": 0.9, "max_tokens": 100 if is_short else 300}
        chat = None
        if models.guard:
            fields = request_like_the_calibrated(models.guard) or fields
            chat = word_as_calibrated(models.guard, question, [context] if context else [])
        plain = [{"role": "user", "content": f"{context}\n\n{question}" if context else question}]
        has_all = chat and (not context or any(context in each["content"] for each in chat))
        ours = {"context": context, "kind": given.get("kind")}
        return as_json({"model": models.name, **fields, "messages": chat if has_all else plain, **ours})

    return router
