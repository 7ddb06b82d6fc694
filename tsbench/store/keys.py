"""Content keys: a fit's key is a hash of everything that its result depends on."""

from __future__ import annotations

import hashlib
import struct
import zlib
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from tsbench.core.arrays import Array, Indices

KEY_BYTES = 16
Keys = NDArray[np.uint8]  # fits by bytes
IdHashes = NDArray[np.uint32]


class FitKeys(NamedTuple):
    """Two keys for each fit.

    `content` finds it in later runs, if it `is_reusable`. `in_run` finds it among this run's staged
    fits, even if it is not. A skipped fold has no `is_fitted`, and no key.
    """

    content: Keys
    in_run: Keys
    is_reusable: NDArray[np.bool_]
    is_fitted: NDArray[np.bool_]

    def content_column(self) -> pa.Array:
        return _key_column(self.content, self.is_reusable & self.is_fitted)

    def in_run_column(self) -> pa.Array:
        return _key_column(self.in_run, self.is_fitted)


def _key_column(keys: Keys, is_valid: NDArray[np.bool_]) -> pa.Array:
    buffers = [np.packbits(is_valid, bitorder="little"), np.ascontiguousarray(keys)]
    return pa.Array.from_buffers(pa.binary(KEY_BYTES), len(keys), list(map(pa.py_buffer, buffers)))


def window_keys(
    past: Array, future: Array, starts: Indices, stops: Indices, steps: Indices, details: Indices
) -> Keys:
    """Hash rows `starts[i]:stops[i]` of `past`, the next `steps[i]` of `future`, and `details[i]`.

    `past` and `future` are rows by columns. Windows that grow from one start should come in order,
    since each row is then hashed only once.
    """
    digests = []
    running, start_before, stop_before = hashlib.sha256(), -1, -1
    for start, stop, *numbers in np.column_stack([starts, stops, steps, details]).tolist():
        if start != start_before or stop < stop_before:
            running, start_before, stop_before = hashlib.sha256(), start, start
        running.update(past[stop_before:stop].data)
        stop_before = stop
        whole = running.copy()
        if future.size:
            whole.update(future[stop : stop + numbers[0]].data)
        whole.update(struct.pack(f"<{len(numbers)}q", *numbers))
        digests.append(whole.digest()[:KEY_BYTES])
    return np.frombuffer(b"".join(digests), np.uint8).reshape(-1, KEY_BYTES)


def text_keys(texts: Iterable[str]) -> Keys:
    """Hash each text. Keys of independent things are joined by exclusive or."""
    digests = b"".join(hashlib.sha256(text.encode()).digest()[:KEY_BYTES] for text in texts)
    return np.frombuffer(digests, np.uint8).reshape(-1, KEY_BYTES)


def id_hashes(ids: Iterable[str]) -> IdHashes:
    """Hash ids to find the parts that may hold them. A collision costs only a needless look."""
    return np.array([zlib.crc32(name.encode()) for name in ids], dtype=np.uint32)
