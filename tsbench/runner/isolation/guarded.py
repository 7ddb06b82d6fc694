"""The program of a guard. It loads the models once, and fits them in a forked copy of itself.

So a fit that crashes or is stopped costs a fork, and not another start of Python.
"""

import contextlib
import importlib
import os
import pickle
import signal
import sys
from multiprocessing.connection import Connection
from multiprocessing.reduction import recv_handle
from typing import NoReturn

import numpy as np

from tsbench.errors import describe_error
from tsbench.runner.fitting.fitter import Fitter, prepare
from tsbench.runner.identity.local_code import install_sources
from tsbench.runner.isolation.processes import on_parents_death, silence_warnings
from tsbench.runner.planning.job import Job, ModelJob


def _load(job: Job, model: ModelJob, pickled: bytes) -> Fitter:
    install_sources(model.fingerprint.sources)
    prepare(model.imports)
    for name in sorted(model.fingerprint.late_imports):  # so that no fit's timeout pays for them
        with contextlib.suppress(Exception):
            importlib.import_module(name)
    with (watch := model.watch()) or contextlib.nullcontext():
        return Fitter(pickle.loads(pickled), job.asked_levels, watch)


def _serve(connection: Connection, fitters: dict[int, Fitter]) -> NoReturn:
    try:
        on_parents_death(signal.SIGKILL)
        while True:
            model, method, arguments = connection.recv()
            answer = getattr(fitters[model], method)(*arguments)
            sys.stdout.flush()
            connection.send(answer)
    finally:
        os._exit(1)


def _supervise(control: Connection, fitters: dict[int, Fitter]) -> None:
    """One copy's life, which ends when the worker says so, or is gone. Reports its exit code."""
    with Connection(recv_handle(control)) as connection:
        sys.stdout.flush()
        if not (pid := os.fork()):
            control.close()
            os.setpgid(0, 0)
            _serve(connection, fitters)
    with contextlib.suppress(OSError):
        os.setpgid(pid, pid)
    ended = 0
    while not (ended or control.poll(0.5)):
        ended, status = os.waitpid(pid, os.WNOHANG)
    with contextlib.suppress(ProcessLookupError, PermissionError):
        os.killpg(pid, signal.SIGKILL)  # with whatever the model has started
    if not ended:
        _, status = os.waitpid(pid, 0)
    control.recv()
    control.send(os.waitstatus_to_exitcode(status))


def main() -> None:
    on_parents_death(signal.SIGKILL)
    control = Connection(int(sys.argv[2]))
    silence_warnings()
    np.seterr(all="ignore")
    with contextlib.suppress(EOFError, OSError):
        job, fitters = control.recv(), {}
        for i, each in enumerate(job.models):
            if isinstance(each.model, bytes):
                try:
                    fitters[i] = _load(job, each, each.model)
                except Exception as error:
                    control.send(f"{each.name!r} raised {describe_error(error)}")
                    return
        on_parents_death(0)  # from here on it notices by itself, and clears up first
        control.send(None)
        while True:
            _supervise(control, fitters)


if __name__ == "__main__":
    main()
    os._exit(0)  # without waiting for threads that a library has started
