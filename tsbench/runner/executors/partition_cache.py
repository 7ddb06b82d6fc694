"""Keeping parsed partitions, compressed, for runs that pass over them many times."""

from __future__ import annotations

import pickle
from collections.abc import Sequence
from typing import Any

import pyarrow as pa

from tsbench.data.dataset import Workers
from tsbench.data.panel import Panel
from tsbench.runner.executors.inline import Executor

_MOST_BYTES, _MOST_SHARE = 500_000_000, 0.1  # for each worker; partitions past that are read again


class PartitionCache(Workers):
    """An executor's workers, which cache parsed partitions up to a memory limit."""

    def __init__(self, executor: Executor) -> None:
        self._executor = executor
        self._used = 0  # bytes

    def compute(self, *collections: Any) -> tuple[Any, ...]:
        return self._executor.compute(*collections)

    def persist(self, *collections: Any) -> tuple[Any, ...]:
        return self._executor.persist(*collections)

    def load(self, loader: Any) -> Any:
        return self._executor.load(loader)

    def cache(self, loaders: Sequence[Any]) -> list[Any]:
        from dask import delayed

        executor = self._executor
        room = executor.slots * min(_MOST_BYTES, _MOST_SHARE * executor.memory_per_worker)
        if self._used and self._used >= room:
            return list(loaders)
        packed = list(executor.persist(*(delayed(_pack)(each) for each in loaders[:2])))
        size = max(executor.compute(*(delayed(len)(each) for each in packed)), default=1)
        for loader in loaders[len(packed) : int((room - self._used) // size)]:
            packed += executor.persist(delayed(_pack)(loader))
        self._used += size * len(packed)
        return [*(delayed(_unpack)(each) for each in packed), *loaders[len(packed) :]]


def _pack(panel: Panel | None) -> bytes:
    plain = pickle.dumps(panel, pickle.HIGHEST_PROTOCOL)
    packed: bytes = pa.compress(plain, "zstd", asbytes=True)
    return len(plain).to_bytes(8) + packed


def _unpack(packed: bytes) -> Any:
    return pickle.loads(pa.decompress(memoryview(packed)[8:], int.from_bytes(packed[:8]), "zstd"))
