"""Where each scheme cuts each series, and the scales there: docs/experiments.md, verdict.md."""

import math
from fractions import Fraction

import numpy as np
import pandas as pd

FOLD_COLUMNS = [
    *("unique_id", "cutoff", "estimated_at", "n_train", "gap", "horizon"),
    *("scale", "rms", "floored", "floored_rms", "volume", "n_values", "last_value"),
]


def origins(scheme, first, last, place):
    """Return the cutoffs laid over the times `first` to `last`, and the horizon.

    `place` turns a time into its `t`.
    """
    n, gap = last - first + 1, scheme.get("gap", 0)
    if scheme["kind"] == "Cutoffs":
        return sorted(place(time) for time in scheme["times"]), scheme["horizon"]
    if scheme["kind"] in ("Holdout", "OfficialSplit"):
        test = scheme["test"]
        if isinstance(test, float):
            test = n - math.floor((1 - Fraction(str(test))) * n)
        return [last - test - gap], test

    latest, step = last - gap - scheme["horizon"], scheme["step"]
    grid = first - 1 + scheme["anchor"] if "anchor" in scheme else None
    unfinished = []
    if grid is not None and (latest - grid) % step:
        latest -= (latest - grid) % step
        unfinished = [latest + step] if latest + step + gap < last else []
    if "windows" in scheme:
        cutoffs = [latest - step * k for k in reversed(range(scheme["windows"]))]
    else:
        initial = scheme["initial"]
        if isinstance(initial, float):
            earliest = first - 1 + math.floor(Fraction(str(initial)) * n)
        elif isinstance(initial, int):
            earliest = first - 1 + initial
        else:
            earliest = max(place(initial), first - 1)
        if grid is not None:
            earliest += (grid - earliest) % step
        cutoffs = list(range(earliest, latest + 1, step))
    cutoffs = [t for t in cutoffs + unfinished if "windows" in scheme or t - first + 1 >= 2]
    return [t for t in cutoffs if t - first + 1 >= scheme.get("size", -math.inf)], scheme["horizon"]


def scales(history, period):
    y = history.to_numpy()
    values = y[~np.isnan(y)]
    changes = y[period:] - y[: max(len(y) - period, 0)]
    changes = changes[~np.isnan(changes)]
    scale = np.abs(changes).mean() if len(changes) else np.nan
    rms = np.sqrt((changes**2).mean()) if len(changes) else np.nan
    floor = np.abs(values[values != 0]).mean() if values.any() else np.nan
    if len(changes):
        floor *= max((values == 0).mean(), 0.01)
    return {
        "scale": scale or np.nan,
        "rms": rms,
        "floored": np.fmax(scale, floor),
        "floored_rms": np.fmax(rms, floor),
        "volume": np.abs(values).mean(),
        "n_values": len(values),
        "last_value": values[-1],
    }


def folds_of(panel, name, scheme):
    """Return one series' folds, and how many more are skipped."""
    y, case = panel.series[name], panel.case
    first, last = y.index[0], y.index[-1]
    span = (panel.first, panel.last) if scheme.get("align") == "time" else (first, last)
    cutoffs, horizon = origins(scheme, *span, case.calendar.get_loc)
    size, gap, refit = scheme.get("size"), scheme.get("gap", 0), scheme.get("refit", 1)

    # Refits are counted along the span's origins, whether or not this series has them.
    counted = [t for t in cutoffs if scheme["kind"] == "Cutoffs" or t - span[0] + 1 >= 2]
    folds, estimated_at = [], {}
    for number, cutoff in enumerate(counted):
        if cutoff - first + 1 < (size or 2) or cutoff + gap >= last:
            continue
        fold = {
            "unique_id": name,
            "cutoff": cutoff,
            "estimated_at": estimated_at.setdefault(number // refit if refit else 0, cutoff),
            "n_train": size or cutoff - first + 1,
            "gap": gap,
            "horizon": min(horizon, last - cutoff - gap),
        }
        folds.append(fold | scales(panel.history(name, cutoff), case.period))
    return folds, max(len(cutoffs), 1) - len(folds)


class Plan:
    """One scheme's `folds`, their `steps` with the actuals, and the count `skipped` by series."""

    def __init__(self, panel, scheme):
        self.panel, folds, skipped = panel, [], {}
        for name in panel.series:
            own, skipped[name] = folds_of(panel, name, scheme)
            folds += own
        steps = []
        for fold in folds:
            for step in range(fold["gap"] + 1, fold["gap"] + fold["horizon"] + 1):
                t = fold["cutoff"] + step
                steps.append(fold | {"step": step, "t": t, "y": panel.series[fold["unique_id"]][t]})
        self.folds = pd.DataFrame(folds, columns=FOLD_COLUMNS)
        self.steps = pd.DataFrame(steps, columns=[*FOLD_COLUMNS, "step", "t", "y"])
        self.skipped = pd.Series(skipped)
