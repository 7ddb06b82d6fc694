"""The examples in the docstrings and the manual run as written."""

import doctest
import importlib
import pkgutil
import re

import pytest
from support import PUBLIC_MODULES, ROOT

import tsbench

MODULES = [
    each.name
    for each in pkgutil.walk_packages(tsbench.__path__, "tsbench.")
    if not each.name.endswith("__main__")
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples_in(name):
    return [
        test
        for test in doctest.DocTestFinder().find(importlib.import_module(name))
        if test.examples
    ]


def test_docstring_examples_hold(tmp_path, monkeypatch):
    runner = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS)
    for test in (test for name in MODULES for test in examples_in(name)):
        (tmp_path / test.name).mkdir()
        monkeypatch.chdir(tmp_path / test.name)
        runner.run(test)
    assert runner.failures == 0
    assert runner.tries > 100


@pytest.mark.parametrize("module", PUBLIC_MODULES)
def test_every_public_class_and_function_has_an_example(module):
    module = importlib.import_module(module)
    named = {name: getattr(module, name) for name in module.__all__}
    assert [
        name
        for name, value in named.items()
        if callable(value) and ">>>" not in (value.__doc__ or "")
    ] == []


def blocks_in(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks_in(page)], ids=lambda page: page.name
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks_in(page):
        exec(compile(block, page.name, "exec"), namespace)
    assert len(namespace) > 2
    if "experiment" in namespace:
        assert (tsbench.run(namespace["experiment"], workers=0).fits["status"] == "ok").any()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
