"""Users' models, each of which hides one number somewhere. No change of it may go unnoticed."""

import shutil
import textwrap
from pathlib import Path

import pytest
from live_clusters import Processes, finished, latest, other_tsbench, write_study
from support import ROOT

pytestmark = pytest.mark.cluster

IMPORTS = """
import dataclasses, enum, functools, logging, threading
from concurrent.futures import ThreadPoolExecutor
import numba, pandas as pd
import helpers, library, package.inner
from helpers import Smoother, level
HERE = pathlib.Path(__file__).parent
models = {}

def flat(get):
    return lambda y, horizon, period: np.full(horizon, float(get()))
"""
# Each defines `get` or `model`, which gives NUMBER. These are reused until it changes.
TRACKED = {
    "body": "def get(): return NUMBER",
    "global": "VALUE = NUMBER\ndef get(): return VALUE",
    "helper": "def deep(): return NUMBER\ndef get(): return [deep() for _ in 'a'][0]",
    "closure": "get = (lambda value: lambda: value)(NUMBER)",
    "default": "def get(*, value=NUMBER): return value",
    "partial": "get = functools.partial(max, 0, NUMBER)",
    "attribute": "def tagged(): return tagged.value\ntagged.value = NUMBER\nget = tagged",
    "decorator": """
        def plus(value):
            return lambda f: functools.wraps(f)(lambda: f() + value)
        get = plus(NUMBER)(lambda: 0)""",
    "cached": "@functools.cache\ndef kept(): return NUMBER\ndef get(): return kept()",
    "numba": "@numba.njit\ndef quick(): return NUMBER\ndef get(): return quick()",
    "vectorize": "each = np.vectorize(lambda x: NUMBER)\ndef get(): return each(0)",
    "frame": "FRAME = pd.DataFrame({'v': [NUMBER]}, index=['a'])\ndef get(): return FRAME.v['a']",
    "array": "BIG = np.zeros(9999)\nBIG[5000] = NUMBER\ndef get(): return BIG.sum()",
    "set": "WORDS = {'a', 'b', 'c', 'NUMBER', ('d', 'e')}\ndef get(): return 1 + ('2' in WORDS)",
    "enum": "class Kind(enum.Enum): A = NUMBER\ndef get(): return Kind.A.value",
    "class attribute": """
        class Base:
            value = NUMBER
        class Child(Base):
            def fit(self, y): return self
            def forecast(self, horizon): return np.full(horizon, self.value)
        model = Child()""",
    "dataclass": """
        @dataclasses.dataclass
        class Fields:
            value: float = NUMBER
            names: list = dataclasses.field(default_factory=list)
            def fit(self, y): return self
            def forecast(self, horizon): return np.full(horizon, self.value)
        model = Fields()""",
    "class made by a library": """
        Made = dataclasses.make_dataclass("Made", [], namespace={"__call__": lambda _: NUMBER})
        get = Made()""",
    "subclass": """
        class Shifted(Theta):
            def estimate(self, window):
                return Naive().estimate(dataclasses.replace(window, y=np.full(9, NUMBER.0)))
        model = Shifted()""",
    "sibling's function": "get = level",
    "sibling's class": "model = Smoother()",
    "sibling's attribute": "def get(): return helpers.level()",
    "package": "def get(): return package.inner.level()",
    "late sibling": "def get():\n    import late\n    return late.level()",
    "late package": "def get():\n    from late_package import inner\n    return inner.VALUE",
    "library": "def get(): return library.VALUE",
    "late library": "def get():\n    import library\n    return library.VALUE",
    "variable": "def get(): return os.environ['STUDY_VALUE']",
    "late variable": "def get():\n    import settings\n    return settings.VALUE",
    "file read early": "READ = (HERE / 'value.txt').read_text()\ndef get(): return READ",
}
# No key can cover these, so they are always fitted.
UNTRACKED = {
    "file": "def get(): return (HERE / 'value.txt').read_text()",
    "remembered file": """
        @functools.cache
        def load(): return (HERE / 'value.txt').read_text()
        load()
        def get(): return load()""",
    "file remembered by another": "def get(): return 0 + int(load())",
    "file remembered by a class": """
        class Settings:
            kept = None
            @classmethod
            def value(cls):
                cls.kept = cls.kept or (HERE / 'value.txt').read_text()
                return cls.kept
        def get(): return Settings.value()""",
    "class that another has filled": "def get(): return 0 + int(Settings.value())",
    "file that a late import reads": "def get():\n    import reader\n    return reader.VALUE",
    "module that another has run": "def get():\n    from reader import VALUE\n    return VALUE",
    "Python file": "def get(): return (HERE / 'later.py').read_text()[-1]",
    "file in a thread": """
        def get():
            with ThreadPoolExecutor() as pool:
                return pool.submit((HERE / 'value.txt').read_text).result()""",
    "file that Arrow reads": """
        import pyarrow.csv
        def get(): return pyarrow.csv.read_csv(str(HERE / 'value.txt')).column_names[0]""",
    "listing": "def get(): return len(os.listdir(HERE / 'listed'))",
    "computed variable": "def get(): return os.getenv('study_value'.upper())",
    "eval": "def get(): return eval('NUMBER')",
}
# These give 1 throughout, and nothing that changes around them matters.
STEADY = {
    "logger": "log = logging.getLogger('a')\ndef get(): return log.info('fit') or 1",
    "warning": """
        def get():
            import warnings
            warnings.simplefilter('always')
            return warnings.warn('Traceback, which no output may hold') or 1""",
    "lock": "LOCK = threading.Lock()\ndef get():\n    with LOCK: return 1",
    "counter": """
        def get():
            with open(HERE / 'calls.txt', 'a') as file:
                return file.write('.')""",
    "other function of a sibling": "def get(): return helpers.one()",
    "late import of a library": "def get():\n    import jinja2\n    return 1",
    "set that holds its own class": """
        class Node: pass
        Node.all = {Node(), Node(), Node()}
        def get(): return len(Node.all) / 3""",
}
FILES = {
    "helpers.py": """
        import numpy as np
        VALUE = NUMBER
        def level(): return VALUE
        def one(): return 1
        class Smoother:
            def fit(self, y): return self
            def forecast(self, horizon): return np.full(horizon, level())""",
    "package/__init__.py": "VALUE = NUMBER",
    "package/inner.py": "import package\ndef level(): return package.VALUE",
    "late.py": "from later import VALUE\ndef level(): return VALUE",
    "later.py": "VALUE = NUMBER",
    "reader.py": "with open('value.txt') as file: VALUE = file.read()",
    "settings.py": "import os\nVALUE = os.environ['STUDY_VALUE']",
    "late_package/__init__.py": "",
    "late_package/inner.py": "from .other import VALUE",
    "late_package/other.py": "VALUE = NUMBER",
    "value.txt": "NUMBER\n",
    "listed/NUMBER": "",
    # Only what the library requires is upgraded, and neither has its distribution's name.
    "../site-packages/library.py": "from engine import VALUE",
    "../site-packages/the_library-1.dist-info/top_level.txt": "library",
    "../site-packages/the_library-1.dist-info/METADATA": (
        "Name: the-library\nVersion: 1\nRequires-Dist: the-engine>=1"
    ),
    "../site-packages/engine.py": "VALUE = NUMBER",
    "../site-packages/the_engine-1.dist-info/METADATA": "Name: the-engine\nVersion: NUMBER",
}


def write(folder, number, padding):
    code = "\n" * padding + IMPORTS
    for name, case in (TRACKED | UNTRACKED | STEADY).items():
        case = textwrap.dedent(case)
        code += f"{case}\nmodels[{name!r}] = {'model' if 'model =' in case else 'flat(get)'}\n"
    write_study(folder, code.replace("NUMBER", number), n_series=2)
    for name, text in FILES.items():
        path = folder / name.replace("NUMBER", number)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text).replace("NUMBER", number))


def run_study(folder, number, padding, workers):
    write(folder, number, padding)
    settings = {
        "PYTHONHASHSEED": str(padding + 1),
        "PYTHONDONTWRITEBYTECODE": "1",
        "PYTHONPATH": f"{ROOT}:{folder.parent / 'site-packages'}",
        "STUDY_VALUE": number,
    }
    with Processes() as processes:
        finished(processes.tsbench(folder, "--workers", workers, env=settings))
    return latest(folder)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """Three processes: a first run, one with every line moved, and one with the number changed."""
    folder = tmp_path_factory.mktemp("code") / "study"
    return [run_study(folder, number, i, workers=1) for i, number in enumerate("112")]


def outcomes(runs, name):
    """For each run, the values forecast and how many of the eight folds were fitted."""
    fits = runs[0].fits[runs[0].fits["model"] == name]
    assert set(fits["status"]) == {"ok"}, set(fits["message"])
    return [
        (
            set(run.forecasts.loc[run.forecasts["model"] == name, "yhat"]),
            int((~run.fits.loc[run.fits["model"] == name, "reused"]).sum()),
        )
        for run in runs
    ]


@pytest.mark.parametrize("name", TRACKED)
def test_model_is_reused_until_what_it_uses_changes(runs, name):
    assert outcomes(runs, name) == [({1}, 8), ({1}, 0), ({2}, 8)]


@pytest.mark.parametrize("name", UNTRACKED)
def test_model_that_reads_the_outside_is_never_reused(runs, name):
    assert outcomes(runs, name) == [({1}, 8), ({1}, 8), ({2}, 8)]


@pytest.mark.parametrize("name", STEADY)
def test_model_is_reused_when_only_other_code_changes(runs, name):
    assert outcomes(runs, name) == [({1}, 8), ({1}, 0), ({1}, 0)]


def test_reused_fold_never_calls_the_model(runs):
    assert (Path(runs[0].path).parents[2] / "calls.txt").read_text() == "." * 8


def test_users_code_is_always_refitted_where_nothing_watches_it(tmp_path):
    runs = [run_study(tmp_path / "study", number, 0, workers=0) for number in "12"]
    for name in TRACKED | UNTRACKED:
        assert outcomes(runs, name) == [({1}, 8), ({2}, 8)], name
    for name in STEADY:
        assert outcomes(runs, name) == [({1}, 8), ({1}, 8)], name
    assert runs[0].fits["content_key"].isna().all()


def test_change_outside_the_fitting_code_keeps_stored_fits(processes, tmp_path):
    code = """
        import pandas as pd

        def reading(y, horizon, period):
            return np.full(horizon, len(read(pd.Series(y)).y))

        models = {"naive": Naive(), "mine": lambda y, h, period: y[-h:], "reading": reading}"""
    study, newer = write_study(tmp_path / "study", code, n_series=1), tmp_path / "newer"
    shutil.copytree(ROOT / "tsbench", newer / "tsbench")
    for package in ("report", "data", "evaluation", "cli"):
        with (newer / "tsbench" / package / "__init__.py").open("a") as file:
            file.write("# another release\n")
    finished(processes.tsbench(study, "--workers", 1))
    counted = finished(processes.tsbench(study, "--dry-run", env={"PYTHONPATH": str(newer)}))
    assert "8 already stored, 4 to fit" in counted  # the model that calls the reader


def test_upgraded_tsbench_reuses_nothing(processes, tmp_path):
    study = write_study(tmp_path / "study", "models = {'naive': Naive()}")
    newer = other_tsbench(tmp_path / "newer")
    finished(processes.tsbench(study, "--workers", 0))
    same = processes.tsbench(study, "--dry-run")
    other = processes.tsbench(study, "--dry-run", env=newer)
    assert "6 series, 24 folds, 24 fits: 24 already stored, 0 to fit" in finished(same)
    assert "0 already stored, 24 to fit" in finished(other)
