"""The package is laid out as docs/architecture.md says."""

import ast
import re
from functools import cache

from tests.runs import ROOT

PACKAGE = ROOT / "gflflow"
LAYERS = re.findall(r"^\| `gflflow/(\w+)/`", (ROOT / "docs/architecture.md").read_text(), re.M)


@cache
def imports(path):
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            names += [f"{node.module}.{alias.name}" for alias in node.names]
    return names


def test_every_package_is_on_the_page():
    assert sorted(LAYERS) == sorted(path.parent.name for path in PACKAGE.glob("*/__init__.py"))


def test_imports_go_from_top_to_bottom():
    upward = [
        (str(path.relative_to(ROOT)), name)
        for depth, layer in enumerate(LAYERS)
        for path in (PACKAGE / layer).rglob("*.py")
        for name in imports(path)
        if name.startswith(tuple(f"gflflow.{above}." for above in LAYERS[:depth]))
    ]
    assert upward == []


def test_only_the_cluster_package_knows_dask():
    users = {
        path.relative_to(PACKAGE).parts[0]
        for path in PACKAGE.rglob("*.py")
        if any(name.startswith(("dask", "distributed")) for name in imports(path))
    }
    assert users == {"cluster"}
