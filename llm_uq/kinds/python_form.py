"""A Python program without its layout, its comments and the names of its local variables."""

import ast
import warnings
from collections.abc import Iterable, Iterator

_Function = ast.FunctionDef | ast.AsyncFunctionDef | ast.Lambda
_Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
# Levels of a tree that are walked by recursion. Each `elif` is one.
_DEEPEST = 60


def form(code: str) -> str | None:
    """Return the program's normal form, or None if it does not parse or is nested too deeply."""
    try:
        with warnings.catch_warnings(action="ignore"):  # of unknown escapes
            tree = ast.parse(code.strip())
        if _is_too_deep(tree):
            return None
        _drop_docstrings(tree)
        _Renamer(set(_meaningful_names(tree))).visit(tree)
        return ast.dump(tree) if tree.body else None
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return None


def _is_too_deep(tree: ast.AST) -> bool:
    level = [tree]
    for _ in range(_DEEPEST):
        level = [child for node in level for child in ast.iter_child_nodes(node)]
    return bool(level)


def _drop_docstrings(tree: ast.AST) -> None:
    for node in ast.walk(tree):
        has_one = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef)
        if has_one and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
            del node.body[0]  # type: ignore[attr-defined]


def _meaningful_names(tree: ast.AST) -> Iterator[str]:
    """Return names that something other than a plain variable binds or uses. They are never renamed."""
    for node in ast.walk(tree):
        match node:
            case ast.Global(names) | ast.Nonlocal(names):
                yield from names
            case ast.keyword(arg=str(name)) | ast.MatchAs(name=str(name)) | ast.MatchStar(name=str(name)):
                yield name
            case ast.FunctionDef(name) | ast.AsyncFunctionDef(name) | ast.MatchMapping(rest=str(name)):
                yield name
            case ast.alias(name, asname):
                yield asname or name.partition(".")[0]
            case ast.ClassDef(name):
                yield from (name, *_bound(node.body))


def _bound(nodes: Iterable[ast.AST]) -> Iterator[str]:
    """Return the variables that these nodes bind in their own scope, in order."""
    for node in nodes:
        match node:
            case ast.Name(name, ast.Store()) | ast.arg(name) | ast.ExceptHandler(name=str(name)):
                yield name
        if not isinstance(node, _Function | _Comprehension | ast.ClassDef):
            yield from _bound(ast.iter_child_nodes(node))


class _Renamer(ast.NodeVisitor):
    """A renamer numbers the variables of each function and comprehension, in the order of their binding."""

    def __init__(self, kept: set[str]) -> None:
        self._kept = kept
        self._names = dict[str, str]()
        self._count = 0

    def visit(self, node: ast.AST) -> None:
        if isinstance(node, _Function):
            body = node.body if isinstance(node.body, list) else [node.body]
            parameters = [each for each in ast.iter_child_nodes(node.args) if isinstance(each, ast.arg)]
            outside = [*node.args.defaults, *node.args.kw_defaults, *getattr(node, "decorator_list", ())]
            self._scope(filter(None, outside), [*parameters, *body])
        elif isinstance(node, _Comprehension):
            first, *others = node.generators
            results = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
            self._scope([first.iter], [first.target, *first.ifs, *others, *results])
        else:
            attributes: dict[type, str] = {ast.Name: "id", ast.arg: "arg", ast.ExceptHandler: "name"}
            if attribute := attributes.get(type(node)):
                name = getattr(node, attribute)
                setattr(node, attribute, self._names.get(name, name))
            self.generic_visit(node)

    def _scope(self, outside: Iterable[ast.AST], inside: list[ast.AST]) -> None:
        """Rename the variables of one scope.

        `outside` is what is worked out before the scope begins, such as a parameter's default.
        """
        for node in outside:
            self.visit(node)
        outer = self._names
        own = [name for name in dict.fromkeys(_bound(inside)) if name not in self._kept]
        self._names = outer | {name: f"#{number}" for number, name in enumerate(own, self._count)}
        self._count += len(own)
        for node in inside:
            self.visit(node)
        self._names = outer
