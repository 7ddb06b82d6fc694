"""Running a case, and comparing tables."""

import tempfile
import warnings
from functools import cached_property

import numpy as np
import pandas as pd

import tsbench
from generated.reference.folds import Plan
from generated.reference.leaderboard import Leaderboard
from generated.reference.losses import Losses
from generated.reference.series import Panel

FIT = ["scheme", "model", "unique_id", "cutoff"]
ROW = [*FIT, "step"]


def scheme_of(description):
    arguments = dict(description)
    kind = arguments.pop("kind")
    return (
        tsbench.OfficialSplit() if kind == "OfficialSplit" else getattr(tsbench, kind)(**arguments)
    )


def roles_of(case):
    return {name: getattr(case, name) for name in ("known", "observed", "static", "holidays")}


def experiment_of(case, source=None):
    """`source` stands in for the case's frame: a path, or data that has been read."""
    data = case.frame if source is None else source
    if not hasattr(data, "description"):
        data = tsbench.read(data, id=case.id, time="ds", value="y", **roles_of(case))
    settings = ("levels", "quantiles", "metric", "baseline", "hierarchy", "weights", "seed")
    return tsbench.Experiment(
        data,
        case.models,
        {name: scheme_of(scheme) for name, scheme in case.schemes.items()},
        name="generated",
        metrics=case.losses,
        **{name: getattr(case, name) for name in settings},
    )


class Trial:
    """A case, with its run and the reference's view of it. Each is made when first used."""

    def __init__(self, case, folder, *, source=None, out=None, client=None):
        self.case, self.folder, self.source, self.client = case, folder, source, client
        self.out = out or self.new_folder()

    def new_folder(self):
        return tempfile.mkdtemp(dir=self.folder)

    def of(self, case, **options):
        """Return the trial of another case."""
        return Trial(case, self.folder, **options)

    @cached_property
    def run(self):
        place = {"workers": 0} if self.client is None else {"client": self.client}
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "the series end at different times")
            return tsbench.run(experiment_of(self.case, self.source), out=self.out, **place)

    @cached_property
    def forecasts(self):
        return self.in_places(self.run.forecasts)

    @cached_property
    def fits(self):
        return self.in_places(self.run.fits)

    def in_places(self, table):
        """Give a stored table the reference's times: `t`, and -1 for none."""
        times = [name for name in ("ds", "cutoff", "estimated_at") if name in table]
        places = {name: self.case.calendar.get_indexer(table[name]) for name in times}
        labels = {name: table[name].astype(object) for name in FIT[:3] if name in table}
        return table.assign(**places, **labels).rename(columns={"ds": "t"})

    @cached_property
    def panel(self):
        return Panel(self.case)

    @cached_property
    def plans(self):
        return {name: Plan(self.panel, scheme) for name, scheme in self.case.schemes.items()}

    @cached_property
    def boards(self):
        return self.boards_of(self.case.models, self.forecasts, self.fits)

    def boards_of(self, models, forecasts, fits):
        return {
            name: Leaderboard(
                Losses(plan, models, forecasts[forecasts.scheme == name], fits[fits.scheme == name])
            )
            for name, plan in self.plans.items()
        }


def assert_equal(what, got, expected, keys=None, rtol=0.0, atol=0.0):
    """`got` has the rows of `expected`, by `keys` or the index, and the same in its columns."""
    if keys:
        got, expected = (table.set_index(keys) for table in (got, expected))
    assert got.index.is_unique, (
        f"{what}: doubled rows {list(got.index[got.index.duplicated()][:3])}"
    )
    extra, absent = set(got.index) - set(expected.index), set(expected.index) - set(got.index)
    assert not extra | absent, f"{what}: extra {sorted(extra)[:3]}, absent {sorted(absent)[:3]}"
    got, wrong = got.reindex(expected.index), {}
    for name in expected:
        if pd.api.types.is_numeric_dtype(expected[name]):
            pair = [table[name].to_numpy(float, na_value=np.nan) for table in (got, expected)]
            is_same = np.isclose(*pair, rtol=rtol, atol=atol, equal_nan=True)
        else:
            pair = [table[name].astype(object).to_numpy(na_value=None) for table in (got, expected)]
            is_same = (pair[0] == pair[1]) | (pd.isna(pair[0]) & pd.isna(pair[1]))
        if not is_same.all():
            first = np.argmin(is_same)
            wrong[name] = (
                f"{name} in {np.sum(~is_same)} of {len(is_same)} rows; at {expected.index[first]} "
                f"it is {pair[0][first]}, not {pair[1][first]}"
            )
    assert not wrong, f"{what}: " + "\n  ".join(wrong.values())


def assert_same_runs(got, expected):
    """Two runs are equal to the last bit, but for their timings and what they reused."""
    unstable = ["seconds", "reused", "content_key"]
    for name in ("series", "forecasts", "fits", "decisions", "scores", "diagnostics", "residuals"):
        tables = [
            getattr(run, name).drop(columns=unstable, errors="ignore") for run in (got, expected)
        ]
        assert len(tables[0]) == len(tables[1]), f"{name}: {[len(it) for it in tables]} rows"
        labels = tables[1].reindex(columns=FIT).astype(str).to_numpy().tolist()
        index = pd.Index([f"{row}: {', '.join(map(str, it))}" for row, it in enumerate(labels)])
        assert_equal(name, *(table.set_axis(index) for table in tables))
    boards = [run.leaderboard().drop(columns="seconds") for run in (got, expected)]
    assert_equal("leaderboard", *boards, ["scheme", "model"], rtol=1e-12, atol=1e-12)
