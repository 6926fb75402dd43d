"""Imports run one way, in the order that docs/architecture.md gives."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE, CORE = ROOT / "python" / "tobitkit", ROOT / "rust" / "core" / "src"


def layers(heading):
    """The rank of each name in the first column of one of the page's tables."""
    page = (ROOT / "docs" / "architecture.md").read_text()
    rows = page.partition(f"| `{heading}`")[2].partition("\n\n")[0].splitlines()[2:]
    return {
        name: rank
        for rank, row in enumerate(rows)
        for name in re.findall(r"`(\w+)`", row.split("|")[1])
    }


def imported(file):
    """The package's top-level modules that a file needs at run time."""
    depth, pending = len(file.relative_to(PACKAGE).parts), [ast.parse(file.read_text())]
    while pending:
        node = pending.pop()
        if isinstance(node, ast.ImportFrom) and node.level == depth:
            yield from [node.module.split(".")[0]] if node.module else (a.name for a in node.names)
        elif not (isinstance(node, ast.If) and "TYPE_CHECKING" in ast.unparse(node.test)):
            pending += ast.iter_child_nodes(node)


def test_python_modules_use_only_lower_layers():
    rank = layers("python/tobitkit/")
    uses = {
        (file.relative_to(PACKAGE).parts[0].removesuffix(".py"), name)
        for file in PACKAGE.rglob("*.py")
        if file != PACKAGE / "__init__.py"
        for name in imported(file)
    }
    assert ("_fit", "_post") in uses
    assert [(user, used) for user, used in uses if rank[used] > rank[user]] == []


@pytest.mark.parametrize("folder", sorted(p.name for p in CORE.iterdir() if p.is_dir()))
def test_rust_folders_use_only_lower_layers(folder):
    rank = layers("rust/core/src/")
    text = "".join(file.read_text() for file in (CORE / folder).rglob("*.rs"))
    assert max(rank[name] for name in re.findall(r"crate::([a-z_]+)::", text)) <= rank[folder]
