"""What is fitted again after a change, and that the tables always equal a fresh run's."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from support import assert_same_tables, monthly_frame

import tsbench
from tsbench import Experiment, MovingWindow, RollingWindow
from tsbench.models import SARIMA, SES, Drift, Naive, SeasonalNaive, Theta

MODELS = {"naive": Naive(), "Theta": Theta()}
ROLLING = RollingWindow(3, initial=50)  # of 60 points: origins 50 to 57


@pytest.fixture
def run(tmp_path):
    def run(data, models=MODELS, scheme=ROLLING, **settings):
        experiment = Experiment(data, models, {"scheme": scheme}, name="study", **settings)
        result = tsbench.run(experiment, workers=0, out=tmp_path)
        if result.fits["reused"].any():
            fresh = tsbench.run(experiment, workers=0, out=tmp_path / "fresh", fresh=True)
            assert not fresh.fits["reused"].any()
            assert_same_tables(result, fresh)
        return result

    return run


def fitted(run, column="n_train"):
    return sorted(run.fits.loc[~run.fits["reused"], column])


def test_same_experiment_fits_nothing(run):
    assert len(fitted(run(monthly_frame(2)))) == 32
    assert fitted(run(monthly_frame(2))) == []


@pytest.mark.parametrize("refit", [1, 3, False])
def test_appended_month_fits_only_the_new_origin(run, refit):
    scheme = RollingWindow(3, initial=50, refit=refit)
    run(monthly_frame(2, 60), scheme=scheme)
    assert fitted(run(monthly_frame(2, 61), scheme=scheme)) == [58] * 4


def test_added_model_or_series_is_fitted_alone(run):
    run(monthly_frame(2))
    assert fitted(run(monthly_frame(3)), "unique_id") == ["s002"] * 16
    assert fitted(run(monthly_frame(3), {"drift": Drift(), **MODELS}), "model") == ["drift"] * 24


def test_edited_parameter_refits_its_model_and_a_new_name_nothing(run):
    run(monthly_frame(1), {"a": SES(alpha=0.3), "b": SES(alpha=0.4)})
    second = run(monthly_frame(1), {"renamed": SES(alpha=0.3), "b": SES(alpha=0.5)})
    assert fitted(second, "model") == ["b"] * 8


@pytest.mark.parametrize(
    ("scheme", "row", "cutoffs"),
    [
        (ROLLING, 54, [54, 55, 56]),
        (ROLLING, 59, []),
        (MovingWindow(24, 3, initial=50), 27, [49, 50]),
        (MovingWindow(24, 3, initial=50, refit=4), 27, [49, 50, 51, 52]),
    ],
)
def test_revised_value_refits_the_folds_that_saw_it(run, scheme, row, cutoffs):
    frame = monthly_frame(2)
    run(frame, {"Theta": Theta()}, scheme)
    frame.loc[row, "y"] += 1
    assert fitted(run(frame, {"Theta": Theta()}, scheme), "cutoff") == list(frame["ds"][cutoffs])


def test_other_refit_keeps_only_folds_with_the_same_estimate(run):
    run(monthly_frame(1), {"Theta": Theta()}, RollingWindow(3, initial=50, refit=2))
    second = run(monthly_frame(1), {"Theta": Theta()}, RollingWindow(3, initial=50, refit=4))
    assert fitted(second) == [52, 53, 56, 57]


@pytest.mark.parametrize(("role", "lengths"), [("known", [55, 56, 57]), ("observed", [])])
def test_revised_future_of_a_regressor_refits_only_where_it_is_known(run, role, lengths):
    frame = monthly_frame(1).assign(x=np.random.default_rng(0).normal(size=60))
    models = {"naive": Naive(), "ARX": SARIMA((1, 1, 0), regressors=["x"])}
    run(tsbench.read(frame, **{role: ["x"]}), models)
    frame.loc[57, "x"] += 1
    assert fitted(run(tsbench.read(frame, **{role: ["x"]}), models)) == lengths


@pytest.mark.parametrize("setting", [{"period": 6}, {"levels": (90,)}, {"seed": 1}])
def test_changed_setting_refits_everything(run, setting):
    run(monthly_frame(1))
    assert len(fitted(run(monthly_frame(1), **setting))) == 16


def test_diagnostics_switched_on_refit_only_the_last_fold(run):
    run(monthly_frame(1), diagnostics=False)
    assert fitted(run(monthly_frame(1))) == [57, 57]
    assert fitted(run(monthly_frame(1), diagnostics=False)) == []


def test_run_stands_alone_when_the_one_it_reused_is_deleted(run):
    first, second = run(monthly_frame(2)), run(monthly_frame(2))
    shutil.rmtree(first.path)
    assert_same_tables(tsbench.load(second.path), second)
    assert fitted(run(monthly_frame(2))) == []


@pytest.mark.parametrize("table", ["fits", "forecasts"])
def test_damaged_part_is_fitted_again(run, table):
    first = run(monthly_frame(2))
    for part in Path(first.path, table).iterdir():
        part.write_bytes(part.read_bytes()[:100])
    assert len(fitted(run(monthly_frame(2)))) == 32


def test_failure_is_reused_unless_it_is_the_machines(run):
    def starved(y, horizon, period):
        raise MemoryError

    models = {"short": SeasonalNaive(), "wrong": lambda y, horizon, period: y, "starved": starved}
    first = run(monthly_frame(1), models, period=58, timeout=60)  # which has the models watched
    assert set(first.fits["status"]) == {"failed"}
    assert fitted(run(monthly_frame(1), models, period=58, timeout=60), "model") == ["starved"] * 8
