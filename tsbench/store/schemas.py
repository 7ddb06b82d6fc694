"""The tables of format version 1. docs/results.md says what each column means."""

from collections.abc import Iterable

import pyarrow as pa

from tsbench.core.scales import HISTORY_COLUMNS

FORMAT_VERSION = 1

# `fits` is written last, so its part shows that the others are whole.
TABLES = ("series", "forecasts", "decisions", "scores", "diagnostics", "residuals", "fits")
# `static` has a row per series, and exists only if the data has static columns.
# `losses` has a row per fit, and exists only if the experiment has losses of its own.
# `unplanned` is only in runs of the future, which are not kept.
STORED_TABLES = ("static", "losses", "unplanned", *TABLES)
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
            "n_forecasts": _COUNT,
            "n_decisions": _COUNT,
            "n_diagnostics": _COUNT,
            "n_residuals": _COUNT,
        },
        "decisions": fold | {"subject": _TEXT} | test | {"conclusion": _TEXT},
        "diagnostics": fold | test,
        "residuals": owner | {"ds": time, "residual": _REAL},
    }
    return {name: pa.schema(columns) for name, columns in tables.items()}
