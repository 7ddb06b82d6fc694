"""Reconciliation on arrays whose rows are the sums, and then the bottom series.

`summing` is the sparse matrix that turns the bottom series into the sums.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tsbench.core.arrays import Array, Indices

_LEAST_SHRINKAGE = 1e-6  # with none, fewer times than series leave the covariance singular


class Covariance(NamedTuple):
    """`diag(variances) + factors @ factors.T`, which is never formed."""

    variances: Array
    factors: Array | None = None


def summing_matrix(parents: Indices, n_sums: int) -> Any:
    """Return `summing`. `parents` is levels by bottom series: the row of each one's sum, or -1."""
    from scipy import sparse

    level, part = np.nonzero(parents >= 0)
    cells = parents[level, part], part
    return sparse.csr_matrix((np.ones(len(part)), cells), (n_sums, parents.shape[1]))


def project(summing: Any, base: Array, covariance: Covariance) -> Array:
    """Return the bottom rows of the coherent forecasts nearest to `base`, by least squares.

    With C = [I, -summing], that is base - W C' (C W C')^-1 C base (Wickramasuriya, Athanasopoulos
    and Hyndman 2019). The system has a row per sum, and is sparse but for the factors, which the
    Woodbury identity takes apart.
    """
    from scipy import sparse
    from scipy.sparse.linalg import splu

    n_sums, (variances, factors) = summing.shape[0], covariance
    if not n_sums:
        return base
    constraints = sparse.hstack([sparse.identity(n_sums), -summing], format="csr")
    system = (constraints @ sparse.diags(variances) @ constraints.T).tocsc()
    solve = splu(system, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
    multipliers = solve(constraints @ base)
    shift = np.zeros_like(base)
    if factors is not None:
        gaps = constraints @ factors
        solved = solve(gaps)
        loadings = np.linalg.solve(
            np.identity(gaps.shape[1]) + gaps.T @ solved, gaps.T @ multipliers
        )
        multipliers, shift = multipliers - solved @ loadings, factors @ loadings
    reconciled: Array = base - shift - variances[:, None] * (constraints.T @ multipliers)
    return reconciled[n_sums:]


def shrunk_covariance(errors: Array, variances: Array) -> tuple[Covariance, float]:
    """Return the covariance shrunk to its diagonal, and how far (Schäfer and Strimmer 2005).

    `errors` is series by times, centred, with 0 for none. Its correlations are used with the given
    `variances`. Every sum over pairs of series comes from the smaller of the two Gram matrices.
    """
    n_times = errors.shape[1]
    norms = np.sqrt((errors**2).sum(axis=1, keepdims=True))
    unit = errors / np.where(norms > 0, norms, 1.0)
    squares = unit**2
    products = unit.T @ unit if n_times < len(unit) else unit @ unit.T
    correlation = (products**2).sum() - np.count_nonzero(norms)  # squared, off the diagonal
    fourth = (squares.sum(axis=0) ** 2).sum() - (squares**2).sum()
    noise = (n_times * fourth - correlation) / (n_times - 1)
    shrinkage = (
        float(np.clip(noise / correlation, _LEAST_SHRINKAGE, 1)) if correlation > 1e-9 else 1.0
    )
    unit *= np.sqrt((1 - shrinkage) * variances)[:, None]
    # A triangle of series by series has the same product, and keeps `project` linear in the times.
    factors = np.transpose(np.linalg.qr(unit.T, mode="r")) if n_times > len(unit) else unit
    return Covariance(np.where(norms[:, 0] > 0, shrinkage, 1.0) * variances, factors), shrinkage


def split_down(base: Array, paths: Sequence[Indices]) -> Array:
    """Return the total split by forecast proportions (Athanasopoulos, Ahmed and Hyndman 2009).

    `paths` has a row of `base` for each bottom series: the total, each ancestor, and itself.
    """
    values = base[paths[0]]
    for parents, nodes in itertools.pairwise(paths):
        distinct, first = np.unique(nodes, return_index=True)
        siblings = np.zeros_like(base)
        np.add.at(siblings, parents[first], base[distinct])
        equal = 1 / np.bincount(parents[first], minlength=len(base))[parents, None]
        is_zero = siblings[parents] == 0
        values = values * np.where(
            is_zero, equal, base[nodes] / np.where(is_zero, 1, siblings[parents])
        )
    return values
