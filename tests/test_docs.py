"""The manual's code runs and prints what it shows, and its reference and links are complete."""

import doctest
import importlib
import inspect
import os
import pkgutil
import re
import shutil
from pathlib import Path

import pytest

import tobitkit as tk

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
API = (ROOT / "docs" / "api.md").read_text()
# A block of code, and the block of its output if one follows at once.
EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```text\n(.*?)```)?", re.S)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text())], ids=lambda p: p.name
)
def test_a_pages_code_prints_what_it_shows(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in re.findall(r'read_csv\("(nhanes.csv)"\)', page.read_text()):
        if "TOBITKIT_REFERENCE" not in os.environ:
            pytest.skip(f"{name} is not bundled")
        shutil.copy(Path(os.environ["TOBITKIT_REFERENCE"], "data", name), name)
    names = {}
    for code, shown in EXAMPLE.findall(page.read_text()):
        exec(code, names)
        printed = capsys.readouterr().out
        assert printed.split() == shown.split()


def test_the_readmes_first_command(capsys):
    exec(re.search(r"python -c '(.*)'", PAGES[0].read_text())[1])
    printed = capsys.readouterr().out
    assert all(text in printed for text in ("-3819.09", "5.6270", "Bootstrap p-value"))


def test_the_docstrings_examples():
    names = [module.name for module in pkgutil.walk_packages(tk.__path__, "tobitkit.")]
    results = [doctest.testmod(importlib.import_module(name)) for name in ["tobitkit", *names]]
    assert sum(result.attempted for result in results) > 0
    assert sum(result.failed for result in results) == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]
    assert page == PAGES[0] or f"(docs/{page.name})" in PAGES[0].read_text()


def test_the_reference_lists_every_public_name():
    classes = [tk.Fit, tk.TestResult, tk.Diagnosis, tk.Study, tk.Comparison, tk.designs.Design]
    names = {*tk.__all__, *tk.designs.__all__, *tk.datasets.__all__}
    names.update(*([*dir(kind), *inspect.get_annotations(kind)] for kind in classes))
    missing = [n for n in names if not n.startswith("_") and not re.search(rf"[`.]{n}\b", API)]
    assert missing == []


@pytest.mark.parametrize(("name", "arguments"), re.findall(r"^(tk\.[\w.]+)\((.*)\)$", API, re.M))
def test_the_references_signatures(name, arguments):
    def parameters(function):
        found = inspect.signature(function).parameters.values()
        return [(parameter.name, parameter.kind, parameter.default) for parameter in found]

    inference = " ".join(re.search(r"`(cov_type=None.*?)`", API, re.S)[1].split())
    listed = eval(f"lambda {arguments.replace('**inference', inference)}: None")
    assert parameters(eval(name)) == parameters(listed)
