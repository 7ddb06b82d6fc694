"""AutoSARIMA with 2.5% of the values missing, beside the same series whole.

With `--choices`, it also compares every order exactly, to show what the filled search changes.
"""

import os
import sys
import time
from collections.abc import Iterator
from unittest import mock

import numpy as np
import workloads
from real_sets import real_sets
from workloads import Series

from tsbench.analysis import order_search
from tsbench.models import AutoSARIMA

SHARE = 0.025


def samples() -> Iterator[tuple[str, list[Series]]]:
    yield "M3 monthly", workloads.m3_monthly(400)
    yield "weekly CO2", workloads.weekly_co2(20)
    if folder := os.environ.get("TSBENCH_M4"):
        yield "M4 hourly", workloads.m4_hourly(20, folder)
    if os.environ.get("TSBENCH_REAL"):
        nn5, births = real_sets(["nn5", "us_births"])
        rows = [_filled(part.to_numpy()) for _, part in nn5.frame(60).groupby("unique_id")["y"]]
        yield "NN5 daily", [Series(row[:-112], row[-112:-56], 7) for row in rows]
        y, ends = births.frame()["y"].to_numpy(float), range(4000, 7200, 400)
        yield "11 to 19 years of daily births", [Series(y[:at], y[at : at + 30], 7) for at in ends]


def _filled(row: np.ndarray) -> np.ndarray:
    (known,) = np.nonzero(~np.isnan(row))
    return np.interp(np.arange(len(row)), known, row[known])


def with_gaps(series: Series, seed: int) -> Series:
    train = series.train.copy()
    count = max(1, round(SHARE * len(train)))
    train[np.random.default_rng(seed).choice(len(train), count, replace=False)] = np.nan
    return series._replace(train=train)


def measure(sample: list[Series]) -> tuple[float, list[str], float]:
    """CPU seconds a series, the models chosen, and the mean MASE."""
    AutoSARIMA().fit(sample[0].train, sample[0].period).forecast(1)
    began, specs, errors = time.process_time(), [], []
    for train, test, period in sample:
        fitted = AutoSARIMA().fit(train, period)
        specs.append(fitted.spec)
        errors.append(test - fitted.forecast(len(test)).yhat)
    seconds = (time.process_time() - began) / len(sample)
    scales = [np.nanmean(np.abs(y[period:] - y[:-period])) for y, _, period in sample]
    return seconds, specs, float(np.mean(np.abs(errors).mean(axis=1) / scales))


def main() -> None:
    for name, whole in samples():
        gappy = [with_gaps(each, seed) for seed, each in enumerate(whole)]
        (before, _, mase_before), (after, specs, mase) = measure(whole), measure(gappy)
        print(
            f"AutoSARIMA with gaps against none, {name}, {len(whole)} series: "
            f"{after / before:.2f}x ({1000 * after:.1f} ms against {1000 * before:.1f} ms); "
            f"MASE {mase:.3f} against {mase_before:.3f}",
            flush=True,
        )
        if "--choices" in sys.argv:
            with mock.patch.object(order_search, "searches_filled", return_value=False):
                seconds, exact, exact_mase = measure(gappy)
            same = np.mean(np.equal(specs, exact))
            print(
                f"  an exact search takes {seconds / before:.1f}x, chooses the same model for "
                f"{same:.0%}, and has MASE {exact_mase:.3f}"
            )


if __name__ == "__main__":
    main()
