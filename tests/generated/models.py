"""Drawing the models: the catalogue's and a user's, alone and inside one another."""

from typing import Any, NamedTuple

from catalogue import MODELS, WITHOUT_INTERVALS

from generated import own_code
from tsbench.models import (
    SARIMA,
    Calibrated,
    Conformal,
    Ensemble,
    Global,
    Pipeline,
    Reconciled,
    Ridge,
    Tuned,
)
from tsbench.transforms import BoxCox, Deseasonalize, Detrend, Difference, Log

CHEAP = (
    *("mean", "naive", "seasonal naive", "drift", "Naive2", "trend and season", "SES", "Holt"),
    *("classic Theta", "Croston", "TSB", "IMAPA", "function", "class"),
)
ACROSS_SERIES = (
    *("boosted", "learned", "calibrated", "calibrated function", "auto ensemble"),
    *("tuned", "global function"),
)
TRANSFORMS = (Log(), BoxCox(0.5), BoxCox(), Detrend(), Difference(1), Deseasonalize())


class Drawn(NamedTuple):
    model: Any
    has_intervals: bool  # for certain, wherever it succeeds
    is_local: bool = True


FAILING = (
    Drawn(own_code.fails_on_large, False),
    Drawn(own_code.fails_at_some_origins, True),
    Drawn(own_code.fails_seldom, False),
    Drawn(Global(own_code.forgets_the_largest), False, is_local=False),
)
WITNESSES = {"witness": own_code.Witness(), "global witness": Global(own_code.global_witness)}


def from_catalogue(name):
    return Drawn(MODELS[name], name not in WITHOUT_INTERVALS, name not in ACROSS_SERIES)


def on_logs(drawn):
    return drawn._replace(model=Pipeline(Log(), drawn.model))


def _draw_plain(dice, case):
    kinds = {"cheap": 10, "any": 1.5, "failing": 2, "noisy": 0.7, "global": 2, "trees": 0.4}
    regressors = [name for name in [*case.known, *case.observed] if name != "stock"]
    kind = dice.weighted(kinds | {"regression": 1.5 if regressors else 0})
    if kind == "cheap":
        return from_catalogue(dice.choice(CHEAP))
    if kind == "any":
        return from_catalogue(dice.choice([name for name in MODELS if name != "reconciled"]))
    if kind == "trees":
        return from_catalogue("boosted")
    if kind == "failing":
        return dice.choice(FAILING)
    if kind == "noisy":
        return Drawn(own_code.noisy, True)
    if kind == "regression":
        sarima = SARIMA((1, 0, 0), regressors=dice.some(regressors, 1, 1))
        return Drawn(dice.choice([sarima, Ridge()]), True)
    by = "store" if "store" in case.id and case.hierarchy is None and dice.chance(0.4) else None
    if dice.chance(0.5):
        return Drawn(Global(own_code.shrunk_mean, by=by), False, is_local=False)
    return Drawn(Global(own_code.ReadsEverything(), by=by), True, is_local=False)


def draw_model(dice, case, depth=2):
    """Return a model that holds others up to `depth` deep."""
    if depth == 0 or dice.chance(0.55):
        return _draw_plain(dice, case)
    inner = draw_model(dice, case, depth - 1)
    kinds = {"pipeline": 3, "ensemble": 3, "calibrated": 1.5, "tuned": 1}
    kind = dice.weighted(kinds | ({"conformal": 1.5, "holder": 1} if inner.is_local else {}))
    if kind == "pipeline":
        return inner._replace(model=Pipeline(dice.choice(TRANSFORMS), inner.model))
    if kind == "tuned":
        grid = {"model": [inner.model, MODELS["drift"]]}
        tuned = Tuned(own_code.as_given, grid, metric="mae", per_series=dice.chance(0.5))
        return Drawn(tuned, inner.has_intervals, is_local=False)
    if kind == "calibrated":
        return Drawn(Calibrated(inner.model), True, is_local=False)
    if kind == "conformal":
        return Drawn(Conformal(inner.model, windows=dice.randint(3, 5)), True)
    if kind == "holder":
        return inner._replace(model=own_code.Holder(Pipeline(inner.model)))
    members = [inner, *(_draw_plain(dice, case) for _ in range(dice.randint(1, 2)))]
    combine = dice.weighted({"mean": 2, "median": 2, "learned": 1})
    return Drawn(
        Ensemble(*(member.model for member in members), combine=combine),
        all(member.has_intervals for member in members),
        all(member.is_local for member in members) and combine != "learned",
    )


def draw_reconciled(dice, case):
    inner = draw_model(dice, case, depth=1)
    methods = ["bottom_up", "ols", "wls", "mint"]
    if len(case.hierarchy) < 2:
        methods.append("top_down")
    return Drawn(Reconciled(inner.model, dice.choice(methods)), inner.has_intervals, False)
