"""Keeping parsed partitions, compressed, because the stages pass over them many times."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from tsbench.data.panel import Panel
from tsbench.runner.cluster.executors import Executor

_MOST_BYTES, _MOST_SHARE = 500_000_000, 0.1  # for each worker; partitions past that are read again


def kept(loaders: Sequence[Any], executor: Executor) -> list[Any]:
    """Return loaders of the same panels, which parse their files only once if there is room."""
    from dask import delayed

    packed = list(executor.persist(*(delayed(_pack)(each) for each in loaders[:2])))
    size = max(executor.compute(*(delayed(len)(each) for each in packed)), default=1)
    room = executor.slots * min(_MOST_BYTES, _MOST_SHARE * executor.memory_per_worker)
    for loader in loaders[len(packed) : int(room // size)]:
        packed += executor.persist(delayed(_pack)(loader))
    return [*(delayed(_unpack)(each) for each in packed), *loaders[len(packed) :]]


def _pack(panel: Panel | None) -> bytes:
    plain = pickle.dumps(panel, pickle.HIGHEST_PROTOCOL)
    packed: bytes = pa.compress(plain, "zstd", asbytes=True)
    return len(plain).to_bytes(8) + packed


def _unpack(packed: bytes) -> Any:
    return pickle.loads(pa.decompress(memoryview(packed)[8:], int.from_bytes(packed[:8]), "zstd"))
