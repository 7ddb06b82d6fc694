"""Content keys: a fold's key is a hash of everything that its result depends on."""

import hashlib
import struct
import zlib
from collections.abc import Iterable, Sequence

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


def key_column(keys: Keys, valid: NDArray[np.bool_]) -> pa.Array:
    buffers = [np.packbits(valid, bitorder="little"), np.ascontiguousarray(keys)]
    return pa.Array.from_buffers(
        pa.binary(KEY_BYTES), len(keys), [pa.py_buffer(b) for b in buffers]
    )


def id_hashes(ids: Iterable[str]) -> NDArray[np.uint32]:
    """Only for finding the parts worth a look, so a collision costs no more than that look."""
    return np.array([zlib.crc32(name.encode()) for name in ids], dtype=np.uint32)
