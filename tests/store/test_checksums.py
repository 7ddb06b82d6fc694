"""A damaged or incomplete run names the file at fault, and gives nothing of it to a later run."""

import shutil
from pathlib import Path

import pytest
from support import assert_same_tables, monthly_frame

import tsbench
from tsbench import Experiment, InputError, RollingWindow
from tsbench.models import AutoETS, Calibrated, Drift

TABLES = ("series", "fits", "forecasts", "decisions", "scores", "diagnostics", "residuals")


def flip_a_bit(file):
    content = bytearray(file.read_bytes())
    content[len(content) // 3] ^= 1
    file.write_bytes(content)


def truncate(file):
    file.write_bytes(file.read_bytes()[:-20])


HARMS = (flip_a_bit, truncate, Path.unlink)


def backtest(out):
    models = {"ETS": AutoETS(), "calibrated": Calibrated(Drift())}
    schemes = {"rolling": RollingWindow(3, windows=2)}
    return tsbench.run(Experiment(monthly_frame(2), models, schemes, name="s"), workers=0, out=out)


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    return backtest(tmp_path_factory.mktemp("sound"))


@pytest.fixture
def folder(sound, tmp_path):
    return shutil.copytree(sound.path, tmp_path / "s" / Path(sound.path).name)


@pytest.mark.parametrize("harm", HARMS)
@pytest.mark.parametrize("table", TABLES)
def test_a_harmed_part_is_named_and_not_reused(table, harm, folder, sound, tmp_path):
    part = min((folder / table).iterdir())
    harm(part)
    with pytest.raises(InputError, match=f"{table}/{part.name}"):
        getattr(tsbench.load(folder), table)
    assert_same_tables(backtest(tmp_path), sound)


@pytest.mark.parametrize("harm", HARMS)
def test_a_harmed_list_of_checksums_is_named(harm, folder, sound, tmp_path):
    harm(folder / "_checksums.json")
    with pytest.raises(InputError, match=r"_checksums\.json"):
        tsbench.load(folder).leaderboard()
    assert_same_tables(backtest(tmp_path), sound)


@pytest.mark.parametrize("harm", HARMS)
def test_a_harmed_index_changes_no_result(harm, folder, sound, tmp_path):
    harm(folder / "_index.parquet")
    assert_same_tables(backtest(tmp_path), sound)


def test_a_stray_part_is_not_counted(folder, sound):
    for table in TABLES:
        part = min((folder / table).iterdir())
        shutil.copy(part, part.with_name("part-99999-000000000-00000.parquet"))
    assert_same_tables(tsbench.load(folder), sound)


def test_a_sound_run_is_reused_whole(folder, tmp_path):
    assert backtest(tmp_path).fits["reused"].all()
