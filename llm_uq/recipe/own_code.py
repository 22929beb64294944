"""Read the source of a user's score without running it: the files that it rests on, and what it declares."""

import ast
import inspect
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from llm_uq.methods.own import cannot_load, check_declaration, check_parameters
from llm_uq.methods.own_keys import Declaration, OwnKey

_DATA_SUFFIXES = (".json", ".yaml", ".yml", ".toml", ".ini", ".cfg", ".txt")


def find_modules(use: str, folder: Path) -> list[Path]:
    """List the file of a score's module, and then the helpers beside it that it imports."""
    found = (_with_helpers(use.partition(":")[0], Path(root)) for root in [*sys.path, str(folder)])
    return next(filter(None, found), [])


def find_data_files(modules: list[Path], params: Iterable[Any]) -> list[Path]:
    """List the files that the modules or the parameters name, and those that share a module's name."""
    found = []
    for module in modules:
        texts = [each.value for each in _nodes(module) if isinstance(each, ast.Constant)]
        named = [text for text in (*texts, *params) if isinstance(text, str) and 0 < len(text) < 250]
        found += [module.with_suffix(suffix) for suffix in _DATA_SUFFIXES]
        found += [module.parent / text for text in named]
    return [path for path in dict.fromkeys(found) if path not in modules and _is_file(path)]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):  # most texts are no file's name
        return False


def _with_helpers(module: str, root: Path) -> list[Path]:
    """Return the module's file under the root, then those that it imports, short of installed libraries."""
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


def _nodes(path: Path) -> Iterator[ast.AST]:
    with suppress(SyntaxError, ValueError):  # loading the score reports these
        yield from ast.walk(ast.parse(path.read_bytes()))


def _imports(path: Path, package: str) -> Iterator[str]:
    with suppress(ImportError):
        for node in _nodes(path):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), package)
                yield from (base, *(f"{base}.{alias.name}" for alias in node.names))


def inspect_source(key: OwnKey, folder: Path) -> Declaration:
    """Check an entry as far as its source shows, and read what it declares there. Nothing is imported."""
    assert key.entry and key.use
    name = key.use.partition(":")[2]
    modules = find_modules(key.use, folder)
    if not modules:
        raise cannot_load(key.use, folder, "there is no such module")
    try:
        tree = ast.parse(modules[0].read_bytes(), modules[0].name)
    except (SyntaxError, ValueError) as error:
        raise cannot_load(key.use, folder, str(error)) from None
    function = next((each for each in tree.body if getattr(each, "name", None) == name), None)
    if not isinstance(function, ast.FunctionDef):
        if not {name, "*"} & set(_bound_names(tree)):
            raise cannot_load(key.use, folder, f"{modules[0].name} has no '{name}'")
        return Declaration()
    ours = [each for each in function.decorator_list if _is_our_decorator(each)]
    if len(ours) == len(function.decorator_list):  # another decorator may change the parameters
        check_parameters(key, _read_signature(function.args), key.entry.params)
    try:
        given = {each.arg: ast.literal_eval(each.value) for call in ours for each in call.keywords}  # type: ignore[attr-defined]
    except ValueError:
        return Declaration()
    return check_declaration(given.get("title"), given.get("reads"), ast.get_docstring(function))


def _bound_names(tree: ast.AST) -> Iterator[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id
        elif isinstance(node, ast.alias):
            yield node.asname or node.name
        elif isinstance(node, ast.FunctionDef | ast.ClassDef):
            yield node.name


def _is_our_decorator(node: ast.expr) -> bool:
    return isinstance(node, ast.Call) and ast.unparse(node.func) in ("score", "llm_uq.score")


def _read_signature(arguments: ast.arguments) -> inspect.Signature:
    make = inspect.Parameter
    positional = [*arguments.posonlyargs, *arguments.args]
    required = len(positional) - len(arguments.defaults)
    parameters = [
        make(each.arg, make.POSITIONAL_OR_KEYWORD, default=make.empty if place < required else None)
        for place, each in enumerate(positional)
    ]
    if arguments.vararg:
        parameters.append(make(arguments.vararg.arg, make.VAR_POSITIONAL))
    for each, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
        parameters.append(make(each.arg, make.KEYWORD_ONLY, default=None if default else make.empty))
    if arguments.kwarg:
        parameters.append(make(arguments.kwarg.arg, make.VAR_KEYWORD))
    return inspect.Signature(parameters)
