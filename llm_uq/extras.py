"""Optional libraries: whether they are there, and the one place that says how to install them."""

import re
import shlex
import subprocess
import sys
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path

from llm_uq.errors import UsageError


def install_line(*extras: str) -> str:
    """Return a command that adds these extras to this very Python.

    It names their libraries, not llm-uq: no index has that, and the clone that it came from may be gone.
    """
    try:
        listed = [requirement.partition(";") for requirement in metadata.requires("llm-uq") or ()]
        wanted = re.compile(rf"extra == .({'|'.join(extras)})\b")
        packages = [package.strip() for package, _, marker in listed if wanted.search(marker)]
    except metadata.PackageNotFoundError:  # it runs from a clone, without being installed
        packages = [f"{Path(__file__).parents[1]}[{','.join(extras)}]"]
    pip = [sys.executable, "-m", "pip", "install"]
    words = [*(pip if find_spec("pip") else ["uv", "pip", "install", "--python", sys.executable]), *packages]
    if sys.platform == "win32":  # it has no single quotes, and would take > for a redirection
        return " ".join(f'"{word}"' if ">" in word else subprocess.list2cmdline([word]) for word in words)
    return shlex.join(words)


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Refuse with the install command unless every module can be imported."""
    for module in modules:
        if find_spec(module) is None:
            raise UsageError(
                f"{purpose} needs the '{extra}' extra ({module} is not installed). To add it:\n"
                f"  {install_line(extra)}"
            )
