"""Packing a call for `entry.enter` on a worker, and unpacking its answer."""

from __future__ import annotations

import functools
import inspect
import io
import pickle
import sys
from collections.abc import Container, Mapping
from typing import Any

from tsbench.errors import RunError
from tsbench.runner.executors import entry
from tsbench.version import __version__, source_digest

_PYTHON = "{}.{}".format(*sys.version_info)
_CALL_ENTRY = "exec(source, scope := {}) or scope['enter'](*arguments)"


class _Pickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO, shared: Container[int]) -> None:
        super().__init__(file, protocol=5)
        self._shared = shared
        self.left_out: dict[int, int] = {}

    def persistent_id(self, value: Any) -> int | None:
        if id(value) in self._shared:
            return self.left_out.setdefault(id(value), len(self.left_out))
        return None


def pickle_without(value: Any, shared: Container[int] = ()) -> tuple[bytes, list[int]]:
    """Pickle a value without the objects whose ids are `shared`. Also return the ids it needs."""
    if not shared:
        return pickle.dumps(value, protocol=5), []
    pickler = _Pickler(file := io.BytesIO(), shared)
    pickler.dump(value)
    return file.getvalue(), list(pickler.left_out)


def entry_call(payload: bytes, shared: list[Any], *panel: Any) -> tuple[Any, ...]:
    """Return a function and its arguments for Dask, with no bytecode and no import of tsbench."""
    arguments = [_PYTHON, source_digest(), payload, shared, *panel]
    return eval, _CALL_ENTRY, {}, {"source": _entry_source(), "arguments": arguments}


@functools.cache
def _entry_source() -> str:
    return inspect.getsource(entry)


def unpack(answer: tuple[str | None, Any]) -> Any:
    """Return the call's result, or raise what the entry found wrong with the worker."""
    problem, result = answer
    if problem is not None:
        raise _unfit_worker(problem)
    return result


def version_mismatch(address: str, versions: Mapping[str, str]) -> RunError | None:
    """Return the error for a worker whose Python or Dask, as Dask lists them, is not ours."""
    import distributed

    if (python := ".".join(versions["python"].split(".")[:2])) != _PYTHON:
        return _unfit_worker(f"the worker {address} has Python {python}")
    if (theirs := versions["distributed"]) != distributed.__version__:
        return RunError(
            f"a task failed, and the worker {address} has distributed {theirs}; install "
            f"{distributed.__version__} there, as here"
        )
    return None


def _unfit_worker(problem: str) -> RunError:
    return RunError(
        f"{problem}; install this tsbench there ({__version__}, source {source_digest()}), "
        f"on Python {_PYTHON}"
    )
