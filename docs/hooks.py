"""The site's two generated pages: the README as its start, and the docstrings as its reference."""

import ast
from pathlib import Path

from mkdocs.structure.files import File

ROOT = Path(__file__).parents[1]


def public_names(module):
    """Read from the source, so that the site builds without the compiled core."""
    path = ROOT / "python" / module.replace(".", "/")
    source = (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_text()
    assignments = (node for node in ast.parse(source).body if isinstance(node, ast.Assign))
    names = next(node.value for node in assignments if ast.unparse(node.targets[0]) == "__all__")
    return [f"{module}.{name}" for name in ast.literal_eval(names) if not name.startswith("_")]


def on_files(files, config):
    modules = ["tobitkit", "tobitkit.designs", "tobitkit.datasets"]
    names = [name for module in modules for name in public_names(module) if name not in modules]
    pages = {
        "index.md": (ROOT / "README.md").read_text().replace("](docs/", "]("),
        "reference.md": "# Reference\n\n" + "".join(f"::: {name}\n\n" for name in names),
    }
    for name, content in pages.items():
        files.append(File.generated(config, name, content=content))
    return files
