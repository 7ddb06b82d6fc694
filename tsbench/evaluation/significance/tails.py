"""Backtests of value at risk: how often, and how evenly, each bound and quantile is breached."""

from __future__ import annotations

import numpy as np
import pandas as pd
import pyarrow as pa
from scipy import special

from tsbench.core.arrays import Array, Indices
from tsbench.evaluation.frames import to_frame
from tsbench.evaluation.losses.folds import KEY_COLUMNS
from tsbench.evaluation.significance.methods import ALPHA
from tsbench.evaluation.source import RunSource
from tsbench.store.manifest import ExperimentRecord
from tsbench.store.schemas import bound_columns, quantile_column

FEWEST_ORIGINS = 50  # for the report to show these tests, and for the verdict to heed them
_COLUMNS = (
    *(*KEY_COLUMNS, "step", "bound", "probability", "n", "breaches", "expected"),
    *("kupiec", "kupiec_p_value", "christoffersen", "christoffersen_p_value"),
)


def kupiec(breaches: Indices, n: Indices, rate: float) -> Array:
    """Kupiec's (1995) likelihood ratio that `n` forecasts are breached at this `rate`."""
    promised = breaches * np.log(rate) + (n - breaches) * np.log1p(-rate)
    return np.maximum(2 * (_loglik(n - breaches, breaches) - promised), 0)


def christoffersen(moves: Indices) -> Array:
    """Christoffersen's (1998) likelihood ratio that breaches are independent.

    `moves[i, j]` counts how often the state j followed the state i, where 1 is a breach.
    """
    apart = _loglik(*moves[0]) + _loglik(*moves[1])
    return np.maximum(2 * (apart - _loglik(*moves.sum(axis=0))), 0)


def _loglik(no: Indices, yes: Indices) -> Array:
    """Return the Bernoulli log-likelihood of these counts, at their own frequency."""
    n = np.maximum(no + yes, 1)
    return np.asarray(special.xlogy(no, no / n) + special.xlogy(yes, yes / n))


def tail_tests(source: RunSource) -> pd.DataFrame:
    """Return a row per scheme, model, series and bound, on each series' nearest scored step."""
    bounds = _probabilities(source.manifest.experiment)
    tables = []
    for table in source.stream("forecasts", [*KEY_COLUMNS, "cutoff", "step", "y", *bounds]):
        rows = to_frame(table.filter(table["y"].is_valid()), source.manifest)
        nearest = rows.groupby(["scheme", "unique_id"])["step"].transform("min")
        rows = rows[rows["step"] == nearest]
        tables += [_test(rows[rows[name].notna()], name, p) for name, p in bounds.items()]
    tables = [table for table in tables if len(table)]
    if not tables:
        return pd.DataFrame(columns=_COLUMNS)
    return to_frame(pa.Table.from_pandas(pd.concat(tables), preserve_index=False), source.manifest)


def failures(tests: pd.DataFrame) -> pd.Series:
    """Return, by model and bound, the share of the long enough backtests that fail either test."""
    tests = tests[tests["n"] >= FEWEST_ORIGINS]
    has_failed = (tests["kupiec_p_value"] < ALPHA) | (tests["christoffersen_p_value"] < ALPHA)
    return has_failed.groupby([tests["model"], tests["bound"]], sort=False).mean()


def _probabilities(experiment: ExperimentRecord) -> dict[str, float]:
    """Return the stored bounds and quantiles, from the lowest up, with their probabilities."""
    found = {quantile_column(each): each for each in experiment.quantiles}
    for level in experiment.levels:
        lower, upper = bound_columns(level)
        found |= {lower: round(0.5 - level / 200, 8), upper: round(0.5 + level / 200, 8)}
    return dict(sorted(found.items(), key=lambda item: item[1]))


def _test(rows: pd.DataFrame, bound: str, probability: float) -> pd.DataFrame:
    """`rows` are sorted by owner and cutoff."""
    is_lower = probability <= 0.5
    is_breach = (rows["y"] < rows[bound] if is_lower else rows["y"] > rows[bound]).to_numpy(int)
    rate = probability if is_lower else 1 - probability
    is_first = ~rows.duplicated(list(KEY_COLUMNS)).to_numpy()
    owner, n_owners = np.cumsum(is_first) - 1, int(is_first.sum())
    n, breaches = np.bincount(owner), np.bincount(owner, is_breach).astype(np.int64)
    kinds = (2 * is_breach[:-1] + is_breach[1:]) * n_owners + owner[1:]
    moves = np.bincount(kinds[~is_first[1:]], minlength=4 * n_owners).reshape(2, 2, n_owners)
    often, clustered = kupiec(breaches, n, rate), christoffersen(moves)
    return rows.loc[is_first, [*KEY_COLUMNS, "step"]].assign(
        bound=bound,
        probability=probability,
        n=n,
        breaches=breaches,
        expected=rate * n,
        kupiec=often,
        kupiec_p_value=special.chdtrc(1, often),
        christoffersen=clustered,
        christoffersen_p_value=special.chdtrc(1, clustered),
    )
