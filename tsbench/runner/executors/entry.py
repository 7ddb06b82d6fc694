"""The first code of every task on a cluster: it checks the worker, and then unpacks the task.

This file travels as source text, so it runs and can explain where tsbench is missing, and on
another Python, which bytecode would crash.
"""

import io
import pickle
import sys
from typing import Any


class _Unpickler(pickle.Unpickler):
    def __init__(self, payload: bytes, shared: list[bytes]) -> None:
        super().__init__(io.BytesIO(payload))
        self._shared = list(map(pickle.loads, shared))

    def persistent_load(self, position: int) -> Any:
        return self._shared[position]


def enter(
    python: str, digest: str, payload: bytes, shared: list[bytes], *panel: Any
) -> tuple[str | None, Any]:
    """Run the pickled call and return (None, result), or (problem, None) on an unfit worker."""
    own_python = "{}.{}".format(*sys.version_info)
    if own_python != python:
        return f"{_worker()} has Python {own_python}", None
    try:
        from tsbench import version
    except ImportError:
        return f"{_worker()} has no tsbench", None
    own_digest = version.source_digest()
    if own_digest != digest:
        release = f"{version.__version__}, source {own_digest}"
        return f"{_worker()} has a different tsbench ({release})", None
    try:
        function, *arguments = _Unpickler(payload, shared).load()
    except ImportError as error:
        return f"{_worker()} has an incomplete tsbench ({error})", None
    return None, function(*arguments, *panel)


def _worker() -> str:
    from distributed import get_worker

    try:
        return f"the worker {get_worker().address}"
    except ValueError:  # asked outside a task
        return "a worker"
