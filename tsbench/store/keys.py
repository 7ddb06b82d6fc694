"""Content keys: a fold's key is a hash of everything that its result depends on."""

from __future__ import annotations

import hashlib
import struct
import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

KEY_BYTES = 16
Keys = NDArray[np.uint8]  # a row per fold


def window_keys(
    past: NDArray[np.float64], future: NDArray[np.float64], folds: Iterable[Sequence[int]]
) -> Keys:
    """Each fold is (first row seen, stop, horizon, then any numbers that matter).

    `past` has the target and the regressors as columns, and `future` the known regressors.
    """
    digests = []
    running, origin, reached = hashlib.sha256(), -1, -1
    for first, stop, horizon, *details in folds:
        if first != origin or stop < reached:
            running, origin, reached = hashlib.sha256(), first, first
        running.update(past[reached:stop].data)  # a growing window is hashed only once
        reached = stop
        whole = running.copy()
        if future.size:
            whole.update(future[stop : stop + horizon].data)
        whole.update(struct.pack(f"<{len(details) + 1}q", horizon, *details))
        digests.append(whole.digest()[:KEY_BYTES])
    return np.frombuffer(b"".join(digests), np.uint8).reshape(-1, KEY_BYTES)


def with_model(keys: Keys, model_identity: str) -> Keys:
    digest = hashlib.sha256(model_identity.encode()).digest()[:KEY_BYTES]
    return keys ^ np.frombuffer(digest, np.uint8)


def _key_column(keys: Keys, valid: NDArray[np.bool_]) -> pa.Array:
    buffers = [np.packbits(valid, bitorder="little"), np.ascontiguousarray(keys)]
    return pa.Array.from_buffers(
        pa.binary(KEY_BYTES), len(keys), [pa.py_buffer(b) for b in buffers]
    )


@dataclass(frozen=True)
class FoldKeys:
    """Two keys for each fold: one for later runs, and one that holds within this run alone.

    The second finds a fit of an earlier stage even if its result must never be reused.
    """

    _content: Keys
    _is_reusable: NDArray[np.bool_]
    _in_run: Keys
    _is_possible: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self._content)

    def content(self, is_reusable: bool = True) -> pa.Array:
        return _key_column(self._content, self._is_reusable & is_reusable)

    def in_run(self) -> pa.Array:
        return _key_column(self._in_run, self._is_possible)

    def take(self, rows: Any) -> FoldKeys:
        return FoldKeys(*(values[rows] for values in vars(self).values()))

    @classmethod
    def join(cls, pieces: Sequence[FoldKeys]) -> FoldKeys:
        columns = zip(*(vars(each).values() for each in pieces), strict=True)
        return cls(*map(np.concatenate, columns))


def id_keys(ids: Iterable[str]) -> Keys:
    digests = b"".join(hashlib.sha256(name.encode()).digest()[:KEY_BYTES] for name in ids)
    return np.frombuffer(digests, np.uint8).reshape(-1, KEY_BYTES)


def id_hashes(ids: Iterable[str]) -> NDArray[np.uint32]:
    """Only for finding the parts worth a look, so a collision costs no more than that look."""
    return np.array([zlib.crc32(name.encode()) for name in ids], dtype=np.uint32)
