"""Who may ask: the callers' token, the owner's key, and the web pages that may call."""

import os
import secrets
from collections.abc import Sequence
from urllib.parse import urlsplit

from starlette.datastructures import Headers

from llm_uq.errors import UsageError
from llm_uq.generation.http.endpoint import LOOPBACK
from llm_uq.service.http.api_errors import ApiError

TOKEN_VARIABLE = "LLM_UQ_API_KEY"
ADMIN_VARIABLE = "LLM_UQ_ADMIN_KEY"
# These show the exchanges of all callers.
_OWNERS_ROUTES = ("/v1/exchanges", "/v1/review", "/v1/status")
_NOT_ALLOWED = "A web page of another origin may call only if --allow-origin names it."


class Access:
    """Access checks each request's token, host and origin.

    Starlette's middleware adds the headers of CORS.
    """

    def __init__(self, host: str, origins: Sequence[str]) -> None:
        self._token = os.environ.get(TOKEN_VARIABLE, "").strip()
        self._admin_key = os.environ.get(ADMIN_VARIABLE, "").strip()
        if self._admin_key and self._admin_key == self._token:
            raise UsageError(
                f"With {ADMIN_VARIABLE} the same as {TOKEN_VARIABLE}, any caller could read the record. "
                "Change one."
            )
        self.origins = set(map(_origin, origins))
        cure = f"Set {TOKEN_VARIABLE} to a token that callers must send"
        if host not in LOOPBACK and not self._token:
            raise UsageError(
                f"On {host}, anyone who can reach this machine could use your model. {cure}, or leave out "
                "--host."
            )
        if "*" in self.origins and not self._token:
            raise UsageError(f"With --allow-origin '*', any web page could use your model. {cure}.")

    def _allows_page(self, headers: Headers) -> bool:
        return "origin" in headers and bool(self.origins & {"*", headers["origin"]})

    def is_owner(self, headers: Headers) -> bool:
        """Say whether a request that was admitted could also read the record."""
        return _has_key(headers, self._admin_key) or not (self._token or self._admin_key)

    def admit(self, headers: Headers, method: str, route: str) -> None:
        """Raise the error that refuses a request, unless it may be made."""
        does_work, is_owners = route.startswith("/v1"), route.startswith(_OWNERS_ROUTES)
        if _has_key(headers, self._admin_key):
            return
        if is_owners and (self._token or self._admin_key):
            if not self._admin_key:
                raise ApiError(
                    403,
                    "forbidden",
                    f"This needs a key of its own. Start the service with {ADMIN_VARIABLE} set.",
                )
            status = 403 if _has_key(headers, self._token) else 401
            raise ApiError(
                status, "invalid_api_key", f"Send the service's {ADMIN_VARIABLE} as a bearer token."
            )
        if self._token:
            if does_work and not _has_key(headers, self._token):
                raise ApiError(
                    401, "invalid_api_key", f"Send the service's {TOKEN_VARIABLE} as a bearer token."
                )
            return
        # Any web page can send requests to this machine, also under a name of its own that points here.
        host = headers.get("host", "localhost")
        if _host_name(host) not in LOOPBACK:
            raise ApiError(403, "forbidden", f"Other hosts need a token. Set {TOKEN_VARIABLE}.")
        is_elsewhere = headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        is_foreign = is_elsewhere or headers.get("origin", f"http://{host}") != f"http://{host}"
        if does_work and is_foreign and (is_owners or not self._allows_page(headers)):
            raise ApiError(403, "forbidden", _NOT_ALLOWED)
        content_type = headers.get("content-type", "").split(";")[0].strip().lower()
        if method == "POST" and content_type != "application/json":
            raise ApiError(415, "unsupported_media_type", "Send the header Content-Type: application/json.")


def _has_key(headers: Headers, key: str) -> bool:
    scheme, _, given = headers.get("authorization", "").partition(" ")
    is_right = secrets.compare_digest(given.strip().encode(), key.encode())
    return bool(key) and is_right and scheme.lower() == "bearer"


def _host_name(host: str) -> str | None:
    try:
        return urlsplit(f"//{host}").hostname
    except ValueError:
        return None


def _origin(given: str) -> str:
    """Spell an origin as a browser writes it."""
    origin = given.strip().rstrip("/").lower()
    scheme, _, host = origin.partition("://")
    if origin != "*" and not (scheme and _host_name(host) and not {"/", "*"} & set(host)):
        raise UsageError(
            f"--allow-origin takes an origin such as http://localhost:3000, but it is '{given}'."
        )
    return origin.removesuffix({"http": ":80", "https": ":443"}.get(scheme, ""))
