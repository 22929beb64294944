import ast
from graphlib import TopologicalSorter

from tests.support.data import ROOT

LAYERS = [
    *(
        "cli",
        "service",
        "studies",
        "report",
        "calibrating",
        "live",
        "diversity",
        "pipeline",
        "guard",
        "recipe",
        "judging",
    ),
    *("entailment", "traffic", "inputs", "generation", "networks", "methods", "stats", "estimators", "kinds"),
    "text",
]
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "llm_uq").rglob("*.py")
}


def test_imports_point_only_down():
    for rank, layer in enumerate(LAYERS):
        for path in (ROOT / "llm_uq" / layer).rglob("*.py"):
            modules = [
                node.module
                for node in ast.walk(ast.parse(path.read_text()))
                if isinstance(node, ast.ImportFrom)
            ]
            above = [m for m in modules if m.startswith("llm_uq.") and m.split(".")[1] in LAYERS[:rank]]
            assert not above, path


def test_only_the_doors_to_stored_data_know_of_earlier_formats():
    doors = {
        name.removeprefix("llm_uq.")
        for name, path in MODULES.items()
        if not name.startswith("llm_uq.upgrade") and any(".upgrade" in each for each in imports(path, name))
    }
    assert doors == {
        "traffic.connecting",
        "traffic.opening",
        "pipeline.storage.opening",
        "guard.calibration",
        "guard.serving",
        "inputs.exported",
        "pipeline.storage.output_set",
        "settings",
    }


def imports(path, module):
    """The package's modules that it imports, also inside functions and behind TYPE_CHECKING."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{module} has a relative import"
            for alias in node.names:
                named = f"{node.module}.{alias.name}"
                yield named if named in MODULES else node.module


def test_no_imports_go_in_a_circle():
    graph = {name: set(imports(path, name)) & MODULES.keys() - {name} for name, path in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(
        MODULES
    )  # a circle raises, with its names
