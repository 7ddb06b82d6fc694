"""The examples in the docstrings and the manual run as written."""

import doctest
import importlib
import pkgutil
import re

import pandas as pd
import pytest
from support import PUBLIC_MODULES, ROOT, tsbench_command

import tsbench

MODULES = [
    each.name
    for each in pkgutil.walk_packages(tsbench.__path__, "tsbench.")
    if not each.name.endswith("__main__")
]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"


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
    "page",
    [page for page in PAGES if blocks_in(page) and page != TUTORIAL],
    ids=lambda page: page.name,
)
def test_the_manuals_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace, experiments = {"__name__": "__main__"}, []
    for block in blocks_in(page):
        exec(compile(block, page.name, "exec"), namespace)
        defined = namespace.get("experiment")
        if defined is not None and all(defined is not each for each in experiments):
            experiments.append(defined)
    assert set(namespace) > {"__name__", "__builtins__"}
    for experiment in experiments:
        tsbench.run(experiment, workers=0)
    for manifest in tmp_path.glob("results/*/*/manifest.json"):  # the page's own runs too
        fits = pd.read_parquet(manifest.with_name("fits"))
        assert fits.loc[fits["status"] != "ok", ["model", "message"]].to_numpy().tolist() == []


def test_the_tutorial_leads_from_a_file_to_a_report_and_forecasts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for kind, block in re.findall(r"^```(\w+)\n(.*?)^```", TUTORIAL.read_text(), re.S | re.M):
        if kind == "python":
            exec(block, namespace)
        for line in block.splitlines() if kind == "sh" else ():
            result = tsbench_command(*line.split()[1:], cwd=tmp_path)
            assert result.returncode == 0, result.stderr
    future = namespace["future"]
    assert future.groupby("ds").size().to_dict() == {f"2025-0{i}-01": 4 for i in (7, 8, 9)}
    assert (future["q_90"] > future["yhat"]).all()
    assert "Since the last run" in (tmp_path / "reports/sales.html").read_text()
    assert tsbench.load("results/sales").fits.query("scheme == 'rolling'")["reused"].mean() > 0.9
    assert "AutoEnsemble()" in (tmp_path / "mine.py").read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_between_pages_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
