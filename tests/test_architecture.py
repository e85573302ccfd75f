"""The rules that docs/architecture.md states."""

import ast
import re
from graphlib import TopologicalSorter

import pytest
from support import ROOT, finish

PACKAGES = [
    "cli",
    "studies",
    "frontier",
    "report",
    "solver",
    "inputs",
    "problem",
    "market",
    "tables",
    "evolution",
    "algorithms",
    "kernels",
    "runtime",
]
LAYERS = [*PACKAGES, "notes", "checks", "errors", "arrays", "tolerances"]
SOURCE = ROOT / "jaxport"


def trees(*folders):
    paths = [path for folder in folders for path in sorted((SOURCE / folder).rglob("*.py"))]
    assert paths
    return [(str(path.relative_to(SOURCE)), ast.parse(path.read_text(encoding="utf-8"))) for path in paths]


def imports(tree):
    """The dotted names that are imported from jaxport, without that prefix."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            names = (prefix + alias.name for alias in node.names)
            yield from (name.removeprefix("jaxport.") for name in names if name.startswith("jaxport."))


def test_every_package_has_its_layer_and_its_row_in_the_manual():
    assert {path.parent.name for path in SOURCE.glob("*/__init__.py")} == set(PACKAGES)
    page = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    assert re.findall(r"^\| `(\w+)/` \|", page, re.MULTILINE) == PACKAGES


def test_the_files_that_the_manual_names_exist():
    files = [path.as_posix() for folder in ("jaxport", "tests") for path in (ROOT / folder).rglob("*.py")]
    named = re.findall(r"`([\w/]+\.py)`", (ROOT / "docs/architecture.md").read_text(encoding="utf-8"))
    assert named and [name for name in named if not any(file.endswith(f"/{name}") for file in files)] == []


def test_imports_point_down_the_layers():
    upward = [
        (path, name)
        for depth, package in enumerate(PACKAGES)
        for path, tree in trees(package)
        for name in imports(tree)
        if name.split(".")[0] not in LAYERS[depth:]
    ]
    assert upward == []


def test_no_modules_import_each_other_even_lazily_or_for_annotations():
    modules = {path.removesuffix(".py").removesuffix("/__init__").replace("/", "."): tree for path, tree in trees(".")}
    del modules["__init__"]  # it names all that is public
    graph = {
        module: {name if name in modules else name.rpartition(".")[0] for name in imports(tree)}
        for module, tree in modules.items()
    }
    order = list(TopologicalSorter(graph).static_order())
    assert order.index("problem.evaluation") < order.index("problem.problem")


def test_tests_mirror_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    assert all((SOURCE / folder).is_dir() for folder in folders) and set(PACKAGES) <= {
        str(x).split("/")[0] for x in folders
    }


def test_only_the_market_reads_its_covariance_as_a_matrix():
    def is_the_matrix(node):
        return (
            isinstance(node, ast.Attribute) and node.attr == "covariance" and ast.unparse(node.value).endswith("market")
        )

    assert [path for path, tree in trees(".") if any(map(is_the_matrix, ast.walk(tree)))] == ["market/market.py"]


def test_the_solver_sees_only_arrays():
    named_or_stored = (
        "problem.problem",
        "problem.statement",
        "inputs",
        "problem.constraints",
        "problem.lowering",
        "market",
        "tables",
        "runtime.files",
    )
    found = [
        (path, name)
        for path, tree in trees("solver")
        for name in imports(tree)
        if name.startswith(named_or_stored) and not name.startswith(("market.covariance.", "market.factor_covariance."))
    ]
    assert found == []


def test_no_module_imports_anothers_private_names():
    assert [(path, name) for path, tree in trees(".") for name in imports(tree) if "._" in name] == []


def test_one_assignment_to_a_line():
    def is_several(node):
        return len(node.targets) > 1 or all(isinstance(side, ast.Tuple) for side in (node.targets[0], node.value))

    assignments = [(path, x) for path, tree in trees(".") for x in ast.walk(tree) if isinstance(x, ast.Assign)]
    assert [(path, node.lineno) for path, node in assignments if is_several(node)] == []


def test_tolerances_have_names():
    """A very small or very large number inside a function is a tolerance whose reason is written nowhere."""
    bare = [
        (path, node.lineno, node.value)
        for path, tree in trees(".")
        for function in ast.walk(tree)
        if isinstance(function, ast.FunctionDef)
        for node in ast.walk(function)
        if isinstance(node, ast.Constant) and isinstance(node.value, float) and node.value
        if not 1e-3 < node.value < 1e3
    ]
    assert bare == []


@pytest.mark.slow
def test_the_library_changes_no_global_jax_setting(start_process):
    script = """
import jax
before = dict(jax.config.values)
import jaxport as jp
jp.solve(jp.Problem(jp.samples.market(30), jp.Constraints(max_assets=5)), points=3)
assert dict(jax.config.values) == before and jax.numpy.zeros(1).dtype == "float32"
"""
    finish(start_process("-c", script))
