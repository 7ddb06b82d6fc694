"""What `forecast` has issued, as one entrant, and what its backtests promised."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import pandas as pd

from tsbench.evaluation.source import RunSource
from tsbench.evaluation.tracking.record import error_sums
from tsbench.store.issued import Issue

ISSUED = "issued"
_KEYS = ["cutoff", "step"]


def promise_of(backtest: RunSource, scheme: str, model: str) -> dict[str, Any]:
    """Return a model's `error_sums` by cutoff and step, as lists that JSON can hold."""
    sums = error_sums(backtest, scheme, _KEYS, [model]).reset_index().drop(columns="model")
    return dict(sums.to_dict("list"))


def promised_sums(issues: Sequence[Issue]) -> pd.DataFrame:
    """Return the sums of the backtest behind the first issue, before any live cutoff."""
    return pd.DataFrame(issues[0].about["promise"]).set_index(_KEYS)


def issued_forecasts(issues: Sequence[Issue]) -> pd.DataFrame:
    """Join the issues. Where a series was forecast twice from one cutoff, the later counts."""
    frames = [it.forecasts.to_pandas().assign(issue=number) for number, it in enumerate(issues)]
    rows = pd.concat(frames, ignore_index=True)
    rows = rows[rows["issue"] == rows.groupby(["unique_id", "cutoff"])["issue"].transform("max")]
    # A bound that only some issues have could not be scored on the same rows as the others'.
    return rows.drop(columns=["issue", "model"]).dropna(axis="columns")
