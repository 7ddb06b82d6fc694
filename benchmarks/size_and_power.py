"""How often the tests name a winner among equal models, and how often they find a better one.

Prints the table in docs/accuracy.md: `python benchmarks/size_and_power.py [trials]`.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np

from tsbench.evaluation.significance import methods
from tsbench.evaluation.significance.bootstrap import BootstrapTests
from tsbench.evaluation.significance.samples import Sample
from tsbench.evaluation.significance.shocks import Moments, SharedShocks, standardised_changes

HISTORY, HORIZON, PERIOD = 60, 6, 12
# A case makes the tests for this many models. With `is_better`, the first is truly the best.
Case = Callable[[np.random.Generator, int, bool], BootstrapTests]


def tests_of(sample: Sample, **more: object) -> BootstrapTests:
    order = np.argsort(sample.losses.mean(axis=1), kind="stable")
    return BootstrapTests(sample, order, True, 0, **more)  # type: ignore[arg-type]


def panel(
    n_series: int,
    correlation: float,
    origins: int,
    rng: np.random.Generator,
    k: int,
    is_better: bool,
    *,
    sectors: int = 1,
    opposed: bool = False,
) -> BootstrapTests:
    """Random walks whose steps share a part, and naive forecasts tilted by 0.2 a step.

    Two equal models tilt up and down throughout. Each further one does so on its own random share
    of the series. The better model does not tilt. Each of the `sectors` shares a part of its own.
    With `opposed`, every second series is negated, and its forecasts with it.
    """
    length = HISTORY + origins * HORIZON
    steps = np.sqrt(1 - correlation) * rng.normal(size=(n_series, length))
    steps += (
        np.sqrt(correlation)
        * rng.normal(size=(sectors, length))[np.arange(n_series) // 2 % sectors]
    )
    moves = steps[:, HISTORY:].reshape(n_series, origins, HORIZON).cumsum(axis=-1)
    signs = np.where(rng.random((k, n_series)) < np.linspace(1, 0, k)[:, None], 1.0, -1.0)
    signs[0] *= not is_better
    tilts = 0.2 * signs[..., None, None] * np.arange(1, HORIZON + 1)
    losses = ((tilts - moves) ** 2).mean(axis=-1)
    starts = length * np.arange(n_series)
    walks = steps.cumsum(axis=1) * (-1 if opposed else 1) ** np.arange(n_series)[:, None]
    rows, ages, changes = standardised_changes(walks.ravel(), starts, starts * 0 + 1)
    return tests_of(
        Sample(losses.mean(axis=2), "series"),
        shocks=SharedShocks.of(Moments.of(rows // length, -ages, changes)),
        origins=Sample(losses.mean(axis=1), "origins"),
    )


def overlapping(
    origins: int, horizon: int, rng: np.random.Generator, k: int, is_better: bool
) -> BootstrapTests:
    """Each model errs by a random walk of its own; the better one's steps are 30% smaller."""
    walks = rng.normal(size=(k, origins + horizon)).cumsum(axis=1)
    walks[0] *= 0.7 if is_better else 1
    paths = np.lib.stride_tricks.sliding_window_view(walks, horizon + 1, axis=1)
    return tests_of(Sample(((paths[..., 1:] - paths[..., :1]) ** 2).mean(-1), "origins", horizon))


def persistent(origins: int, rng: np.random.Generator, k: int, is_better: bool) -> BootstrapTests:
    """Each model's one-step errors are AR(1) at 0.8; the better one's are half as large."""
    errors = rng.normal(size=(k, origins))
    errors[:, 0] /= 0.6
    for t in range(1, origins):
        errors[:, t] += 0.8 * errors[:, t - 1]
    errors[0] *= 0.5 if is_better else 1
    return tests_of(Sample(errors**2, "origins"))


def seasonal(origins: int, rng: np.random.Generator, k: int, is_better: bool) -> BootstrapTests:
    """The naive against seasonal naives, one step ahead, on a random walk with a season.

    The season makes them equally good, or the naive's errors half as large. Each seasonal naive
    after the first has a walk of its own.
    """
    walks = rng.normal(size=(k - 1, origins + PERIOD)).cumsum(axis=1)
    variance = PERIOD / 4 if is_better else PERIOD
    phase = 2 * np.pi * (np.arange(origins) / PERIOD + rng.random())
    naive = np.diff(walks[0])[-origins:] + np.sqrt(2 * (variance - 1)) * np.cos(phase)
    errors = np.vstack([naive, walks[:, PERIOD:] - walks[:, :-PERIOD]])
    return tests_of(Sample(errors**2, "origins"))


CASES: dict[str, Case] = {
    **{
        f"{n} series, correlation {r}, {origins} origin{'s' * (origins > 1)}": partial(
            panel, n, r, origins
        )
        for n, r, origins in [
            *((50, r, origins) for r in (0, 0.3, 0.7) for origins in (1, 3, 12)),
            (200, 0.05, 3),
        ]
    },
    **{
        f"50 series, half opposed, correlation {r}, {sectors} factor{'s' * (sectors > 1)}": partial(
            panel, 50, r, 3, sectors=sectors, opposed=True
        )
        for r, sectors in [(0.3, 1), (0.7, 1), (0.5, 5)]
    },
    **{
        f"1 series, horizon {horizon}, {origins} origins": partial(overlapping, origins, horizon)
        for origins, horizon in [(12, 1), (120, 1), (30, 4), (120, 12)]
    },
    **{f"1 series, AR(1) errors, {n} origins": partial(persistent, n) for n in (36, 120)},
    **{f"1 series, seasonal naive, {n} origins": partial(seasonal, n) for n in (36, 120)},
}


def rates(case: Case, k: int, is_better: bool, trials: int) -> np.ndarray:
    """Percent of trials in which one model is left alone in the set, and in which any is ruled out.

    Then the first of these for the tested dates alone. With `is_better`, only it may be the winner.
    """
    rng, found = np.random.default_rng([k, is_better]), []
    for _ in range(trials):
        each = case(rng, k, is_better)
        is_right = each.eligible[0] == 0 or not is_better
        out = each.p_values < methods.ALPHA
        out_here = each.these_dates.confidence_set(each.eligible) < methods.ALPHA
        found.append(
            [is_right and out.sum() == k - 1, out.any(), is_right and out_here.sum() == k - 1]
        )
    return np.asarray(100 * np.mean(found, axis=0))


def main(trials: int, only: str = "") -> None:
    methods.REPLICATIONS = 400
    print("| Case | False winner, of 2 | As if independent | False winner, of 6 ", end="")
    print("| Any of 6 ruled out | Power, of 2 | As if independent | Power, of 6 |")
    print("|---" * 8 + "|")
    for name, case in CASES.items():
        if only in name:
            two, six, found_two, found_six = (
                rates(case, k, is_better, trials // (1 + is_better))
                for is_better in (False, True)
                for k in (2, 6)
            )
            cells = (two[0], two[2], six[0], six[1], found_two[0], found_two[2], found_six[0])
            print(f"| {name} | {' | '.join(f'{cell:.0f}' for cell in cells)} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 600, *sys.argv[2:3])
