"""Local models and user code are identified by content, so moving them is free and changing them is not."""

from pathlib import Path
from typing import Any

from llm_uq.errors import UsageError
from llm_uq.hashing import digest, file_sha256
from llm_uq.methods.own import import_function
from llm_uq.methods.own_keys import Declaration, OwnKey
from llm_uq.recipe.own_code import find_data_files, find_modules, inspect_source


class FileDigests:
    """FileDigests computes digests of local models and modules.

    `known` is stored with the run. It spares rehashing, and stands in on hosts that lack the files.
    """

    def __init__(self, known: dict[str, Any]) -> None:
        self.known = dict(known)

    def weights(self, name: str) -> str:
        """Return a digest for an absolute path; any other name identifies itself."""
        return self._of(name, Path(name)) if Path(name).is_absolute() else name

    def code(self, key: OwnKey, folder: Path) -> str:
        """Return a digest of what a user's score rests on: its entry, its modules and their data files."""
        if key.entry is None or key.use is None:
            return digest(key.as_written())
        if modules := find_modules(key.use, folder):
            found = self._of_files(key, [*modules, *find_data_files(modules, key.entry.params.values())])
        else:
            found = str(self.known.get(key, {}).get("digest", key))
        settings = key.entry.model_dump(include={"params", "confidence"}, exclude_defaults=True)
        # A key without a name of its own already says which function it is.
        return digest(found, key.use, settings) if settings or key != key.use else found

    def declare(self, key: str, folder: Path, may_import: bool = True) -> str:
        """Give a key with what its function declares. The module is imported only if it has changed."""
        if not (isinstance(key, OwnKey) and key.entry and key.use):
            return key
        self.code(key, folder)
        known = self.known.get(key, {})
        if known.get("use") == key.use or (known and not find_modules(key.use, folder)):
            return OwnKey(key.entry, Declaration(**known.get("declared", {})))
        if not may_import:
            return OwnKey(key.entry, inspect_source(key, folder))
        declared = Declaration.of(import_function(key.use, folder))
        if known:
            self.known[key] = known | {"use": key.use, "declared": declared.model_dump(exclude_none=True)}
        return OwnKey(key.entry, declared)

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
            found = digest([file_sha256(file) for file in files])
            kept = known if known and known["digest"] == found else {}
            known = self.known[str(name)] = kept | {"stamp": stamp, "digest": found}
        return str(known["digest"])
