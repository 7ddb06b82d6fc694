"""Arrow columns as NumPy arrays, and grouping on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pyarrow as pa


def numbers(column: pa.ChunkedArray) -> np.ndarray:
    """Return a column as floats, with NaN for nulls."""
    return np.asarray(column.to_numpy(), dtype=float)


def instants(column: pa.ChunkedArray) -> np.ndarray:
    """Return times or counts as integers, whatever the calendar. A null is 0."""
    return column.cast(pa.int64()).fill_null(0).to_numpy()


def factorize(column: pa.ChunkedArray) -> tuple[np.ndarray, pa.Array]:
    """Return a code for each text, and the texts that the codes stand for. A null is -1."""
    if not pa.types.is_dictionary(column.type):
        column = column.dictionary_encode()
    array = column.combine_chunks()
    # A dictionary may hold one text twice.
    distinct = array.dictionary.cast(pa.string()).dictionary_encode()
    recode = np.append(distinct.indices.fill_null(-1).to_numpy(), -1).astype(np.int64)
    return recode[array.indices.cast(pa.int32()).fill_null(-1).to_numpy()], distinct.dictionary


def positions(column: pa.ChunkedArray, names: Sequence[str]) -> np.ndarray:
    """Return each text's index in `names`, or -1."""
    codes, texts = factorize(column)
    place = {name: index for index, name in enumerate(names)}
    return np.array([*(place.get(text, -1) for text in texts.to_pylist()), -1])[codes]


def run_starts(values: np.ndarray) -> np.ndarray:
    """Return the index at which each run of equal values begins."""
    return np.flatnonzero(np.concatenate([[len(values) > 0], values[1:] != values[:-1]]))


def sum_by(bins: np.ndarray, rows: np.ndarray, size: int) -> np.ndarray:
    """Sum each row's elements by their `bins`, into an array of rows by `size` bins."""
    return np.array([np.bincount(bins, row, size) for row in rows], dtype=float)
