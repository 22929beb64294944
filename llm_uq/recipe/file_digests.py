"""Local models and user code are identified by content, so moving them is free and changing them is not."""

import ast
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.hashing import digest, file_sha256


class FileDigests:
    """It computes digests of local models and modules.

    `known` is stored with the run. It spares rehashing, and stands in on hosts that lack the files.
    """

    def __init__(self, known: dict[str, Any]) -> None:
        self.known = dict(known)

    def weights(self, name: str) -> str:
        """Return a digest for an absolute path; any other name identifies itself."""
        return self._of(name, Path(name)) if Path(name).is_absolute() else name

    def code(self, score: str, folder: Path) -> str:
        """Return a digest of the module of a user's score, and of the helpers beside it that it imports.

        Nothing is imported to find them.
        """
        module = score.partition(":")[0]
        for root in map(Path, [*sys.path, str(folder)]):
            if files := _with_helpers(module, root):
                return self._of_files(score, files)
        return str(self.known.get(score, {}).get("digest", score))

    def _of(self, name: str, path: Path) -> str:
        known = self.known.get(name)
        if not path.exists():
            if known is None:
                raise UsageError(f"The model {path} does not exist. Check the path.")
            return str(known["digest"])
        listed = sorted(path.iterdir()) if path.is_dir() else [path]
        files = [f for f in listed if f.is_file() and not f.name.startswith(".") and f.suffix != ".md"]
        return self._of_files(name, files)

    def _of_files(self, name: str, files: list[Path]) -> str:
        known = self.known.get(name)
        stamp = digest([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
        if known is None or known["stamp"] != stamp:
            known = self.known[name] = {
                "stamp": stamp,
                "digest": digest([file_sha256(file) for file in files]),
            }
        return str(known["digest"])


def _with_helpers(module: str, root: Path) -> list[Path]:
    """Return the module's file under the root, then those that it imports.

    Installed libraries are not followed.
    """
    is_installed = root.name in ("site-packages", "dist-packages")
    package = module.partition(".")[0]
    files: list[Path] = []
    waiting = [module]
    for name in waiting:
        stem = root.joinpath(*name.split("."))
        path = next((p for p in (stem / "__init__.py", Path(f"{stem}.py")) if p.is_file()), None)
        if path is None or path in files:
            continue
        files.append(path)
        for imported in _imports(path, ".".join(path.relative_to(root).parts[:-1])):
            top = imported.partition(".")[0]
            if top != "llm_uq" and (top == package or not is_installed):
                waiting.append(imported)
    return files


def _imports(path: Path, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError, ImportError):  # loading the score reports these
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
