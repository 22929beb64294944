"""Decide which API key a server gets. Keys come from the environment or from a caller, never from a file."""

import os
from collections.abc import Iterable
from urllib.parse import urlsplit

from llm_uq.errors import UsageError
from llm_uq.generation.model import Model

OPENAI_KEY = "OPENAI_API_KEY"
HOW_TO_NAME_A_KEY = (
    "Put its key in an environment variable, and name that with --api-key-env NAME ('api_key_env' in a "
    "config or in a Scorer's model). Another role has its own flag: --judge-api-key-env, "
    "--second-api-key-env or --fallback-api-key-env"
)


def normalise_address(url: str) -> str:
    """Spell a server's address in one way.

    The path is a part of it, since a gateway may pass two paths on to two providers.
    """
    parts = urlsplit(url.strip())
    host = parts.netloc.lower().removesuffix({"http": ":80", "https": ":443"}.get(parts.scheme, ""))
    return f"{parts.scheme}://{host}{parts.path.rstrip('/')}"


def are_among(urls: Iterable[str], known: Iterable[str]) -> bool:
    """Say whether there are addresses, and each is one of the known ones."""
    addresses = set(map(normalise_address, urls))
    return bool(addresses) and addresses <= set(map(normalise_address, known))


def is_openai(url: str) -> bool:
    """Say whether an address is OpenAI's own, or the one that OPENAI_BASE_URL puts in its place."""
    parts = urlsplit(url)
    if parts.scheme == "https" and f".{parts.hostname}".endswith(".api.openai.com"):
        return True
    return are_among([url], [os.environ.get("OPENAI_BASE_URL", "")])


def key_variable(model: Model) -> str | None:
    """Name the environment variable whose key the model's servers get, if they get one."""
    if model.api_key_env:
        return model.api_key_env
    return OPENAI_KEY if model.base_url and all(map(is_openai, model.base_url)) else None


def with_shared_key(model: Model, hosts: Iterable[Model]) -> Model:
    """Give a model that names no key the one of a host, if it is on that host's own server."""
    if model.api_key_env is None:
        for host in hosts:
            if host.api_key_env and are_among(model.base_url, host.base_url):
                return model.model_copy(update={"api_key_env": host.api_key_env})
    return model


def api_key(model: Model) -> str:
    """Read the model's key from the environment. It is empty if the model gets none."""
    if (variable := key_variable(model)) is None:
        return ""
    key = os.environ.get(variable, "").strip()
    if model.api_key_env and not key:
        raise UsageError(f"The environment variable {variable} is not set. Export the key for {model.name}.")
    return checked_key(key, variable)


def checked_key(key: str, source: str) -> str:
    if not (isinstance(key, str) and key.isascii() and key.isprintable()):
        raise UsageError(f"{source} holds characters that no key has. Copy the key again.")
    return key


def contact(model: Model) -> str:
    """Say which hosts the model's requests go to, and with which key."""
    variable = key_variable(model)
    key = f"the key in {variable}" if model.api_key_env or os.environ.get(variable or "") else "no key"
    hosts = dict.fromkeys("{0.scheme}://{0.netloc}".format(urlsplit(url)) for url in model.base_url)
    return f"{', '.join(hosts)} with {key}"
