"""Drawing a whole experiment from a seed."""

from dataclasses import replace

from generated.dice import Dice
from generated.models import (
    FAILING,
    WITNESSES,
    Drawn,
    draw_model,
    draw_reconciled,
    from_catalogue,
    on_logs,
)
from generated.own_code import LOSSES, always_fails
from generated.panels import draw_panel

LEVELS = (50, 60, 80, 90, 95, 99, 97.5)
QUANTILES = (0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 0.6, 0.75, 0.9, 0.95, 0.995)
METRICS = ("rmse", "rmse", "mae", "mape", "smape", "mase", "rmsse", "wape", "owa", "wql", "sql")
INTERVAL_METRICS = ("qlike", "msis", "pinball")


def length_of(case):
    """Count the times from the data's first to its last value."""
    return case.calendar.get_loc(case.frame.ds[case.frame.y.notna()].max()) + 1


def time_at(case, t):
    """Return a time as a user would give it to a scheme."""
    time = case.calendar[t]
    return str(time.date()) if hasattr(time, "date") else int(time)


def draw_scheme(dice, case, align):
    """Return a scheme in which the longest series has from one to about six folds."""
    n, horizon, gap = length_of(case), dice.randint(1, 5), dice.choice([0, 0, 1, 3])
    kind = dice.weighted({"Holdout": 1.5, "RollingWindow": 4, "MovingWindow": 2, "Cutoffs": 2})
    if kind == "Holdout":
        return {"kind": kind, "test": dice.choice([horizon, 0.1, 0.3]), "gap": gap, "align": align}
    scheme = {
        "kind": kind,
        "horizon": horizon,
        "gap": gap,
        "refit": dice.choice([1, 1, 2, 3, False]),
    }
    latest = n - gap - horizon  # the length of the last window
    if kind == "MovingWindow" or (kind == "Cutoffs" and dice.chance(0.3)):
        scheme["size"] = dice.randint(6, latest - 3)
    if kind == "Cutoffs":
        places = [latest - 1, *dice.some(range(n // 2, n - 1), 0, 3)]
        return scheme | {"times": [time_at(case, t) for t in dict.fromkeys(places)]}

    step, windows = dice.randint(1, 4), dice.randint(1, 4)
    initial = max(latest - step * (windows - 1) - dice.randrange(step), scheme.get("size", 4))
    starts = [{"windows": windows}, {"windows": windows}, {"initial": initial}]
    starts.append({"initial": round(initial / n + 0.005, 2)})
    if not isinstance(time_at(case, 0), int):
        starts.append({"initial": time_at(case, initial - 1)})
    start = dice.choice(starts)
    if "windows" in start and latest - step >= scheme.get("size", 0) and dice.chance(0.3):
        start["anchor"] = dice.randrange(5)
    return scheme | {"step": step, "align": align} | start


def _draw_models(dice, case, has_common_cutoffs):
    drawn = {"plain": from_catalogue(dice.choice(["naive", "mean", "seasonal naive", "Holt"]))}
    for name in "ab"[: dice.randint(1, 2)]:
        drawn[name] = draw_model(dice, case)
    if dice.chance(0.4):
        drawn["failing"] = dice.choice([*FAILING, *FAILING, Drawn(always_fails, False)])
    if case.hierarchy is not None and has_common_cutoffs and dice.chance(0.6):
        drawn["reconciled"] = draw_reconciled(dice, case)
    witness = dice.choice(list(WITNESSES))
    if dice.chance(0.85):
        drawn[witness] = Drawn(WITNESSES[witness], False)
    else:  # every model fails on a series that has a zero
        drawn = {name: on_logs(it) for name, it in drawn.items() if name != "reconciled"}
    if case.metric == "owa":
        drawn["Naive2"] = from_catalogue("Naive2")
    return dict(dice.sample(list(drawn.items()), len(drawn)))


def _draw_settings(dice, case):
    levels = dice.choice([(80, 95), (), *(tuple(dice.some(LEVELS, 1, 3)) for _ in range(4))])
    losses = {name: LOSSES[name] for name in dice.some(LOSSES, 1, 2) if dice.chance(0.3)}
    metrics = [*METRICS, *(INTERVAL_METRICS if levels else ()), *list(losses) * 5]
    return replace(
        case,
        levels=levels,
        quantiles=tuple(dice.some(QUANTILES, 1, 3)) if dice.chance(0.6) else (),
        losses=losses,
        metric=dice.choice(metrics),
        seed=dice.choice([0, 7]),
    )


def draw_case(seed):
    case = _draw_settings(Dice(seed, "settings"), draw_panel(Dice(seed, "panel")))

    dice = Dice(seed, "schemes")
    align = "time" if dice.chance(0.5 if case.hierarchy is None else 0.8) else "series"
    names = ["first", "second"] if dice.chance(0.2) else ["first"]
    schemes = {name: draw_scheme(dice, case, align) for name in names}

    dice = Dice(seed, "models")
    drawn = _draw_models(dice, case, align == "time")
    naive2 = [name for name, it in drawn.items() if type(it.model).__name__ == "Naive2"]
    return replace(
        case,
        schemes=schemes,
        models={name: it.model for name, it in drawn.items()},
        with_intervals=frozenset(name for name, it in drawn.items() if it.has_intervals),
        baseline="plain" if dice.chance(0.7) else dice.choice(list(drawn)),
        naive2=naive2[0] if naive2 else None,
    )
