"""The registry of the tables of format version 1. docs/results.md says what each column means."""

from collections.abc import Iterable

import pyarrow as pa

from tsbench.core.scales import HISTORY_COLUMNS

FORMAT_VERSION = 1

# Each of these has some rows for each row of `fits`, in the same order. This column counts them.
ROW_COUNTS = {
    "forecasts": "n_forecasts",
    "decisions": "n_decisions",
    "diagnostics": "n_diagnostics",
    "residuals": "n_residuals",
}
FIT_TABLES = ("fits", *ROW_COUNTS)
# These have rows by series, so of a group of parts only the first has them.
SERIES_TABLES = ("series", "static", "scores")
# In the order of writing. `fits` comes last, so its part shows that the others are whole.
STORED_TABLES = (
    "static",  # only if the data has static columns
    "losses",  # only if the experiment has losses of its own
    "unplanned",  # only in forecasts of the future: the known regressors that a series lacks
    "series",
    "scores",
    *ROW_COUNTS,
    "fits",
)
# The columns that follow from the data and the scheme. No fit gives them, and none is reused.
FOLD_COLUMNS = frozenset(
    {"scheme", "model", "unique_id", "series_group", "period", "cutoff", "ds", "step", "y"}
    | {"n_train", "horizon", "gap", "estimated_at", "scale", *HISTORY_COLUMNS}
)
STATUSES = ("ok", "failed", "timeout", "crashed", "skipped")

_TEXT, _REAL, _COUNT = pa.string(), pa.float64(), pa.int32()


def bound_columns(level: float) -> tuple[str, str]:
    """The names of an interval's two columns: `lo_95` and `hi_95`."""
    return f"lo_{level:g}", f"hi_{level:g}"


def quantile_column(quantile: float) -> str:
    """The name of a quantile's column: `q_10`, `q_97.5`."""
    return f"q_{100 * quantile:.8g}"


def time_type(dated: bool, timezone: str | None) -> pa.DataType:
    """Zoned times are stored as instants; the manifest has the zone."""
    return pa.timestamp("us", "UTC" if timezone else None) if dated else pa.int64()


def schemas(
    time: pa.DataType, levels: Iterable[float], quantiles: Iterable[float] = ()
) -> dict[str, pa.Schema]:
    """Every table but `scores`, whose columns follow from the metrics."""
    owner = {"scheme": _TEXT, "model": _TEXT, "unique_id": _TEXT}
    fold = owner | {"cutoff": time}
    test = {"test": _TEXT, "statistic": _REAL, "p_value": _REAL}
    bounds = {name: _REAL for level in levels for name in bound_columns(level)}
    tables = {
        "series": {"unique_id": _TEXT, "ds": time, "y": _REAL},
        "forecasts": fold
        | {"ds": time, "step": _COUNT, "y": _REAL, "yhat": _REAL}
        | bounds
        | {quantile_column(each): _REAL for each in quantiles}
        | {"sigma": _REAL},
        "fits": fold
        | {
            "series_group": _TEXT,
            "period": _COUNT,
            "n_train": _COUNT,
            "horizon": _COUNT,
            "gap": _COUNT,
            "estimated_at": time,
            "scale": _REAL,
            **dict.fromkeys(HISTORY_COLUMNS, _REAL),
            "status": _TEXT,
            "message": _TEXT,
            "spec": _TEXT,
            "d": _COUNT,
            "seasonal_d": _COUNT,
            "boxcox_lambda": _REAL,
            "loglik": _REAL,
            "aicc": _REAL,
            "aicc_original": _REAL,
            "params": _TEXT,
            "std_errors": _TEXT,
            "seconds": _REAL,
            "reused": pa.bool_(),
            "content_key": pa.binary(16),
            **dict.fromkeys(ROW_COUNTS.values(), _COUNT),
        },
        "decisions": fold | {"subject": _TEXT} | test | {"conclusion": _TEXT},
        "diagnostics": fold | test,
        "residuals": owner | {"ds": time, "residual": _REAL, "residual_original": _REAL},
    }
    return {name: pa.schema(columns) for name, columns in tables.items()}
