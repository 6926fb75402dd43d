"""The rules of docs/architecture.md: imports run one way, and a model answers for itself."""

import ast
import graphlib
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


def module_name(file):
    return ".".join(file.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


TREES = {
    module_name(file): ast.parse(file.read_text(encoding="utf-8"))
    for file in [*PACKAGE.rglob("*.py"), PACKAGE / "_core.pyi"]
}


def nodes(module, kind):
    return [node for node in ast.walk(TREES[module]) if isinstance(node, kind)]


def imported(module):
    """The package's modules that one names anywhere: at the top, in a function, or for typing."""
    for node in nodes(module, ast.ImportFrom):
        if node.level:
            base = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                inner = ".".join([*base, alias.name])
                yield inner if inner in TREES else ".".join(base) or "__init__"


IMPORTS = {module: set(imported(module)) for module in TREES}


def test_python_modules_use_only_lower_layers():
    rank = layers("python/tobitkit/")
    uses = {(a.split(".")[0], b.split(".")[0]) for a in IMPORTS for b in IMPORTS[a]}
    assert ("_fit", "_tests") in uses
    assert [(user, used) for user, used in uses if rank[used] > rank[user]] == []


def test_there_is_no_import_circle():
    order = list(graphlib.TopologicalSorter(IMPORTS).static_order())
    assert order.index("_tests.result") < order.index("_fit") < order.index("_models.tobit")


def test_no_module_reads_private_fields_but_those_of_its_own_classes():
    # NamedTuple's own method, and what the standard library and pandas offer in no other way.
    allowed = {"_replace", "_getframe", "_iter_column_arrays"}
    reads = []
    for module in TREES:
        attributes = nodes(module, ast.Attribute)
        own = {node.attr for node in attributes if ast.unparse(node.value) in ("self", "cls")}
        own |= {node.name for node in nodes(module, ast.FunctionDef)}
        own |= {ast.unparse(node.target) for node in nodes(module, ast.AnnAssign)}
        reads += [
            f"{module}: {ast.unparse(node)}"
            for node in attributes
            if re.fullmatch(r"_\w*[^_]", node.attr) and node.attr not in own | allowed
        ]
    assert reads == []


def is_question(node):
    if isinstance(node, ast.Call):
        return ast.unparse(node.func) == "isinstance"
    # A remedy, which may have a model's name, is looked up as `"clad" in remedies`.
    return not (isinstance(node.left, ast.Constant) and isinstance(node.ops[0], ast.In))


def test_only_a_models_own_file_asks_which_model_it_has():
    files = [module for module in TREES if module.startswith("_models.")]
    names = {module.removeprefix("_models.") for module in files}
    classes = {node.name for module in files for node in nodes(module, ast.ClassDef)}
    assert {"tobit", "Tobit"} <= names | classes
    # `holden` has an option whose values are models' names.
    others = TREES.keys() - {*files, "designs"}
    questions = [
        f"{module}: {ast.unparse(node)}"
        for module in others
        for node in nodes(module, ast.Compare | ast.Call)
        if is_question(node)
        for part in ast.walk(node)
        if getattr(part, "id", None) in classes
        or (isinstance(part, ast.Constant) and part.value in names)
    ]
    assert questions == []


@pytest.mark.parametrize("folder", sorted(p.name for p in CORE.iterdir() if p.is_dir()))
def test_rust_folders_use_only_lower_layers(folder):
    rank = layers("rust/core/src/")
    text = "".join(file.read_text() for file in (CORE / folder).rglob("*.rs"))
    assert max(rank[name] for name in re.findall(r"crate::([a-z_]+)::", text)) <= rank[folder]
