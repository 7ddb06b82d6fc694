"""The program of a guard's child: it loads users' models, and answers calls to them in turn."""

import contextlib
import functools
import gc
import importlib
import os
import pickle
import sys
from collections.abc import Hashable
from typing import IO, Any

import numpy as np

from tsbench.errors import describe_error
from tsbench.kernels import SHARED_KERNELS
from tsbench.kernels.compiler import load_all, load_kernels
from tsbench.protocol.intervals import Levels
from tsbench.runner.fit.fitter import Failure, Fitter, import_libraries
from tsbench.runner.identity.fingerprint import Fingerprint
from tsbench.runner.identity.local_code import install_sources
from tsbench.runner.isolation.outside_reads import ReadWatcher
from tsbench.runner.isolation.processes import (
    GREETING,
    die_with_parent,
    receive,
    send,
    silence_warnings,
)


class _Models:
    """The models that have been loaded, by the keys that the guard gave them."""

    def __init__(self) -> None:
        self._fitters: dict[Hashable, Fitter] = {}
        self._watcher = ReadWatcher()

    def call(self, key: Hashable, method: str, arguments: tuple[Any, ...]) -> tuple[Any, float]:
        """Load a model, or call a method of its `Fitter`. Return the answer and its seconds."""
        if method == "load":
            return self._load(key, *arguments), 0.0
        self._watcher.turn_to(key)
        return self._fitters[key].timed(method, arguments)

    def _load(
        self,
        key: Hashable,
        pickled: bytes,
        found: Fingerprint,
        imports: tuple[str, ...],
        levels: Levels,
        is_external: bool,
    ) -> Failure | None:
        """Pay every one-off cost of the model, so that no fit's timeout does."""
        self._watcher.turn_to(None)
        try:
            if found.uses_kernels and is_external:  # a user's code may call any of them
                load_all()
            elif found.uses_kernels:
                load_kernels([*SHARED_KERNELS, *imports])
            import_libraries(imports)
            install_sources(found.sources)
            for name in sorted(found.late_imports):
                with contextlib.suppress(Exception):
                    importlib.import_module(name)
            if is_external:
                self._watcher.add(key, found)
                self._watcher.turn_to(key)
            has_read = functools.partial(self._watcher.has_read, key)
            self._fitters[key] = Fitter(pickle.loads(pickled), levels, has_read)
        except Exception as error:
            return Failure("failed", describe_error(error))
        return None


def _take_over_pipes() -> tuple[IO[bytes], IO[bytes]]:
    """Move the pipes away from standard input and output, where a model could disturb them."""
    calls, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    return calls, answers


def _serve(calls: IO[bytes], answers: IO[bytes]) -> None:
    models = _Models()
    answers.write(GREETING)
    while True:
        call = receive(calls)
        answer = call and models.call(*call)  # None ends a series of calls, and is sent back
        del call  # it may hold a large pickle
        sys.stdout.flush()
        try:
            send(answers, answer)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            send(answers, (Failure("failed", describe_error(error)), 0.0))
        answers.flush()  # now, since the next call may be the one that crashes


def main() -> None:
    die_with_parent()
    silence_warnings()
    np.seterr(all="ignore")
    gc.freeze()
    try:
        _serve(*_take_over_pipes())
    finally:
        os._exit(1)  # without waiting for threads that a library has started


if __name__ == "__main__":
    main()
