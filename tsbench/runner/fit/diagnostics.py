"""The tables of residuals and of their tests."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.analysis.residuals import MIN_RESIDUALS, TESTS, run_tests
from tsbench.core.arrays import Array


def diagnosed_columns(
    diagnosed: NDArray[np.bool_],
    residuals: Sequence[Array],
    periods: list[int],
    arma_terms: list[int],
    standardised: list[Any],
) -> dict[str, dict[str, Any]]:
    """Test the residuals, and return columns by table. The lists have an item per diagnosed fit."""
    flat = np.concatenate([np.empty(0), *residuals])
    is_whole = np.isfinite(flat).all()
    present = [each if is_whole else each[np.isfinite(each)] for each in residuals]
    results = run_tests(present, periods, arma_terms, standardised)
    applies = np.ones(results.shape[:2], dtype=bool)
    applies[:, -1] = standardised
    applies[np.array([len(each) < MIN_RESIDUALS for each in present], dtype=bool)] = False
    counts = {}
    for name, values in (
        ("n_diagnostics", applies.sum(axis=1)),
        ("n_residuals", list(map(len, residuals))),
    ):
        column = np.zeros(len(diagnosed), np.int32)
        column[diagnosed] = values
        counts[name] = pa.array(column, mask=~diagnosed)
    return {
        "fits": counts,
        "diagnostics": {
            "test": pa.array(TESTS).take(np.nonzero(applies)[1]),
            "statistic": results[applies, 0],
            "p_value": results[applies, 1],
        },
        "residuals": {"residual": flat},
    }
