"""A fixed share of the generated experiments. `make generated` runs any others."""

import ast
from pathlib import Path

import pandas as pd
import pytest

import tsbench
from generated.case import Case
from generated.checking import check, two_workers
from generated.dice import Dice
from generated.experiments import draw_case
from generated.models import WITNESSES
from generated.own_code import fails_at_some_origins
from generated.panels import draw_values
from generated.properties import ALWAYS, IN_TURN, names_for
from generated.trial import Trial
from tsbench.models import Drift, Naive2

ROUNDS = 3  # each property that takes turns gets this many seeds; `make quick` runs the first round


@pytest.fixture(scope="module")
def trial_of(tmp_path_factory):
    """Keep the latest seed's trial, so that its properties share one run."""
    latest = {}

    def get(seed):
        if seed not in latest:
            latest.clear()
            latest[seed] = Trial(draw_case(seed), tmp_path_factory.mktemp(f"seed-{seed}"))
        return latest[seed]

    return get


@pytest.mark.parametrize(
    ("seed", "name"),
    [
        pytest.param(seed, name, marks=[pytest.mark.slow] if seed >= len(IN_TURN) else [])
        for seed in range(ROUNDS * len(IN_TURN))
        for name in names_for(seed)
    ],
)
def test_the_property_holds(seed, name, trial_of):
    check(trial_of(seed), seed, name)


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with two_workers(tmp_path_factory.mktemp("cluster")) as connected:
        yield connected


@pytest.mark.cluster
@pytest.mark.parametrize("seed", [5, 9, 18])
def test_workers_give_what_one_process_does(seed, trial_of, client):
    check(trial_of(seed), seed, "workers", client)


def test_a_competition_equals_the_reference(tmp_path):
    """Only a competition's file has an official split, and none of its series counts as short."""
    dice, lengths = Dice(0, "competition"), {"a": 40, "b": 33, "c": 9}
    values = {name: draw_values(dice, "seasonal", n, 1) for name, n in lengths.items()}
    lines = ["@attribute series_name string", "@horizon 4", "@data"]
    lines += [f"{name}:{','.join(map(str, y))}" for name, y in values.items()]
    (tmp_path / "contest.tsf").write_text("\n".join(lines))
    frames = (
        pd.DataFrame({"unique_id": name, "ds": range(1, len(y) + 1), "y": y})
        for name, y in values.items()
    )
    case = Case(
        frame=pd.concat(frames, ignore_index=True),
        calendar=pd.Index(range(1, 50)),
        period=1,
        default_horizon=6,
        id=["unique_id"],
        traits={name: f"{n} points" for name, n in lengths.items()},
        schemes={"official": {"kind": "OfficialSplit", "test": 4}},
        models={"plain": Naive2(), "drift": Drift(), "failing": fails_at_some_origins, **WITNESSES},
        baseline="plain",
        naive2="plain",
        metric="owa",
    )
    trial = Trial(case, tmp_path, source=tsbench.read(tmp_path / "contest.tsf"))
    for each in ALWAYS:
        each(trial, dice)
    assert len(trial.plans["official"].steps) == 12


def test_the_reference_imports_nothing_from_tsbench():
    imported = set()
    for file in Path(__file__).with_name("reference").glob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module)
    others = {name for name in imported if not name.startswith("generated.reference.")}
    assert others == {"fractions", "inspect", "math", "numpy", "pandas"}


def test_a_seed_always_gives_the_same_experiment():
    one, other = draw_case(3), draw_case(3)
    assert str(one) == str(other) != str(draw_case(4))
    pd.testing.assert_frame_equal(one.frame, other.frame)
