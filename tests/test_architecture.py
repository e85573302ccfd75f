import ast

from support import ROOT, finish

LAYERS = [
    "cli",
    "studies",
    "frontier",
    "solver",
    "problem",
    "market",
    "tables",
    "evolution",
    "algorithms",
    "kernels",
    "runtime",
    "checks",
    "errors",
]


def imported_layers(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        for name in names:
            parts = (f"{node.module}.{name}" if isinstance(node, ast.ImportFrom) else name).split(".")
            if parts[0] == "jaxport" and len(parts) > 1:
                yield parts[1]


def test_imports_point_down_the_layers():
    paths = [(depth, path) for depth, layer in enumerate(LAYERS) for path in (ROOT / "jaxport" / layer).rglob("*.py")]
    upward = [
        (path.name, layer) for depth, path in paths for layer in imported_layers(path) if layer not in LAYERS[depth:]
    ]
    assert len(paths) > 50 and upward == []


def test_the_library_changes_no_global_jax_setting(start_process):
    script = """
import jax
before = dict(jax.config.values)
import jaxport as jp
jp.solve(jp.Problem(jp.samples.market(30), jp.Constraints(max_assets=5)), points=3)
assert dict(jax.config.values) == before and jax.numpy.zeros(1).dtype == "float32"
"""
    finish(start_process("-c", script))
